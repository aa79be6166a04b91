"""Users' vectors, whether dicts or matrices, as the sparse rows that maps take."""

import functools
import hashlib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NoReturn, overload

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.errors import RecordError
from stream_sfm.support.compiled import Array

Vector = Mapping[Any, Any]

LARGEST_VALUE = float(np.finfo(np.float32).max)
_FINGERPRINTS = 1 << 64


class Vectors(Sequence[dict[int, float]]):
    """Sparse rows that read as a list of {fingerprint: value}, at 16 bytes an entry."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts

    def __len__(self) -> int:
        return len(self._counts.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> dict[int, float]: ...
    @overload
    def __getitem__(self, index: slice) -> list[dict[int, float]]: ...
    def __getitem__(self, index: int | slice) -> Any:
        row = range(len(self))[index]  # which checks and resolves it as a list would
        if isinstance(row, range):
            return [self[each] for each in row]
        offsets, fingerprints, values = self._counts
        entries = slice(offsets[row], offsets[row + 1])
        return dict(zip(fingerprints[entries].tolist(), values[entries].tolist(), strict=True))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise RecordError(
            "an embedding's fingerprints have 64 bits, too many for columns: "
            "follow it with a map such as SFM or CountSketch, or with DictVectorizer"
        )

    def __repr__(self) -> str:
        return f"<{len(self)} vectors with {len(self._counts.values)} entries>"


def fingerprint_of(key: object) -> int:
    """A key's fingerprint, the same in every process. A whole number of 64 bits is its own."""
    if type(key) is int and 0 <= key < _FINGERPRINTS:
        return key
    return _hashed_fingerprint(key)


@functools.lru_cache(maxsize=1 << 14)
def _hashed_fingerprint(key: object) -> int:
    plain = _plain(key)
    if isinstance(plain, int) and 0 <= plain < _FINGERPRINTS:
        return plain
    digest = hashlib.blake2b(ascii(plain).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def _plain(key: object) -> object:
    """The built-in value with one spelling for all keys that a dict takes as equal."""
    match key:
        case None:
            return None
        case str():
            return str.__str__(key)
        case bytes():
            return bytes(key)
        case Integral() | np.bool_():
            return int(key)
        case Real():
            return int(float(key)) if float(key).is_integer() else float(key)
        case tuple():
            return tuple(map(_plain, key))
        case frozenset():
            return sorted(ascii(_plain(item)) for item in key)
    raise RecordError(
        "a feature's name must be a string, bytes, a number or a tuple of those, "
        f"not {type(key).__name__}"
    )


def to_counts(vectors: Any, nonnegative: bool = False) -> Counts:
    """Sparse rows from dicts, or from a dense or sparse matrix whose column j has fingerprint j."""
    if isinstance(vectors, Vectors):
        return vectors._counts
    if holds_dicts(vectors):
        return from_dicts(list(vectors), nonnegative)
    return _from_matrix(vectors, nonnegative)


def holds_dicts(vectors: Any) -> bool:
    """Whether `vectors` is a list of dicts, as an empty list is, and not a matrix."""
    is_list = isinstance(vectors, Sequence) or getattr(vectors, "ndim", 0) == 1
    if not is_list:
        return False
    first: object = next(iter(vectors), {})
    return isinstance(first, Mapping)


def from_dicts(vectors: Sequence[Vector], nonnegative: bool = False) -> Counts:
    """Sparse rows from dicts of numbers, which are checked."""
    for vector in vectors:
        if not isinstance(vector, Mapping):
            hint = "; put ESP or CGK first" if isinstance(vector, str | bytes) else ""
            raise RecordError(f"expected a dict of numbers, not {type(vector).__name__}{hint}")
    offsets = np.fromiter(itertools.accumulate(map(len, vectors), initial=0), np.int64)
    keys = list(itertools.chain.from_iterable(vectors))
    given = list(itertools.chain.from_iterable(vector.values() for vector in vectors))
    values = _as_floats(given)
    fault = _first_fault(values, nonnegative)
    if fault:
        entry, wanted = fault
        place = f"row {_row_of(offsets, entry)}, " if len(vectors) > 1 else ""
        raise RecordError(f"{place}feature {keys[entry]!r} must be {wanted}, not {given[entry]!r}")
    fingerprints = np.fromiter(map(fingerprint_of, keys), np.uint64, len(keys))
    return Counts(offsets, fingerprints, values)


def _as_floats(values: list[Any]) -> Array:
    """The values as float64, with NaN for whatever is no number, even text that would parse."""
    if set(map(type, values)) <= {float, np.float32, np.float64}:
        return np.array(values, np.float64)
    return np.fromiter(map(_as_float, values), np.float64, len(values))


def _as_float(value: Any) -> float:
    try:
        return np.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _from_matrix(matrix: Any, nonnegative: bool) -> Counts:
    from scipy import sparse

    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix, np.float64)
        except (TypeError, ValueError) as error:
            raise RecordError(f"expected dicts or a matrix of numbers: {error}") from None
    if matrix.ndim != 2:
        raise RecordError(f"expected a matrix with a row for each vector, not shape {matrix.shape}")
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    fault = _first_fault(rows.data, nonnegative)
    if fault:
        entry, wanted = fault
        place = f"row {_row_of(rows.indptr, entry)}, column {rows.indices[entry]}"
        raise RecordError(f"{place} must be {wanted}, not {rows.data[entry]}")
    return Counts(rows.indptr.astype(np.int64), rows.indices.astype(np.uint64), rows.data)


def _first_fault(values: Array, nonnegative: bool) -> tuple[int, str] | None:
    """The first entry that no map can take, and what it should have been."""
    lowest = 0 if nonnegative else -LARGEST_VALUE
    good = (values >= lowest) & (values <= LARGEST_VALUE)
    if good.all():
        return None
    entry = int(good.argmin())
    if not np.isfinite(values[entry]):
        return entry, "a finite number"
    if abs(values[entry]) > LARGEST_VALUE:
        return entry, "within float32's range"
    return entry, "non-negative"


def _row_of(offsets: Array, entry: int) -> int:
    return int(np.searchsorted(offsets, entry, "right")) - 1


def entry_rows(rows: Counts) -> Array:
    """The row of each entry."""
    return np.repeat(np.arange(len(rows.offsets) - 1), np.diff(rows.offsets))


def row_sums(rows: Counts) -> Array:
    return np.bincount(entry_rows(rows), rows.values, len(rows.offsets) - 1)


def unit_rows(rows: Counts, power: int) -> Counts:
    """Rows scaled to an L1 or L2 norm of 1. A row of zeros stays as it is."""
    powers = rows._replace(values=np.abs(rows.values) ** power)
    norms = row_sums(powers) ** (1 / power)
    divisors = np.where(norms > 0, norms, 1)
    return rows._replace(values=rows.values / divisors[entry_rows(rows)])


def sorted_rows(rows: Counts) -> Counts:
    """Each row in order of fingerprint, so that equal vectors are summed, and rounded, alike."""
    order = np.empty(len(rows.fingerprints), np.intp)
    for start, end in itertools.pairwise(rows.offsets.tolist()):
        order[start:end] = rows.fingerprints[start:end].argsort() + start
    return Counts(rows.offsets, rows.fingerprints[order], rows.values[order])


def total(rows: Counts) -> Counts:
    """The sum of the rows, as one row."""
    fingerprints, places = np.unique(rows.fingerprints, return_inverse=True)
    values = np.bincount(places, rows.values, len(fingerprints)).astype(np.float64)
    return Counts(np.array([0, len(fingerprints)], np.int64), fingerprints, values)


def row_blocks(rows: Counts, size: int) -> Iterable[Counts]:
    """Consecutive blocks of up to `size` rows."""
    for first in range(0, len(rows.offsets) - 1, size):
        offsets = rows.offsets[first : first + size + 1]
        entries = slice(offsets[0], offsets[-1])
        yield Counts(offsets - offsets[0], rows.fingerprints[entries], rows.values[entries])
