"""What a text, a label, an id and a weight may be, from Python, a file or a topic.

A `checked_` function takes a value that has its type, as Python's callers give it. A `read_`
function first undoes the ways in which files and topics spell a value, gives None for a missing
one, and holds the rest to the same rule.
"""

import math
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np

from stream_sfm.embed.symbols import as_string
from stream_sfm.errors import RecordError
from stream_sfm.records.block import Label, RecordId
from stream_sfm.records.canonical import canonical

MAX_WEIGHT = 1e9
MAX_TARGET = 1e100
MAX_LABEL_LENGTH = 1000
MAX_ID_LENGTH = 4096
# What a signed or an unsigned 64-bit integer can hold, and so what msgpack can store.
STORABLE_INTEGERS = range(-(1 << 63), 1 << 64)
_EXACT_FLOATS_END = 1 << 53
_SCIENTIFIC = re.compile(r"-?\d(\.\d+[eE][-+]?|[eE][-+])\d\d?")
_SURROGATE = re.compile("[\ud800-\udfff]")
_KINDS = {
    dict: "an object",
    list: "a list",
    str: "a string",
    bool: "a boolean",
    int: "a number",
    float: "a number",
    Decimal: "a number",
    type(None): "null",
}


def is_missing(value: object) -> bool:
    """Whether it is None, NaN or one of pandas' blanks."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def checked_text(text: object, max_length: int) -> str:
    """The text without the white space around it, which files and producers add by accident."""
    string = text if type(text) is str else _as_text(text)
    if len(string) > max_length:
        raise RecordError(
            f"the text has {len(string):,} symbols, more than max_length ({max_length:,})"
        )
    return string.strip()


def _as_text(text: object) -> str:
    if is_missing(text):
        raise RecordError(
            f"the text must be a string or bytes, but is missing ({text}); in pandas, "
            'fillna("") makes it an empty text'
        )
    return as_string(text)


def read_text(value: object) -> str | None:
    """The one text of a record."""
    if isinstance(value, bytes):
        return utf8(value)
    if value is None or isinstance(value, str):
        return value
    raise RecordError(f"the text is {kind_of(value)}, not a string")


def read_field_text(value: object, role: str) -> str | None:
    """One text among several fields. It may be a category, and so a number or a boolean.

    >>> [read_field_text(value, "the shop") for value in ("a", 7, 7.0, float("nan"))]
    ['a', '7', '7', None]
    """
    if isinstance(value, str):
        return value
    if is_missing(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float | Decimal):
        return canonical(value)
    if not isinstance(value, bytes):
        raise RecordError(f"{role} must be a text, not {type(value).__name__}")
    try:
        return utf8(value)
    except RecordError as error:
        raise RecordError(f"{role}: {error}") from None


def checked_label(label: object) -> Label:
    """A class or a tag. It keeps its type, if a model can store that.

    >>> [checked_label(label) for label in ("a", True, 2.0, 1.5, b"a")]
    ['a', True, 2, 1.5, 'a']
    """
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, str):
        return label
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    if isinstance(label, int):
        if int(label) not in STORABLE_INTEGERS:
            raise RecordError("an integer label must fit in 64 bits")
        return label
    if isinstance(label, float) and math.isfinite(label):
        return label
    if isinstance(label, bytes) or (isinstance(label, Decimal) and label.is_finite()):
        return _read_one_label(label) or ""
    raise RecordError(f"a label must be a string, a number or a boolean, not {shown(label)}")


def read_label(value: object, first: bool = False) -> str | None:
    """A class or a tag, in the spelling by which labels are compared.

    A list of one label is that label. With `first`, so is any list that starts with it.
    """
    if not isinstance(value, list):
        return _read_one_label(value)
    labels = [_read_one_label(item) for item in value]
    if len(set(labels)) > 1 and not first:
        raise RecordError(
            "the record has several labels; --task multi-label learns them all, or in a file, "
            "--first-label takes the first"
        )
    return labels[0] if labels else None


def _read_one_label(value: object) -> str | None:
    if isinstance(value, bytes):
        text = utf8(value)
    elif is_missing(value):
        return None
    elif isinstance(value, str | int | float | Decimal):
        text = canonical(value)
    else:
        raise RecordError(f"the label is {kind_of(value)}, not a string or a number")
    text = text.strip()
    _check_name(text, "label", MAX_LABEL_LENGTH)
    return label_spelling(text) or None


@lru_cache(maxsize=4096)
def label_spelling(label: str) -> str:
    """One spelling for all the ways of writing a number, or an accented letter."""
    if _SCIENTIFIC.fullmatch(label):
        return canonical(float(label))
    return canonical(unicodedata.normalize("NFC", label))


def checked_target(target: object) -> float:
    """The label of a regression."""
    number = _as_real(target)
    if not -MAX_TARGET <= number <= MAX_TARGET:
        raise RecordError(
            f"the label of a regression must be a finite number within {MAX_TARGET:g}, "
            f"not {shown(target)}"
        )
    return number


def checked_weight(weight: object) -> float:
    """How much a record counts in learning."""
    number = _as_real(weight)
    if not 0 <= number <= MAX_WEIGHT:
        given = kind_of(weight) if isinstance(weight, list | dict) else shown(weight)
        raise RecordError(f"a weight must be a number from 0 to {MAX_WEIGHT:g}, not {given}")
    return number


def _as_real(value: object) -> float:
    """A number of any real type as a float. Anything else is NaN, which is in no range."""
    if type(value) is float:
        return value
    if not isinstance(value, int | Real | Decimal | np.bool_):
        return math.nan
    try:
        return float(value)
    except (OverflowError, TypeError, ValueError):
        return math.nan


def read_weight(value: Any) -> float | None:
    """A weight, which a file or a header may spell as a string."""
    if value is None:
        return None
    if isinstance(value, str | bytes):
        if not value.strip():
            return None
        with suppress(ValueError):
            value = float(value)
    return checked_weight(value)


def read_id(value: object) -> RecordId | None:
    """An id: an integer if it is one that can be stored, and otherwise a string."""
    if isinstance(value, float):
        if math.isnan(value):
            return None
        if abs(value) >= _EXACT_FLOATS_END:
            raise RecordError("the id is too large a number to be exact; write it as a string")
        if value.is_integer():
            return int(value)
    if value is None:
        return None
    if type(value) is int and value in STORABLE_INTEGERS:
        return value
    if isinstance(value, bytes):
        text = binary_as_text(value)
    elif isinstance(value, bool):
        text = canonical(value)
    elif isinstance(value, str | int | float | Decimal | UUID):
        text = str(value)
    else:
        raise RecordError(f"the id is {kind_of(value)}, not a string or a number")
    _check_name(text, "id", MAX_ID_LENGTH)
    return text or None


def _check_name(name: str, role: str, limit: int) -> None:
    """Refuse an id or a label that cannot be kept and written out again as UTF-8."""
    if len(name) > limit:
        raise RecordError(f"the {role} is longer than {limit:,} symbols")
    if not name.isascii() and _SURROGATE.search(name):
        raise RecordError(
            f"the {role} has half of a surrogate pair, or bytes that are not valid in its encoding"
        )


def binary_as_text(raw: bytes) -> str:
    """Bytes as UTF-8, or else in hexadecimal. Keys are often binary: a UUID or a packed number."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.hex()


def utf8(data: bytes) -> str:
    """Bytes as text, or a RecordError that says where they are not UTF-8."""
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise RecordError(f"not UTF-8 text, at byte {error.start}") from None


def kind_of(value: object) -> str:
    """The type of a value in JSON's words, for a message."""
    return _KINDS.get(type(value), "binary data")


def shown(value: object) -> str:
    """The start of a value's repr, for a message."""
    try:
        return f"{value!r:.60}"
    except ValueError:  # Python refuses to spell a very long integer
        return "so long an integer"
