"""Records from Weka's ARFF, with its rows written in full or sparsely."""

import re
from collections.abc import Iterator

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.files.formats.objects import FieldPicker
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TextFile

_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_VALUE = re.compile(rf"""\s*({_QUOTED}|(?!['"])[^,%]*?)\s*(,|%.*|\Z)""")
_SPARSE_VALUE = re.compile(rf"\s*(\d{{1,9}})\s+({_QUOTED}|[^,}}\t]*?)(?:\s*[,}}]|\t)")
_SPACED_VALUE = re.compile(rf"{_QUOTED}|[^\s,]+")
_BEFORE_COMMENT = re.compile(rf"(?:(?<![^\s,])(?:{_QUOTED})|[^%])*+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_WEIGHT = re.compile(r",?\s*\{\s*[\d.]+\s*\}\Z")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t"}


def read_arff(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    picker = FieldPicker(text.name, "ARFF", options)
    header = _ArffHeader(text.name)
    for chunk in text.chunks():
        numbers = []
        lines = []
        faults = {}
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
            yield picker.rows(objects, line_origins(text.name, numbers, lines), faults)
    if not header.is_complete:
        raise StreamSFMError(f"{text.name}: the ARFF header has no @data line")


class _ArffHeader:
    """The attributes that an ARFF file declares, by which its rows are read."""

    def __init__(self, source: str) -> None:
        self.is_complete = False
        self._source = source
        self._names: list[str] = []
        self._sparse_defaults: list[str | None] = []  # what a sparse row means by leaving each out

    def add(self, number: int, line: str) -> None:
        """Take in the header's next line."""
        if match := _ATTRIBUTE.fullmatch(line):
            kind = match[2]
            if kind.lower().startswith("relational"):
                raise StreamSFMError(f"{self._source}, line {number}: relational ARFF is not read")
            self._names.append(_unquoted(match[1]) or "")
            self._sparse_defaults.append(_sparse_default(kind))
        elif line.lower().startswith("@data"):
            self.is_complete = True
        elif not line.lower().startswith("@relation"):
            raise StreamSFMError(f"{self._source}, line {number}: not a line of an ARFF header")

    def row(self, line: str) -> dict[str, str | None]:
        """A line of data, by the attributes' names."""
        if "%" in line and (content := _BEFORE_COMMENT.match(line)):
            line = content[0].rstrip()
        if line.endswith("}"):
            line = _WEIGHT.sub("", line)
        values = self._sparse_row(line) if line.startswith("{") else self._full_row(line)
        if len(values) != len(self._names):
            raise RecordError(f"the row has {len(values)} values, not {len(self._names)}")
        return dict(zip(self._names, values, strict=True))

    def _full_row(self, line: str) -> list[str | None]:
        """Commas separate the values, or else tabs or spaces do, as Weka allows."""
        values = _comma_separated(line)
        if values is not None and len(values) == len(self._names):
            return values
        spaced = _SPACED_VALUE.findall(line)
        may_be_spaced = "\t" in line or values is None or len(values) == 1
        if may_be_spaced and len(spaced) == len(self._names) and all(map(_VALUE.fullmatch, spaced)):
            return list(map(_unquoted, spaced))
        if values is None:
            raise RecordError("a quote does not enclose its value")
        return values

    def _sparse_row(self, line: str) -> list[str | None]:
        values = self._sparse_defaults.copy()
        position = 1
        while match := _SPARSE_VALUE.match(line, position):
            index = int(match[1])
            if index >= len(values):
                break
            values[index] = _unquoted(match[2])
            position = match.end()
        if line[position:].strip(" }"):
            raise RecordError("the row is not a list of attribute numbers and values")
        return values


def _sparse_default(kind: str) -> str | None:
    """The value that a sparse row leaves out: the first of a list of names, or else zero."""
    if kind.startswith("{"):
        first_name = _VALUE.match(kind.rpartition("}")[0], 1)
        return _unquoted(first_name[1]) if first_name else None
    return "0" if kind.lower().startswith(("numeric", "real", "integer")) else None


def _comma_separated(line: str) -> list[str | None] | None:
    """The values between commas, or None if a quote does not enclose one."""
    values = []
    position = 0
    while match := _VALUE.match(line, position):
        values.append(_unquoted(match[1]))
        if match[2] != ",":
            return values
        position = match.end()
    return None


def _unquoted(value: str) -> str | None:
    if value.startswith(("'", '"')):
        return _ESCAPE.sub(lambda match: _unescaped(match[1]), value[1:-1])
    return None if value == "?" else value


def _unescaped(code: str) -> str:
    return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, code)
