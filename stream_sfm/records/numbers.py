"""What the value of a number field or a vector field may be, from Python, a file or a topic."""

import math
import re
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.records.values import is_missing, shown, utf8
from stream_sfm.records.written_numbers import COMMA, written_number
from stream_sfm.support.compiled import Array

MAX_VECTOR_LENGTH = 65_536
_LARGEST_ITEM = float(np.finfo(np.float32).max)
# As databases, R, pandas, Weka and people write "no value". No number is spelled so.
_NO_VALUE = {"", "nan", "na", "n/a", "<na>", "null", "none", "\\n", "?", "-", "\u2013", "\u2014"}
# A spreadsheet's formula that has no result.
_NO_VALUE |= {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]+)?")  # the usual case, and always finite
_BETWEEN_ITEMS = re.compile(r"\s*[,;]\s*|\s+")
_DECIMAL_COMMAS = re.compile(r"-?\d+(,\d+)?((\s*;\s*|\s+)-?\d+(,\d+)?)+")


def read_number(value: Any, role: str = "the number") -> float | None:
    """A finite float, or None if it is missing. `role` names the value in an error.

    A text has a decimal point here. Only a `NumberColumn` can tell what "3,5" or "1,779" mean.

    >>> [read_number(value) for value in (3, " 3.5", "$1,779.28", True, "", float("nan"))]
    [3.0, 3.5, 1779.28, 1.0, None, None]
    """
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) is str and _PLAIN_NUMBER.fullmatch(value):
        return float(value)
    if isinstance(value, bytes):
        value = utf8(value)
    if _is_blank(value):
        return None
    number = _as_float(value)
    if number is None or math.isinf(number):
        raise RecordError(f"{role} must be a finite number, not {shown(value)}")
    return None if math.isnan(number) else number


def read_vector(value: Any, role: str = "the vector") -> Array | None:
    """Finite float32s in one dimension, or None if it is missing or empty.

    >>> [read_vector(value).tolist() for value in ([1, 2], "[0.5, 2]", "0.5 2")]
    [[1.0, 2.0], [0.5, 2.0], [0.5, 2.0]]
    """
    if isinstance(value, bytes):
        value = utf8(value)
    if _is_blank(value):
        return None
    vector = _as_array(value)
    if vector is None or vector.ndim != 1:
        raise RecordError(f"{role} must be a list of numbers, not {shown(value)}")
    if len(vector) > MAX_VECTOR_LENGTH:
        raise RecordError(f"{role} has {len(vector):,} numbers, more than {MAX_VECTOR_LENGTH:,}")
    in_range = np.abs(vector) <= _LARGEST_ITEM
    if not in_range.all():
        place = int(in_range.argmin())
        raise RecordError(
            f"{role} must hold finite numbers within {_LARGEST_ITEM:.0e}, but has "
            f"{vector[place]} at place {place:,}"
        )
    return vector.astype(np.float32) if len(vector) else None


def means_no_number(text: str) -> bool:
    """Whether a text is one of the usual ways to say that a number is missing."""
    return text.strip().lower() in _NO_VALUE


def _is_blank(value: object) -> bool:
    if isinstance(value, str):
        return means_no_number(value)
    return is_missing(value)


def _as_float(value: object) -> float | None:
    """The number that the value is or spells, or None if there is none."""
    if not isinstance(value, str | Real | Decimal | np.bool_):
        return None
    if isinstance(value, str) and "_" in value:  # only Python reads 1_000 as a number
        return None
    with suppress(ValueError, OverflowError):
        return float(value)
    written = written_number(value) if isinstance(value, str) else None
    if written and written.mark != COMMA and not (written.is_ambiguous and "," in str(value)):
        return written.with_point
    return None


def _as_array(value: Any) -> Array | None:
    """The real numbers that the value holds or spells, or None if it has anything else."""
    with suppress(TypeError, ValueError, OverflowError):
        if isinstance(value, str):
            return _spelled_array(value.strip())
        array = np.asarray(value)
        is_time = array.dtype.kind in "mM"
        if not is_time and not np.iscomplexobj(array):
            return array.astype(np.float64)
    return None


def _spelled_array(text: str) -> Array | None:
    if "_" in text:
        return None
    if text[0] + text[-1] in ("[]", "()", "{}"):
        text = text[1:-1].strip()
    if _DECIMAL_COMMAS.fullmatch(text):  # spaces or semicolons separate the items, as in "0,5; 2"
        text = text.replace(",", ".")
    items = _BETWEEN_ITEMS.split(text) if text else []
    return np.array(items, np.float64)
