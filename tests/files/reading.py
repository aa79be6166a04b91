"""Reading bytes as a command would, from a file or from a pipe that delivers a little at a time."""

import argparse
import io
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from hypothesis import strategies as st

from stream_sfm.cli.options.source import add_source_arguments, open_source

RECORDS = [
    ("ham", "see you at the café, around noon"),
    ("spam", "WIN a prize; call now"),
    ("ham", "running late"),
    ("ham", "NA"),
    ("spam", "free tickets for £1, text back"),
    ("ham", "null"),
    ("spam", "your parcel is waiting for its fee"),
    ("ham", "did you feed the cat?"),
]

labels = st.sampled_from(["ham", "spam", "-", "7", "é"])
any_texts = st.text(st.one_of(st.sampled_from(' ",;\t\n|\\{}[]'), st.characters(codec="utf-8")))
steps = st.integers(1, 40)

_PARSER = argparse.ArgumentParser()
add_source_arguments(_PARSER)
_PARSER.add_argument("--task", default=argparse.SUPPRESS)


@dataclass
class Read:
    blocks: list
    rejects: list

    def column(self, name):
        return [value for block in self.blocks for value in getattr(block, name)]

    @property
    def records(self):
        return list(zip(self.column("labels"), self.column("texts"), strict=True))

    @property
    def reasons(self):
        return {
            reject.get("line", reject.get("record")): reject["reason"] for reject in self.rejects
        }


class Trickle(io.RawIOBase):
    def __init__(self, data, step):
        self._data, self._step = io.BytesIO(data), step

    def read(self, size=-1):
        return self._data.read(self._step)


def parse(*flags):
    return _PARSER.parse_args(flags)


def read_paths(paths, *flags, **needs):
    with tempfile.TemporaryDirectory() as folder, mock.patch("os.fsync"):
        rejects = Path(folder, "rejects.jsonl")
        with open_source(parse("--rejects", str(rejects), *flags), paths, **needs) as source:
            blocks = list(source)
        found = Read(blocks, list(map(json.loads, rejects.read_bytes().splitlines())))
    assert (source.records, source.rejected) == (sum(map(len, blocks)), len(found.rejects))
    return found


def read(content, name="data", *flags, **needs):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(_bytes(content))
        return read_paths([str(path)], *flags, **needs)


def read_piped(content, step, *flags, need_labels=False, **needs):
    with mock.patch("sys.stdin", SimpleNamespace(buffer=Trickle(_bytes(content), step))):
        return read_paths([], *flags, need_labels=need_labels, **needs)


def tsv(records=RECORDS, header="label\ttext\n"):
    return header + "".join(f"{label}\t{text}\n" for label, text in records)


def objects(records=RECORDS):
    return [{"label": label, "text": text} for label, text in records]


def json_lines(values):
    return "".join(json.dumps(value) + "\n" for value in values)


def _bytes(content):
    return content.encode() if isinstance(content, str) else content
