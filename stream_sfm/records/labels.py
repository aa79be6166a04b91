"""Tags and numbers as labels. Like a class, each travels as one string until it reaches the model.

So a label of any task is delayed, shuffled, joined and stored by the same code.
"""

import ast
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import orjson

from stream_sfm.errors import RecordError
from stream_sfm.records.canonical import canonical
from stream_sfm.records.numbers import is_missing, read_number
from stream_sfm.records.tags import Tags
from stream_sfm.records.values import read_label, utf8

TAG_SEPARATORS = ",;|"
_BETWEEN_TAGS = re.compile(f"[{TAG_SEPARATORS}]")
_LARGEST_TARGET = 1e100
_LONGEST_LIST = 100_000  # symbols of a list within a cell
_FLAGS = dict.fromkeys(("1", "true", "yes"), True) | dict.fromkeys(("0", "false", "no"), False)
_UNKNOWN = {"", "na", "n/a", "nan", "null", "none", "?", "\\n", "<na>"}


def read_target(value: object) -> str | None:
    """The label of a regression."""
    if isinstance(value, list) and len(value) <= 1:  # as fastText's lines give it
        value = value[0] if value else None
    number = read_number(value, "the label of a regression")
    if number is not None and abs(number) > _LARGEST_TARGET:
        raise RecordError(f"the label of a regression must be within {_LARGEST_TARGET:g}")
    return None if number is None else canonical(number)


def read_tags(value: Any, separator: str | None = None) -> str | None:
    """From a list, an object of flags, or a cell that spells a list or separates tags.

    >>> [unpack_tags(read_tags(one)).present for one in (["b", 1], "a; b", "['a']", [])]
    [('1', 'b'), ('a', 'b'), ('a',), ()]
    """
    value = utf8(value) if isinstance(value, bytes) else value
    if isinstance(value, str):
        value = _opened_cell(value.strip(), separator)
    if isinstance(value, dict):
        return flagged_tags(value.items())
    if is_missing(value):
        return None
    return _packed(map(read_label, value if isinstance(value, list) else [value]), (), ())


def flagged_tags(flags: Iterable[tuple[object, object]]) -> str | None:
    """From a tag and its 0 or 1 each. With no flag known there is no label."""
    by_flag: dict[bool | None, list[str | None]] = {True: [], None: [], False: []}
    for tag, value in flags:
        by_flag[read_flag(value, tag)].append(read_label(tag))
    return (
        _packed(*by_flag.values()) if by_flag[True] or by_flag[False] or not by_flag[None] else None
    )


def read_flag(value: object, tag: object = "") -> bool | None:
    spelled = (read_label(value) or "").lower()
    if spelled not in _FLAGS and spelled not in _UNKNOWN:
        raise RecordError(f"the tag {tag!r:.60} must be 0, 1 or empty, not {value!r:.60}")
    return _FLAGS.get(spelled)


@lru_cache(maxsize=8192)
def unpack_tags(label: str) -> Tags:
    return Tags(*map(tuple, orjson.loads(label)))


def as_json(label: str, task: str) -> object:
    """A label as a record in JSON has it."""
    if task != "multi-label":
        return float(label) if task == "regression" else label
    tags = unpack_tags(label)
    if not (tags.unknown or tags.absent):
        return tags.present
    pairs = zip(tags, (True, None, False), strict=True)
    return {tag: flag for some, flag in pairs for tag in some}


def likelier_task(classes: Sequence[str], labels: int) -> str | None:
    """What to tell a user whose distinct `classes`, of so many `labels`, do not look like any."""
    numbers = [name for name in classes if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", name)]
    fractions = sum(name.count(".") == 1 for name in numbers)
    are_scattered = len(numbers) >= max(30, labels / 2) and len(numbers) > 0.9 * len(classes)
    if are_scattered and not fractions:  # classes are numbered without gaps
        values = [float(name) for name in numbers if "." not in name] or [0]
        are_scattered = max(values) - min(values) > 2 * len(values)
    if are_scattered or fractions >= max(10, len(classes) / 2):
        return "The labels look like measurements: --task regression predicts a number"
    known = set(classes)
    split = ([part.strip() for part in _BETWEEN_TAGS.split(name)] for name in classes)
    if sum(len(parts) > 1 and known.issuperset(parts) for parts in split) >= 2:
        return "The labels look like lists of tags: --task multi-label predicts several a record"
    return None


def _opened_cell(cell: str, separator: str | None) -> Any:
    if not cell:
        return None
    if cell[0] + cell[-1] in ("[]", "{}", "()") and len(cell) <= _LONGEST_LIST:
        if cell == "{}":  # an empty array of PostgreSQL
            return []
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(cell)
        if re.fullmatch(r"\[('[^',]*'\s*)+\]", cell):  # NumPy leaves out the commas
            return cell.split("'")[1::2]
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            if isinstance(found := ast.literal_eval(cell), list | tuple | set | dict):  # pandas
                return found if isinstance(found, dict) else list(found)
        cell = cell[1:-1] if cell[0] != "(" else cell
    if separator:
        return cell.split(separator.strip() or None)
    return cell[1:-1].split("><") if cell[:1] + cell[-1:] == "<>" else _BETWEEN_TAGS.split(cell)


def _packed(*kinds: Iterable[str | None]) -> str:
    return orjson.dumps([sorted(set(filter(None, tags))) for tags in kinds]).decode()
