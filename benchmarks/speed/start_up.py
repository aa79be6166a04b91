"""How long whole commands take on next to no input. Run it on an idle machine."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.tables import print_table, run_sections
from benchmarks.timing import Command, median, stream_sfm, time_command, write_lines
from stream_sfm.support.synthetic import log_stream

_ROUNDS = 5


def _replay(path: Path, records: int) -> Command:
    texts, labels = log_stream(records)
    lines = [f"{label}\t{text}" for text, label in zip(texts, labels, strict=True)]
    return stream_sfm("replay", write_lines(path, ["label\ttext", *lines]))


def _rows(folder: Path) -> Iterator[Sequence[object]]:
    model = folder / "model.sfm"
    time_command([*_replay(folder / "log.tsv", 20_000), "--save", model])
    short_replay = _replay(folder / "short.tsv", 100)
    one_line = write_lines(folder / "line.txt", ["disk full"])
    commands = {
        "`--help`": stream_sfm("--help"),
        "`predict` of one line": stream_sfm("predict", model, one_line),
        "`replay` of 100 rows": short_replay,
    }
    for name, command in commands.items():
        yield name, f"{median(time_command(command) for _ in range(_ROUNDS)).clock:.2f}"
    compiling = time_command(short_replay, NUMBA_CACHE_DIR=str(folder))
    yield "the same, if it must compile", f"{compiling.clock:.0f}"


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(["command", "seconds"], _rows(Path(folder)))


if __name__ == "__main__":
    run_sections(__doc__, {"commands": commands})
