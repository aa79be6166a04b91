"""The ways in which programs and people write several tags in one cell."""

import ast
import re
from contextlib import suppress
from typing import Any

import orjson

TAG_SEPARATORS = ",;|"
BETWEEN_TAGS = re.compile(f"[{TAG_SEPARATORS}]")

_LONGEST_LIST = 100_000  # symbols of a list within a cell
# NumPy prints an array without commas.
_NUMPY_TEXTS = re.compile(r"\[('[^',]*'\s*)+\]")
_NUMPY_NUMBERS = re.compile(r"\[\s*+((-?\d++\.?\d*+|True|False)\s*+)++\]")
_NUMPY_SCALAR = re.compile(r"""np\.\w+\(('[^']*'|"[^"]*"|[-\d.]+)\)""")
# A collection as R, Python, NumPy or Scala prints it, such as c("a", "b") or set().
_CALL = re.compile(
    r"(?s)(?:c|list|set|frozenset|array|List|Set|WrappedArray|ArraySeq)\((.*?)(?:, dtype=[^,]+)?\)"
)
_IN_ANGLES = re.compile(r"(?:<[^<>]+>[\s,;|]*)+")  # as Stack Exchange and Annif write them


def parse_tag_cell(cell: str, separator: str | None = None) -> Any:
    """The list of tags, or the dict of flags, that a cell spells. None if it is empty.

    >>> [parse_tag_cell(cell) for cell in ("a;b", "<a> <b>", 'c("a", "b")', "[3 1]", "set()")]
    [['a', 'b'], ['a', 'b'], ['a', 'b'], ['3', '1'], []]
    """
    if not cell:
        return None
    if len(cell) <= _LONGEST_LIST:
        cell = _without_call(cell)
        brackets = cell[0] + cell[-1]
        if brackets in ("[]", "{}", "()"):
            collection = _parse_collection(cell)
            if collection is not None:
                return collection
            if brackets != "()":
                cell = cell[1:-1]
    if separator:
        return cell.split(separator.strip() or None)
    if _IN_ANGLES.fullmatch(cell):
        return re.findall("<([^<>]+)>", cell)
    return BETWEEN_TAGS.split(cell)


def is_enclosed(cell: str) -> bool:
    """Whether brackets show where the cell's tags are, so that it needs no separator."""
    return _without_call(cell).startswith(("[", "{", "(", "<"))


def _without_call(cell: str) -> str:
    """A collection that is written as a call, in brackets instead."""
    if cell == "character(0)":  # R's empty vector
        return "[]"
    call = _CALL.fullmatch(cell) if cell.endswith(")") else None
    if not call:
        return cell
    return call[1] if call[1].startswith(("[", "{")) else f"[{call[1]}]"


def _parse_collection(cell: str) -> Any:
    """The list or dict that JSON, PostgreSQL, NumPy or Python would write so, or else None."""
    if cell == "{}":  # an empty array of PostgreSQL
        return []
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(cell)
    if _NUMPY_TEXTS.fullmatch(cell):
        return cell.split("'")[1::2]
    if _NUMPY_NUMBERS.fullmatch(cell):
        return [item.removesuffix(".") for item in cell[1:-1].split()]
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        literal = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", cell))
        if isinstance(literal, dict):
            return literal
        if isinstance(literal, list | tuple | set):
            return list(literal)
    return None
