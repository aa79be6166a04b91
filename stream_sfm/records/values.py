"""What a text, a label, an id and a weight may be.

The `checked_` functions hold for every caller. The `read_` ones first undo the ways in which files
and topics spell a value, and give None for a missing one.
"""

import math
import re
import unicodedata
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
MAX_LABEL_LENGTH = 1000
MAX_ID_LENGTH = 4096
_SCIENTIFIC = re.compile(r"-?\d(\.\d+[eE][-+]?|[eE][-+])\d\d?")
_SURROGATE = re.compile("[\ud800-\udfff]")
_KINDS = {dict: "an object", list: "a list", str: "a string", bool: "a boolean", type(None): "null"}


def checked_text(text: object, max_length: int) -> str:
    """White space around a text is dropped: files and producers add it by accident."""
    string = text if type(text) is str else as_string(text)
    if len(string) > max_length:
        raise RecordError(
            f"the text has {len(string):,} symbols, more than max_length ({max_length:,})"
        )
    return string.strip()


def checked_label(label: object) -> Label:
    """A label from Python keeps its type."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    if not isinstance(label, (str, int)):
        raise RecordError(f"a label must be a string, an integer or a boolean, not {label!r:.60}")
    if isinstance(label, int) and not -(1 << 63) <= label < 1 << 64:
        raise RecordError("an integer label must fit in 64 bits")
    return label


def checked_weight(weight: object) -> float:
    if not isinstance(weight, (float, Real)) or not 0 <= weight <= MAX_WEIGHT:  # type: ignore[operator]
        shown = kind_of(weight) if isinstance(weight, list | dict) else f"{weight!r:.60}"
        raise RecordError(f"a weight must be a number from 0 to {MAX_WEIGHT:g}, not {shown}")
    return float(weight)


def read_text(value: object) -> str | None:
    if isinstance(value, bytes):
        return utf8(value)
    if value is None or isinstance(value, str):
        return value
    raise RecordError(f"the text is {kind_of(value)}, not a string")


def read_label(value: object, first: bool = False) -> str | None:
    """A list of one label is that label. With `first`, so is a list that starts with it."""
    if not isinstance(value, list):
        return _one_label(value)
    labels = [_one_label(item) for item in value]
    if len(set(labels)) > 1 and not first:
        raise RecordError(
            "the record has several labels; --task multi-label learns them all, or in a file, "
            "--first-label takes the first"
        )
    return labels[0] if labels else None


def _one_label(value: object) -> str | None:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if not isinstance(value, str | bytes | int | float | Decimal):
        raise RecordError(f"the label is {kind_of(value)}, not a string or a number")
    text = utf8(value) if isinstance(value, bytes) else canonical(value)
    return label_spelling(_writable(text.strip(), "label", MAX_LABEL_LENGTH)) or None


@lru_cache(maxsize=4096)
def label_spelling(label: str) -> str:
    """The same for all ways of writing one number, or one accented letter."""
    if _SCIENTIFIC.fullmatch(label):
        return canonical(float(label))
    return canonical(unicodedata.normalize("NFC", label))


def read_id(value: object) -> RecordId | None:
    if isinstance(value, float):
        if abs(value) >= 1 << 53:
            raise RecordError("the id is too large a number to be exact; write it as a string")
        value = None if math.isnan(value) else int(value) if value.is_integer() else value
    if value is None or (type(value) is int and -(1 << 63) <= value < 1 << 64):
        return value
    if isinstance(value, bytes):
        value = binary_as_text(value)
    if not isinstance(value, str | int | float | Decimal | UUID):
        raise RecordError(f"the id is {kind_of(value)}, not a string or a number")
    text = canonical(value) if isinstance(value, bool) else str(value)
    return _writable(text, "id", MAX_ID_LENGTH) or None


def binary_as_text(raw: bytes) -> str:
    """Keys are often binary: a UUID or a packed number."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.hex()


def read_weight(value: Any) -> float | None:
    if value is None or (isinstance(value, str | bytes) and not value.strip()):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = value
    return checked_weight(number)


def utf8(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise RecordError(f"not UTF-8 text, at byte {error.start}") from None


def kind_of(value: object) -> str:
    if type(value) in (int, float, Decimal):
        return "a number"
    return _KINDS.get(type(value), "binary data")


def _writable(name: str, role: str, limit: int) -> str:
    """Ids and labels are kept, and written out again as UTF-8."""
    if len(name) > limit:
        raise RecordError(f"the {role} is longer than {limit:,} symbols")
    if not name.isascii() and _SURROGATE.search(name):
        raise RecordError(
            f"the {role} has half of a surrogate pair, or bytes that are not valid in its encoding"
        )
    return name
