"""What the value of a number field or a vector field may be, from Python, a file or a topic."""

import math
import re
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.records.values import utf8
from stream_sfm.support.compiled import Array

MAX_VECTOR_LENGTH = 65_536
_LARGEST_ITEM = float(np.finfo(np.float32).max)
# As databases, R and pandas write "no value". No number is spelled so.
_MISSING = {"", "nan", "na", "n/a", "<na>", "null", "none", "\\n"}
_BETWEEN_ITEMS = re.compile(r"\s*[,;]\s*|\s+")


def is_missing(value: object) -> bool:
    """Whether it is None, NaN or one of pandas' blanks."""
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def read_number(value: Any, role: str = "the number") -> float | None:
    """A finite float, or None if it is missing. `role` names the value in an error.

    >>> [read_number(value) for value in (3, " 3.5", True, "", float("nan"))]
    [3.0, 3.5, 1.0, None, None]
    """
    if type(value) is float and math.isfinite(value):
        return value
    value = utf8(value) if isinstance(value, bytes) else value
    if _is_blank(value):
        return None
    if isinstance(value, Real | Decimal | np.bool_) or (
        isinstance(value, str) and "_" not in value
    ):
        with suppress(ValueError, OverflowError):
            if not math.isinf(number := float(value)):
                return None if math.isnan(number) else number
    raise RecordError(f"{role} must be a finite number, not {_shown(value)}")


def read_vector(value: Any, role: str = "the vector") -> Array | None:
    """Finite float32s in one dimension, or None if it is missing or empty.

    >>> [read_vector(value).tolist() for value in ([1, 2], "[0.5, 2]", "0.5 2")]
    [[1.0, 2.0], [0.5, 2.0], [0.5, 2.0]]
    """
    value = utf8(value) if isinstance(value, bytes) else value
    if _is_blank(value):
        return None
    vector = _as_array(value)
    if vector is None or vector.ndim != 1:
        raise RecordError(f"{role} must be a list of numbers, not {_shown(value)}")
    if len(vector) > MAX_VECTOR_LENGTH:
        raise RecordError(f"{role} has {len(vector):,} numbers, more than {MAX_VECTOR_LENGTH:,}")
    if not (fitting := np.abs(vector) <= _LARGEST_ITEM).all():
        place = int(fitting.argmin())
        raise RecordError(
            f"{role} must hold finite numbers within {_LARGEST_ITEM:.0e}, but has "
            f"{vector[place]} at place {place:,}"
        )
    return vector.astype(np.float32) if len(vector) else None


def _is_blank(value: object) -> bool:
    return value.strip().lower() in _MISSING if isinstance(value, str) else is_missing(value)


def _as_array(value: Any) -> Array | None:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str):
            if np.iscomplexobj(array := np.asarray(value)) or array.dtype.kind in "mM":
                return None
            return array.astype(np.float64)
        text = value.strip()
        if text[0] + text[-1] in ("[]", "()", "{}"):
            text = text[1:-1].strip()
        if "_" not in text:
            return np.array(_BETWEEN_ITEMS.split(text) if text else [], np.float64)
    return None


def _shown(value: object) -> str:
    try:
        return f"{value!r:.60}"
    except ValueError:  # Python refuses to spell a very long integer
        return "so long an integer"
