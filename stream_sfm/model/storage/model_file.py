"""Models as files and bytes. docs/formats.md lists what they hold."""

import dataclasses
import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_sfm.errors import ModelFileError, StreamSFMError
from stream_sfm.model.dictionary.cells import Cells
from stream_sfm.model.dictionary.store import payload_for
from stream_sfm.model.dictionary.transfer import is_sound
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.episode import Episode
from stream_sfm.model.guard.guard import MOST_HELD
from stream_sfm.model.heads.feature_sets import FEATURE_SETS
from stream_sfm.model.model import Model
from stream_sfm.model.storage import contents, format1, format2
from stream_sfm.model.storage.container import Readable, Writable, read_versioned, write_container
from stream_sfm.model.storage.contents import Arrays, Description, Header, count, expect
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.support.atomic import atomic_write

MAGIC = b"\x89SFMmodl"
_FRESH = "fresh."

Path = str | os.PathLike[str]


def save(model: Model, path: Path) -> None:
    with atomic_write(path) as file:
        write(model, file)


def load(path: Path) -> Model:
    name = os.fspath(path)
    with open(path, "rb") as file:
        model = read(file, name)
        if file.read(1):
            raise ModelFileError(f"{name}: corrupt (there is data after the model's end)")
    return model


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


def write(model: Model, file: Writable) -> None:
    with model.lock:
        write_container(file, MAGIC, *stored(model))


def stored(model: Model) -> tuple[Header, Arrays]:
    """The arrays are the model's own, so hold its lock."""
    guard = model.guard
    header = Description.of(model).stored() | {
        "episodes": guard.episodes,
        "discarded": guard.discarded,
        "contradicting": guard.contradicting,
        "bypassed": contents.stored_counts(guard.bypassed, len(model.classes)),
        "held": guard.held,
        "feature_set": model.feature_set,
        "input_layout": model.input_layout.stored(),
    }
    arrays = _stored_ensemble(guard.trusted)
    if episode := guard.episode:
        header |= {"fresh_budget": episode.fresh.budget, "age": episode.age}
        arrays |= {_FRESH + part: array for part, array in _stored_ensemble(episode.fresh).items()}
        arrays |= {"mixture": episode.weights, "losses": episode.losses, "table": episode.table}
    return header, arrays


def _stored_ensemble(ensemble: Ensemble) -> Arrays:
    entries, arena = ensemble.store.contents()
    if ensemble.store.has_arena:
        ensemble.refresh()
    return ensemble.weights._asdict() | contents.stored_entries(entries) | {"arena": arena}


def read(file: Readable, name: str) -> Model:
    version, header, arrays = read_versioned(file, MAGIC, name)
    contents.check_scheme(header, name)
    with contents.as_corruption(name):
        if version <= 1:
            header, arrays = format1.migrated_model(header, arrays)
        if version <= 2:
            header, arrays = format2.migrated_model(header, arrays)
        return _model(header, arrays)


def _model(header: Header, arrays: Arrays) -> Model:
    about = Description.checked(header)
    feature_set = count(header["feature_set"], "feature_set")
    expect(feature_set in FEATURE_SETS, "feature_set")
    trusted = _ensemble(arrays, about, feature_set, about.settings.memory_mb << 20)
    model = Model(about.settings, about.fields)
    model.input_layout = InputLayout.from_stored(header["input_layout"])
    model.set_classes(about.classes)
    model.estimate, model.vector_lengths = about.estimate, about.vector_lengths
    guard = model.guard
    guard.trusted, guard.switches = trusted, about.restarts
    for part in ("episodes", "discarded", "contradicting"):
        setattr(guard, part, count(header[part], part))
    guard.bypassed = contents.checked_counts(header["bypassed"], len(about.classes))
    guard.held = contents.checked_records(header["held"], about)
    expect(len(guard.held) <= MOST_HELD and model.records_learned >= 0, "held")
    model.add_classes(
        [one for _, label, _ in guard.held for one in model.objective.classes_in(label)]
    )
    expect(len(model.classes) == len(about.classes), "held")
    if "fresh_budget" in header:
        expect(guard.contradicting and 0 < header["fresh_budget"] <= trusted.budget, "episode")
        guard.episode = _episode(header, arrays, about)
        trusted.shrink()
    return model


def _episode(header: Header, arrays: Arrays, about: Description) -> Episode:
    own = {part.removeprefix(_FRESH): a for part, a in arrays.items() if part.startswith(_FRESH)}
    weights, losses = (contents.checked_array(arrays, p, "f8", (3,)) for p in ("mixture", "losses"))
    table = contents.checked_array(arrays, "table", "f4", (len(arrays["table"]),) * 2)
    expect(weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6, "mixture")
    expect(len(table) <= about.columns and contents.within(table, 0), "table")
    fresh = _ensemble(
        own, about, header["feature_set"], count(header["fresh_budget"], "fresh_budget")
    )
    return Episode(fresh, count(header["age"], "age"), weights, losses, table)


def _ensemble(arrays: Arrays, about: Description, feature_set: int, budget: int) -> Ensemble:
    weights = contents.checked_weights(arrays, about)
    ensemble = Ensemble(about.settings, about.fields, feature_set, budget, about.columns)
    store, arena = ensemble.store, arrays["arena"]
    payload = payload_for(store.width)
    entries = contents.checked_entries(arrays, payload, 1 if store.has_arena else payload)
    expect(store.dictionary.fits(entries), "its dictionary is larger than its memory_mb")
    expect(arena.dtype == np.uint32 and arena.ndim == 1, "arena")
    if store.has_arena:
        rows, used = entries.keys.view(np.uint32), np.zeros(2, np.int64)
        cells = Cells(rows, arena, arena.view(np.float32), used, store.width)
        expect(is_sound(cells, ensemble.classes, contents.LARGEST), "arena")
    store.restore(entries, arena if store.has_arena else np.zeros(0, np.uint32))
    ensemble.weights = weights
    ensemble.refresh()
    return ensemble
