"""Records from Weka's ARFF, with its rows written in full or sparsely."""

import re
from collections.abc import Iterator

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.files.formats.objects import Fields
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import Text

_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_VALUE = re.compile(rf"""\s*({_QUOTED}|(?!['"])[^,%]*?)\s*(,|%.*|\Z)""")
_SPARSE_VALUE = re.compile(rf"\s*(\d{{1,9}})\s+({_QUOTED}|[^,}}]*?)\s*[,}}]")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_WEIGHT = re.compile(r",?\s*\{\s*[\d.]+\s*\}\Z")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t"}


def read_arff(text: Text, options: ReadOptions) -> Iterator[Rows]:
    fields, header = Fields(text.name, "ARFF", options), _Header(text.name)
    for chunk in text.chunks():
        numbers, lines, faults = [], [], {}
        objects: list[dict[str, str | None] | None] = []
        for number, line in zip(*chunk.filled_lines(), strict=True):
            if line[0] == "%":
                continue
            if not header.is_complete:
                header.add(number, line)
                continue
            try:
                objects.append(header.row(line))
            except RecordError as error:
                faults[len(objects)] = str(error)
                objects.append(None)
            numbers.append(number)
            lines.append(line)
        if objects:
            yield fields.rows(objects, line_origins(text.name, numbers, lines), faults)
    if not header.is_complete:
        raise StreamSFMError(f"{text.name}: the ARFF header has no @data line")


class _Header:
    def __init__(self, source: str) -> None:
        self.is_complete = False
        self._source = source
        self._names: list[str] = []
        self._left_out: list[str | None] = []  # what a sparse row means by leaving each out

    def add(self, number: int, line: str) -> None:
        if match := _ATTRIBUTE.fullmatch(line):
            kind = match[2]
            if kind.lower().startswith("relational"):
                raise StreamSFMError(f"{self._source}, line {number}: relational ARFF is not read")
            first = _VALUE.match(kind.rpartition("}")[0], 1) if kind[0] == "{" else None
            is_number = kind.lower().startswith(("numeric", "real", "integer"))
            self._names.append(_unquoted(match[1]) or "")
            self._left_out.append(_unquoted(first[1]) if first else "0" if is_number else None)
        elif line.lower().startswith("@data"):
            self.is_complete = True
        elif not line.lower().startswith("@relation"):
            raise StreamSFMError(f"{self._source}, line {number}: not a line of an ARFF header")

    def row(self, line: str) -> dict[str, str | None]:
        line = _WEIGHT.sub("", line) if line.endswith("}") else line
        values = self._sparse(line) if line.startswith("{") else _values(line)
        if len(values) != len(self._names):
            raise RecordError(f"the row has {len(values)} values, not {len(self._names)}")
        return dict(zip(self._names, values, strict=True))

    def _sparse(self, line: str) -> list[str | None]:
        values, position = self._left_out[:], 1
        while (match := _SPARSE_VALUE.match(line, position)) and int(match[1]) < len(values):
            values[int(match[1])], position = _unquoted(match[2]), match.end()
        if line[position:].strip(" }"):
            raise RecordError("the row is not a list of attribute numbers and values")
        return values


def _values(line: str) -> list[str | None]:
    values, position = [], 0
    while match := _VALUE.match(line, position):
        values.append(_unquoted(match[1]))
        if match[2] != ",":
            return values
        position = match.end()
    raise RecordError("a quote does not enclose its value")


def _unquoted(value: str) -> str | None:
    if value.startswith(("'", '"')):
        return _ESCAPE.sub(lambda match: _unescaped(match[1]), value[1:-1])
    return None if value == "?" else value


def _unescaped(code: str) -> str:
    return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, code)
