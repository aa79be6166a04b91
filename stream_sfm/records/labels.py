"""Tags and numbers as labels. Like a class, each travels as one string until it reaches the model.

So a label of any task is delayed, shuffled, joined and stored by the same code.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import orjson

from stream_sfm.errors import RecordError
from stream_sfm.records.canonical import canonical
from stream_sfm.records.numbers import means_no_number, read_number
from stream_sfm.records.tag_cells import BETWEEN_TAGS, parse_tag_cell
from stream_sfm.records.tags import Tags
from stream_sfm.records.values import checked_target, is_missing, read_label, utf8

_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
_FLAGS = dict.fromkeys(("1", "true", "yes", "t", "y", "x"), True)
_FLAGS |= dict.fromkeys(("0", "false", "no", "f", "n"), False)
_INDICATORS = frozenset(("0", "1", "true", "false", None))
_NAME_KEYS = ("name", "tag", "label", "title")  # of an object that stands for a tag


def read_target(value: object) -> str | None:
    """The label of a regression, or None if the record has none."""
    if isinstance(value, list) and len(value) <= 1:  # as fastText's lines give it
        value = value[0] if value else None
    number = read_number(value, "the label of a regression")
    if number is None:
        return None
    return canonical(checked_target(number))


def read_tags(value: Any, separator: str | None = None) -> str | None:
    """The tags in a list, an object of flags, or a cell that spells a list or separates tags.

    >>> [unpack_tags(read_tags(one)).present for one in (["b", 1], "a; b", "['a']", [])]
    [('1', 'b'), ('a', 'b'), ('a',), ()]
    """
    if isinstance(value, bytes):
        value = utf8(value)
    if isinstance(value, str):
        value = parse_tag_cell(value.strip(), separator)
    if isinstance(value, dict):
        return flagged_tags(value.items())
    if is_missing(value):
        return None
    tags = value if isinstance(value, list) else [value]
    names = list(map(_tag_name, tags))
    # As a set of tags, three flags would repeat one.
    if len(names) > 2 and _INDICATORS.issuperset(names) and is_indicator(tags):
        return flagged_tags(enumerate(tags))
    return _pack_tags(present=names)


def is_indicator(tags: object) -> bool:
    """Whether it is a list with a 0 or a 1 for each tag, as a row of scikit-learn's matrix is."""
    if not isinstance(tags, list):
        return False
    known = [tag for tag in tags if not is_missing(tag)]
    with suppress(RecordError):
        return bool(known) and all(read_label(tag) in _INDICATORS - {None} for tag in known)
    return False


def _tag_name(tag: object) -> str | None:
    """The name of a tag, which may be an object, as GitHub's labels are."""
    if type(tag) is str:
        return _spelled_tag(tag)
    if not isinstance(tag, dict):
        return read_label(tag)
    for key in _NAME_KEYS:
        if key in tag:
            return read_label(tag[key])
    raise RecordError(
        f"a tag is an object with none of the keys {', '.join(_NAME_KEYS)}; write the tags as a "
        "list of their names"
    )


@lru_cache(maxsize=4096)
def _spelled_tag(tag: str) -> str | None:
    return read_label(tag)


def flagged_tags(flags: Iterable[tuple[object, object]]) -> str | None:
    """The tags in pairs of a tag and its 0 or 1. If every flag is unknown there is no label."""
    present = []
    unknown = []
    absent = []
    for tag, value in flags:
        flag = read_flag(value, tag)
        name = read_label(tag)
        if flag is None:
            unknown.append(name)
        elif flag:
            present.append(name)
        else:
            absent.append(name)
    if unknown and not present and not absent:
        return None
    return _pack_tags(present, unknown, absent)


def read_flag(value: object, tag: object = "") -> bool | None:
    """Whether a cell says that its tag is present, or None if it does not know."""
    spelling = (read_label(value) or "").lower()
    if means_no_number(spelling) and spelling != "-":  # a dash as often means absent
        return None
    if spelling not in _FLAGS:
        raise RecordError(
            f"the tag {tag!r:.60} must be 0, 1 or empty, not {value!r:.60}; in a file, "
            "--absent-label and --missing-label name other values"
        )
    return _FLAGS[spelling]


@lru_cache(maxsize=8192)
def unpack_tags(label: str) -> Tags:
    """The tags in a string that `read_tags` or `flagged_tags` made."""
    present, unknown, absent = orjson.loads(label)
    return Tags(tuple(present), tuple(unknown), tuple(absent))


def likelier_task(classes: Sequence[str], labels: int) -> str | None:
    """What to tell a user whose distinct `classes`, of so many `labels`, do not look like any."""
    if look_like_measurements(classes, labels):
        return "The labels look like measurements: --task regression predicts a number"
    if _look_like_lists(classes):
        return "The labels look like lists of tags: --task multi-label predicts several a record"
    return None


def look_like_measurements(classes: Sequence[str], labels: int) -> bool:
    """Whether the distinct `classes`, of so many `labels`, are fractions or scattered numbers."""
    numbers = [name for name in classes if _NUMBER.fullmatch(name)]
    fractions = [name for name in numbers if name.count(".") == 1]
    if len(fractions) >= max(10, len(classes) / 2):
        return True
    seldom_repeat = len(numbers) >= max(30, labels / 2)
    if not seldom_repeat or len(numbers) <= 0.9 * len(classes):
        return False
    if fractions:
        return True
    # Classes are numbered without gaps.
    values = [float(name) for name in numbers if "." not in name] or [0]
    return max(values) - min(values) > 2 * len(values)


def _look_like_lists(classes: Sequence[str]) -> bool:
    """Whether two or more classes are other classes with separators between them."""
    known = set(classes)
    lists = 0
    for name in classes:
        parts = [part.strip() for part in BETWEEN_TAGS.split(name)]
        if len(parts) > 1 and known.issuperset(parts):
            lists += 1
    return lists >= 2


def _pack_tags(
    present: Iterable[str | None],
    unknown: Iterable[str | None] = (),
    absent: Iterable[str | None] = (),
) -> str:
    """One string that is the same for the same tags, in whatever order they came."""
    lists = [sorted(set(filter(None, tags))) for tags in (present, unknown, absent)]
    return orjson.dumps(lists).decode()
