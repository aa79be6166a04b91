import json

import pytest

from stream_sfm.cli.main import main


def write_log(path, texts, labels, **columns):
    rows = zip(texts, labels, *columns.values(), strict=True)
    return write_rows(
        path, [dict(zip(["text", "label", *columns], row, strict=True)) for row in rows]
    )


def write_rows(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


def read_rows(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def same(figure):
    """Equal but for the order in which blocks were summed."""
    return pytest.approx(figure, rel=1e-12)


class Command:
    """Runs `stream-sfm replay` in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *words):
        return json.loads(self.text(*words, "--json").out)

    def text(self, *words, status=0):
        assert main(["replay", *map(str, words)]) == status
        return self._capsys.readouterr()

    def error(self, *words):
        return self.text(*words, status=1).err
