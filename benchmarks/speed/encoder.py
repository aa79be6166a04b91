"""The rate and memory of a replay with the encoder, beside a plain one and onnxruntime alone."""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import onnxruntime
from tokenizers import Tokenizer

from benchmarks.data import read_stream
from benchmarks.tables import print_table
from benchmarks.timing import ROUNDS, stream_sfm, write_lines
from stream_sfm.model.encoder.folder import EncoderFiles, find_files
from stream_sfm.support.threads import available_cores

ENCODER = "Xenova/all-MiniLM-L6-v2"
_BATCH_SIZES = (8, 32, 128)
_TRIAL_TEXTS = 1000  # on which the bare loop's set-up is chosen


def _bare_rate(files: EncoderFiles, texts: Sequence[str], size: int, side_by_side: bool) -> float:
    """Texts a second in batches sorted by length, with the cores in one batch or in one each."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1 if side_by_side else available_cores()
    session = onnxruntime.InferenceSession(str(files.network), options)
    tokenizer = Tokenizer.from_file(str(files.tokenizer))
    tokenizer.padding = None
    split = tokenizer.compile().encode

    def run(batch: list[list[int]]) -> None:
        ids = np.zeros((len(batch), len(batch[0])), np.int64)
        for row, tokens in enumerate(batch):
            ids[row, : len(tokens)] = tokens
        mask = np.sign(ids)
        given = {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids}
        (session.run(None, given)[0] * mask[:, :, None].astype(np.float32)).sum(axis=1)

    began = time.perf_counter()
    tokens = sorted((split(text).ids for text in texts), key=len, reverse=True)
    batches = [tokens[start : start + size] for start in range(0, len(tokens), size)]
    with ThreadPoolExecutor(available_cores() if side_by_side else 1) as pool:
        list(pool.map(run, batches))
    return len(texts) / (time.perf_counter() - began)


def _replay(path: Path, *flags: str) -> tuple[float, float]:
    """Records a second, as the replay reports them, and its peak memory in MB."""
    command = list(map(str, stream_sfm("replay", path, "--json", *flags)))
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        summary = json.load(process.stdout)
        _, _, usage = os.wait4(process.pid, 0)
    return summary["records_per_s"], usage.ru_maxrss / 1024


def _spread(rates: Sequence[float]) -> str:
    return f"{statistics.median(rates):,.0f} ({min(rates):,.0f} to {max(rates):,.0f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=8000)
    count = parser.parse_args().records
    label_of = dict(zip(*read_stream("banking77"), strict=True))  # no text comes twice
    texts = list(label_of)[:count]
    files = find_files(ENCODER, download=True)
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"{label_of[text]}\t{text}" for text in texts]
        path = write_lines(Path(folder, "log.tsv"), ["label\ttext", *lines])
        # First, as a child's peak memory starts from this process's.
        plain = [_replay(path) for _ in range(ROUNDS)]
        encoded = [_replay(path, "--encoder", ENCODER) for _ in range(ROUNDS)]
    set_ups = [(size, side_by_side) for size in _BATCH_SIZES for side_by_side in (False, True)]
    best = max(set_ups, key=lambda set_up: _bare_rate(files, texts[:_TRIAL_TEXTS], *set_up))
    bare = [_bare_rate(files, texts, *best) for _ in range(ROUNDS)]
    rows = []
    for title, runs in (("`replay`", plain), ("`replay --encoder`", encoded)):
        rates, memories = zip(*runs, strict=True)
        rows.append([title, _spread(rates), f"{max(memories):,.0f}"])
    rows.append(["onnxruntime alone", _spread(bare), ""])
    print_table(["", "records a second", "peak memory, MB"], rows)


if __name__ == "__main__":
    main()
