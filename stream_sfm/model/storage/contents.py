"""The parts that models and their changes both store, and the checks that each passes on reading.

Whatever is read is checked before compiled code can see it. A failed check is a ValueError, which
`as_corruption` turns into an error for the user.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from stream_sfm.embed.hashing import HASH_SCHEME
from stream_sfm.embed.spelling import LONGEST_SPELLING
from stream_sfm.embed.table import FREQUENCY, PAYLOAD, Entries
from stream_sfm.errors import ModelFileError, NewerFormatError
from stream_sfm.model import input_checks
from stream_sfm.model.beta import SAMPLE, BetaEstimate
from stream_sfm.model.dictionary.store import width_for
from stream_sfm.model.ensemble import first_weights
from stream_sfm.model.guard.cusum import GIVEN, PREDICTED
from stream_sfm.model.guard.stored import ALL, StoredRecord
from stream_sfm.model.heads.feature_sets import FEATURE_SETS
from stream_sfm.model.heads.registry import layout_of
from stream_sfm.model.model import Model
from stream_sfm.model.objectives.registry import OBJECTIVES
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import ABSENT, AGE, BIAS_SQUARES, MASS, PATTERNS, RECORDS, Weights
from stream_sfm.records.fields import Fields
from stream_sfm.records.values import checked_weight
from stream_sfm.support.compiled import Array

LARGEST = 1e30  # far above anything learned, and far below overflow in float32
_LARGEST_IN_TASK = 1e210  # a regression keeps the square of a target there
LARGEST_COUNT = 1 << 62
_SIDE_BY_SIDE = 64

Header = dict[str, Any]
Arrays = dict[str, Array]


@dataclasses.dataclass
class Description:
    """What kind of model it is: the part of the header that a model and its changes share."""

    settings: Settings
    fields: Fields
    classes: list[Any]
    estimate: BetaEstimate
    vector_lengths: list[int]
    restarts: int
    feature_set: int

    @classmethod
    def of(cls, model: Model) -> "Description":
        return cls(
            settings=model.settings,
            fields=model.fields,
            classes=list(model.classes),
            estimate=model.estimate,
            vector_lengths=model.vector_lengths,
            restarts=model.restarts,
            feature_set=model.feature_set,
        )

    @property
    def columns(self) -> int:
        """The number of scores that each head gives."""
        return OBJECTIVES[self.settings.task].columns or len(self.classes)

    def stored(self) -> Header:
        return {
            "hash_scheme": HASH_SCHEME,
            "settings": dataclasses.asdict(self.settings),
            "fields": dataclasses.asdict(self.fields),
            "classes": self.classes,
            "beta_estimate": dataclasses.astuple(self.estimate),
            "vector_lengths": self.vector_lengths,
            "restarts": self.restarts,
            "feature_set": self.feature_set,
        }

    @classmethod
    def checked(cls, header: Header) -> "Description":
        settings = Settings(**header["settings"])
        fields = Fields(**header["fields"])
        classes = header["classes"]
        estimate = BetaEstimate(*header["beta_estimate"])
        most = 0 if OBJECTIVES[settings.task].columns else settings.max_classes
        expect(settings.encoder_digest or not settings.encoder, "encoder_digest")
        expect(type(classes) is list, "classes")
        expect(all(isinstance(label, str | int | float) for label in classes), "classes")
        expect(len(set(classes)) == len(classes) <= most, "classes")
        expect(estimate.records in range(SAMPLE + 1) and 0 <= estimate.size < 1e12, "beta")
        lengths = [count(length, "vector_lengths") for length in header["vector_lengths"]]
        expect(len(lengths) == len(fields.vectors), "vector_lengths")
        restarts = count(header["restarts"], "restarts")
        feature_set = count(header["feature_set"], "feature_set")
        expect(feature_set in FEATURE_SETS, "feature_set")
        return cls(settings, fields, classes, estimate, lengths, restarts, feature_set)


@contextmanager
def as_corruption(name: str) -> Iterator[None]:
    """Report whatever goes wrong with what was read as damage to `name`."""
    try:
        yield
    except ModelFileError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ModelFileError(f"{name}: corrupt (invalid contents: {error!s:.200})") from None


def check_scheme(header: Header, name: str) -> None:
    """Refuse data whose fingerprints mean other patterns than they do here."""
    scheme = header.get("hash_scheme")
    if scheme != HASH_SCHEME:
        raise NewerFormatError(
            f"{name}: made with the hash scheme {scheme!r:.60}, not with {HASH_SCHEME!r}"
        )


def expect(condition: object, part: str) -> None:
    """Fail a check of the key or array named `part`, unless `condition` holds."""
    if not condition:
        raise ValueError(part)


def count(value: Any, part: str, low: int = 0) -> int:
    """A stored whole number, checked."""
    expect(type(value) is int and low <= value < LARGEST_COUNT, part)
    return int(value)


def within(array: Array, low: float = -LARGEST, high: float = LARGEST) -> bool:
    """Whether all values are from `low` to `high`, and none is NaN."""
    return bool(low <= array.min(initial=0) and array.max(initial=0) <= high)


def checked_array(arrays: Arrays, part: str, dtype: Any, shape: tuple[int, ...]) -> Array:
    array = arrays[part]
    expect(array.dtype == dtype and array.shape == shape and within(array), part)
    return array


def stored_counts(counts: Counter[int], classes: int) -> list[int]:
    """Counts by class as a list, with that of ALL first."""
    return [counts[k] for k in range(ALL, classes)]


def checked_counts(stored: Any, classes: int) -> Counter[int]:
    counts = (count(value, "bypassed", -LARGEST_COUNT) for value in stored)
    return Counter(dict(zip(range(ALL, classes), counts, strict=True)))


def checked_records(stored: Sequence[Any], about: Description) -> list[StoredRecord]:
    """Stored records, checked as a caller's would be."""
    objective = OBJECTIVES[about.settings.task]
    records = [
        StoredRecord(text, objective.checked(objective.restored(label)), checked_weight(weight))
        for text, label, weight in stored
    ]
    expect(all(type(record.text) is str and record.weight for record in records), "records")
    unpacked = [about.fields.unpack(record.text) for record in records]
    input_checks.vector_lengths(about.fields, unpacked, about.vector_lengths)
    return records


def checked_weights(arrays: Arrays, about: Description) -> Weights:
    """All that is learned outside the dictionary, checked against the shapes of a new model's."""
    settings = about.settings
    dense_heads = len(layout_of(settings, about.fields, about.feature_set).dense)
    shape = dense_heads, width_for(about.columns), settings.dim
    expect(arrays["dense"].shape == shape, "dense")  # before anything that large is allocated
    blank = first_weights(settings, about.fields, about.feature_set, about.columns)
    for part, like in blank._asdict().items():
        array = arrays[part]
        largest = _LARGEST_IN_TASK if part == "task" else LARGEST
        expect((array.shape, array.dtype) == (like.shape, like.dtype), part)
        expect(within(array, -largest, largest), part)
    weights = Weights(*(arrays[part] for part in Weights._fields))
    sums = weights.classes[:, [RECORDS, MASS, BIAS_SQUARES, PATTERNS, AGE]]
    expect(within(sums, 0) and not weights.classes[about.columns :].any(), "classes")
    expect(within(weights.dense_totals, 0) and within(weights.totals, 0), "totals")
    expect(max(weights.totals[RECORDS], sums[:, RECORDS].max()) < LARGEST_COUNT, "totals")
    expect(within(weights.dense_moments[:, 1], 0), "dense_moments")
    expect(within(weights.lessons, 0), "lessons")
    expect(all(map(OBJECTIVES[settings.task].is_possible, weights.task)), "task")
    latest_classes = weights.watch[[GIVEN, PREDICTED]]
    expect(within(latest_classes, ABSENT, max(about.columns - 1, 0)), "watch")
    return weights


def stored_entries(entries: Entries) -> Arrays:
    rows, starts, spellings = entries
    return {"rows": rows.view(np.uint32), "spelling_starts": starts, "spellings": spellings}


def checked_entries(arrays: Arrays, payload: int, floats: int) -> Entries:
    """A stored dictionary, checked.

    Of a row's `payload` words, the first `floats` are a sum of squares, weights and counts.
    """
    rows = arrays["rows"]
    starts = arrays["spelling_starts"]
    spellings = arrays["spellings"]
    columns = 2 * math.ceil((PAYLOAD + payload) / 2)
    expect(rows.dtype == np.uint32 and rows.shape[1:] == (columns,) and len(rows), "rows")
    expect(starts.dtype == np.uint32 and starts.shape == (len(rows) + 1,), "spelling_starts")
    expect(spellings.dtype == np.uint8 and spellings.shape == (starts[-1],), "spellings")
    # Unsigned, so a step backwards is a huge length.
    lengths = np.diff(starts)
    expect(not starts[:2].any() and lengths.max() <= LONGEST_SPELLING, "spelling_starts")
    expect(lengths.sum(dtype=np.uint64) == len(spellings), "spelling_starts")
    extremes = _extreme_rows(rows.view(np.float32))[:, PAYLOAD : PAYLOAD + floats]
    expect(not rows[0].any() and rows[1:, FREQUENCY].all() and within(extremes), "rows")
    squares = extremes[:, :1]
    counts = extremes[:, (floats + 1) // 2 :]
    expect(within(squares, 0) and within(counts, 0), "rows")
    return Entries(rows.view(np.uint64), starts, spellings)


def _extreme_rows(rows: Array) -> Array:
    """A few rows that hold each column's least and greatest value, and a NaN if it has one.

    numpy is slow along narrow rows, so many are first laid side by side.
    """
    whole = len(rows) // _SIDE_BY_SIDE * _SIDE_BY_SIDE
    if not whole:
        return rows
    wide = rows[:whole].reshape(-1, _SIDE_BY_SIDE, rows.shape[1])
    with np.errstate(invalid="ignore"):  # a fingerprint can look like any float
        return np.concatenate([wide.min(axis=0), wide.max(axis=0), rows[whole:]])
