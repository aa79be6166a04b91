"""Models as files and bytes. Whatever is read is checked before compiled code can see it."""

import copy
import dataclasses
import io
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_sfm.embed.dictionary import Dictionary
from stream_sfm.embed.hashing import HASH_SCHEME
from stream_sfm.embed.spelling import LONGEST_SPELLING
from stream_sfm.embed.table import FREQUENCY, PAYLOAD, Entries
from stream_sfm.errors import ModelFileError, StreamSFMError
from stream_sfm.model import state
from stream_sfm.model.beta import SAMPLE, BetaEstimate
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage.container import Readable, Writable, read_container, write_container
from stream_sfm.support.atomic import atomic_write
from stream_sfm.support.compiled import Array

MAGIC = b"\x89SFMmodl"
_LARGEST = 1e30  # far above anything learned, and far below overflow in float32
_SIDE_BY_SIDE = 64

Path = str | os.PathLike[str]


def save(model: Model, path: Path, extra: Mapping[str, Any] | None = None) -> None:
    with atomic_write(path) as file:
        write(model, file, extra)


def load(path: Path) -> Model:
    return load_with_header(path)[0]


def load_with_header(path: Path) -> tuple[Model, dict[str, Any]]:
    name = os.fspath(path)
    with open(path, "rb") as file:
        header, arrays = read_container(file, MAGIC, name)
        if file.read(1):
            raise ModelFileError(f"{name}: corrupt (there is data after the model's end)")
    return _build(header, arrays, name), header


def load_with(path: Path, given: Mapping[str, Any]) -> Model:
    model = load(path)
    check_settings(model, given, os.fspath(path))
    return model


def check_settings(model: Model, given: Mapping[str, Any], name: str) -> None:
    """Refuse settings that contradict those of a model that exists."""
    own = model.settings
    if given.get("beta") is not None:
        own = dataclasses.replace(own, beta=model.beta)
    if difference := own.difference(dataclasses.replace(own, **given)):
        setting, has, wanted = difference
        raise StreamSFMError(
            f"{name} was made with {setting} {has}, which cannot be changed to {wanted}"
        )


def to_bytes(model: Model) -> bytes:
    buffer = io.BytesIO()
    write(model, buffer)
    return buffer.getvalue()


def from_bytes(data: bytes, name: str = "the model") -> Model:
    return read(io.BytesIO(data), name)


def write(model: Model, file: Writable, extra: Mapping[str, Any] | None = None) -> None:
    with model.lock:
        header, arrays = Contents.of(model).stored()
        write_container(file, MAGIC, {**header, **(extra or {})}, arrays)


def read(file: Readable, name: str) -> Model:
    return _build(*read_container(file, MAGIC, name), name)


@dataclasses.dataclass
class Contents:
    """All that is stored of a model, or of the changes to one."""

    settings: Settings
    classes: list[Any]
    estimate: BetaEstimate
    restarts: int
    weights: state.Weights
    entries: Entries

    @classmethod
    def of(cls, model: Model) -> "Contents":
        """The arrays are the model's own, so hold its lock."""
        learned = model.estimate, model.restarts, model.weights, model.dictionary.entries()
        return cls(model.settings, list(model.classes), *learned)

    @classmethod
    def frozen(cls, model: Model) -> "Contents":
        """Quicker than `Model.copy`, which also has to index the labels."""
        with model.lock:
            return copy.deepcopy(cls.of(model))

    def to_model(self) -> Model:
        return Model.holding(**vars(self))

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header = {
            "hash_scheme": HASH_SCHEME,
            "settings": dataclasses.asdict(self.settings),
            "classes": self.classes,
            "beta_estimate": self.estimate,
            "restarts": self.restarts,
        }
        return header, self.weights._asdict() | {
            "rows": self.entries.keys.view(np.uint32),
            "spelling_starts": self.entries.spelling_starts,
            "spellings": self.entries.spellings,
        }


def check_contents(header: dict[str, Any], arrays: dict[str, Array], name: str) -> Contents:
    if (scheme := header.get("hash_scheme")) != HASH_SCHEME:
        raise ModelFileError(
            f"{name}: made with the hash scheme {scheme!r:.60}, not with {HASH_SCHEME!r}"
        )
    try:
        settings = Settings(**header["settings"])
        classes, restarts = header["classes"], header["restarts"]
        _expect(
            type(classes) is list
            and all(isinstance(label, str | int) for label in classes)
            and len(set(classes)) == len(classes) <= settings.max_classes,
            "classes",
        )
        estimate = BetaEstimate(*header["beta_estimate"])
        _expect(estimate.records in range(SAMPLE + 1) and 0 <= estimate.size < 1e12, "beta")
        _expect(type(restarts) is int and 0 <= restarts < 1 << 62, "restarts")
        width = state.width_for(len(classes))
        weights = _checked_weights(arrays, settings, len(classes))
        entries = _checked_entries(arrays, state.payload_for(settings, width))
    except (KeyError, TypeError, ValueError) as error:
        raise ModelFileError(f"{name}: corrupt (invalid contents: {error!s:.200})") from None
    return Contents(settings, classes, estimate, restarts, weights, entries)


def _build(header: dict[str, Any], arrays: dict[str, Array], name: str) -> Model:
    contents = check_contents(header, arrays, name)
    settings, width = contents.settings, len(contents.weights.classes)
    room = Dictionary(state.dictionary_budget(settings, width), state.payload_for(settings, width))
    if not room.fits(contents.entries):
        raise ModelFileError(f"{name}: corrupt (its dictionary is larger than its memory_mb)")
    return contents.to_model()


def _expect(condition: object, part: str) -> None:
    if not condition:
        raise ValueError(part)


def within(array: Array, low: float = -_LARGEST) -> bool:
    """False for NaN too."""
    return bool(low <= array.min(initial=0) and array.max(initial=0) <= _LARGEST)


def _checked_weights(arrays: dict[str, Array], settings: Settings, classes: int) -> state.Weights:
    width = state.width_for(classes)
    shape = len(settings.dense_heads), width, settings.dim
    _expect(arrays["dense"].shape == shape, "dense")  # before anything that large is allocated
    for part, like in state.new_weights(settings, width)._asdict().items():
        array = arrays[part]
        _expect((array.shape, array.dtype) == (like.shape, like.dtype) and within(array), part)
    weights = state.Weights(*(arrays[part] for part in state.Weights._fields))
    sums = weights.classes[:, [state.RECORDS, state.MASS, state.BIAS_SQUARES]]
    _expect(within(sums, 0) and not weights.classes[classes:].any(), "classes")
    _expect(within(weights.dense_totals, 0), "dense_totals")
    _expect(within(weights.dense_moments[:, 1], 0), "dense_moments")
    return weights


def _checked_entries(arrays: dict[str, Array], payload: int) -> Entries:
    rows, starts, spellings = arrays["rows"], arrays["spelling_starts"], arrays["spellings"]
    columns = 2 * math.ceil((PAYLOAD + payload) / 2)
    _expect(rows.dtype == np.uint32 and rows.shape[1:] == (columns,) and len(rows), "rows")
    _expect(starts.dtype == np.uint32 and starts.shape == (len(rows) + 1,), "spelling_starts")
    _expect(spellings.dtype == np.uint8 and spellings.shape == (starts[-1],), "spellings")
    # Unsigned, so a step backwards is a huge length.
    lengths = np.diff(starts)
    _expect(not starts[:2].any() and lengths.max() <= LONGEST_SPELLING, "spelling_starts")
    _expect(lengths.sum(dtype=np.uint64) == len(spellings), "spelling_starts")
    extremes = _extreme_rows(rows.view(np.float32))[:, PAYLOAD:]
    _expect(not rows[0].any() and rows[1:, FREQUENCY].all() and within(extremes), "rows")
    _expect(within(extremes[:, :1], 0) and within(extremes[:, (payload + 1) // 2 :], 0), "rows")
    return Entries(rows.view(np.uint64), starts, spellings)


def _extreme_rows(rows: Array) -> Array:
    """A few rows that hold each column's least and greatest value, and a NaN if it has one.

    numpy is slow along narrow rows, so many are first laid side by side.
    """
    whole = len(rows) // _SIDE_BY_SIDE * _SIDE_BY_SIDE
    if not whole:
        return rows
    wide = rows[:whole].reshape(-1, _SIDE_BY_SIDE, rows.shape[1])
    with np.errstate(invalid="ignore"):  # a label can look like any float
        return np.concatenate([wide.min(axis=0), wide.max(axis=0), rows[whole:]])
