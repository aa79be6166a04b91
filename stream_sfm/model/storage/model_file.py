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
from stream_sfm.model.encoder.encoder import replace_settings
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.contest import Contest
from stream_sfm.model.guard.cusum import CERTAIN
from stream_sfm.model.guard.guard import MOST_HELD, Guard
from stream_sfm.model.guard.inquiry import Inquiry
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
    """Write a model file, whole or not at all."""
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
    """Load a model with the `given` min_probability. Other settings must not contradict it."""
    model = load(path)
    if "min_probability" in given:  # it plays no part in learning
        wanted = given["min_probability"]
        model.settings = dataclasses.replace(model.settings, min_probability=wanted)
    check_settings(model, given, os.fspath(path))
    return model


def check_settings(model: Model, given: Mapping[str, Any], name: str) -> None:
    """Refuse settings that contradict those of a model that exists."""
    own = model.settings
    if given.get("beta") is not None:
        own = dataclasses.replace(own, beta=model.beta)
    difference = own.difference(replace_settings(own, given))
    if difference:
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
    """What a model file holds. The arrays are the model's own, so hold its lock."""
    guard = model.guard
    header = Description.of(model).stored() | {
        "episodes": guard.episodes,
        "discarded": guard.discarded,
        "contradicting": contents.stored_counts(guard.contradicting, len(model.classes)),
        "on_appeal": guard.on_appeal,
        "inquiry": dataclasses.astuple(guard.inquiry),
        "suspect_classes": guard.suspect_classes,
        "bypassed": contents.stored_counts(guard.bypassed, len(model.classes)),
        "held": guard.held,
        "input_layout": model.input_layout.stored(),
    }
    arrays = _stored_ensemble(guard.trusted)
    contest = guard.contest
    if contest:
        header |= {"fresh_budget": contest.fresh.budget, "age": contest.age}
        arrays |= {_FRESH + part: array for part, array in _stored_ensemble(contest.fresh).items()}
        arrays |= {"mixture": contest.weights, "losses": contest.losses, "table": contest.table}
    return header, arrays


def _stored_ensemble(ensemble: Ensemble) -> Arrays:
    entries, arena = ensemble.store.contents()
    if ensemble.store.has_arena:
        ensemble.refresh()
    return ensemble.weights._asdict() | contents.stored_entries(entries) | {"arena": arena}


def read(file: Readable, name: str) -> Model:
    """Read one model of any format, and no further. Errors call it by `name`."""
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
    trusted = _ensemble(arrays, about, about.settings.memory_mb << 20)
    model = Model(about.settings, about.fields)
    model.input_layout = InputLayout.from_stored(header["input_layout"])
    model.set_classes(about.classes)
    model.estimate = about.estimate
    model.vector_lengths = about.vector_lengths
    contradicting = contents.checked_counts(header["contradicting"], len(about.classes))
    expect(min(contradicting.values()) >= 0, "contradicting")
    suspect_classes = [count(k, "suspect_classes") for k in header["suspect_classes"]]
    expect(all(k < len(about.classes) for k in suspect_classes), "suspect_classes")
    model.guard = Guard(
        trusted=trusted,
        numbers=model.numbers,
        held=contents.checked_records(header["held"], about),
        contradicting=contradicting,
        on_appeal=contents.checked_records(header["on_appeal"], about),
        inquiry=_inquiry(*header["inquiry"]),
        suspect_classes=suspect_classes,
        contest=_contest(header, arrays, about) if "fresh_budget" in header else None,
        episodes=count(header["episodes"], "episodes"),
        switches=about.restarts,
        discarded=count(header["discarded"], "discarded"),
        bypassed=contents.checked_counts(header["bypassed"], len(about.classes)),
    )
    _check_held(model)
    if model.guard.contest:
        expect(model.in_episode, "episode")
        trusted.shrink()
    return model


def _inquiry(evidence: Any, labels: Any, last_suspect: Any, excess_misses: Any) -> Inquiry:
    expect(0 <= evidence <= CERTAIN, "inquiry")
    return Inquiry(
        float(evidence),
        count(labels, "inquiry"),
        count(last_suspect, "inquiry"),
        count(excess_misses, "inquiry", low=-contents.LARGEST_COUNT),
    )


def _check_held(model: Model) -> None:
    """The labels that are held must be of the model's classes, though perhaps spelled otherwise."""
    held = model.guard.held + model.guard.on_appeal
    expect(len(model.guard.held) <= MOST_HELD and model.records_learned >= 0, "held")
    named: list[Any] = []
    for record in held:
        named += model.objective.classes_in(record.label)
    classes = len(model.classes)
    model.add_classes(named)
    expect(len(model.classes) == classes, "held")


def _contest(header: Header, arrays: Arrays, about: Description) -> Contest:
    budget = count(header["fresh_budget"], "fresh_budget")
    expect(0 < budget <= about.settings.memory_mb << 20, "fresh_budget")
    weights = contents.checked_array(arrays, "mixture", "f8", (3,))
    expect(weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6, "mixture")
    losses = contents.checked_array(arrays, "losses", "f8", (3,))
    classes = len(arrays["table"])
    table = contents.checked_array(arrays, "table", "f4", (classes, classes))
    expect(classes <= about.columns and contents.within(table, 0), "table")
    own_arrays = {
        part.removeprefix(_FRESH): array
        for part, array in arrays.items()
        if part.startswith(_FRESH)
    }
    fresh = _ensemble(own_arrays, about, budget)
    return Contest(fresh, count(header["age"], "age"), weights, losses, table)


def _ensemble(arrays: Arrays, about: Description, budget: int) -> Ensemble:
    weights = contents.checked_weights(arrays, about)
    ensemble = Ensemble(about.settings, about.fields, about.feature_set, budget, about.columns)
    store = ensemble.store
    arena = arrays["arena"]
    payload = payload_for(store.width)
    entries = contents.checked_entries(arrays, payload, 1 if store.has_arena else payload)
    expect(store.dictionary.fits(entries), "its dictionary is larger than its memory_mb")
    expect(arena.dtype == np.uint32 and arena.ndim == 1, "arena")
    if store.has_arena:
        rows = entries.keys.view(np.uint32)
        used = np.zeros(2, np.int64)
        cells = Cells(rows, arena, arena.view(np.float32), used, store.width)
        expect(is_sound(cells, ensemble.classes, contents.LARGEST), "arena")
    store.restore(entries, arena if store.has_arena else np.zeros(0, np.uint32))
    ensemble.weights = weights
    ensemble.refresh()
    return ensemble
