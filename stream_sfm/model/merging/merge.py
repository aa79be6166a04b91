"""Joining whole models, and passing on what a worker has learned to the model that it shares."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

from stream_sfm.errors import StreamSFMError
from stream_sfm.model import input_checks
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.stored import ALL, learned_counts
from stream_sfm.model.merging import journal
from stream_sfm.model.merging.absorb import (
    LEAST_BLEND_SHARE,
    Rule,
    absorb,
    averaged,
    averaged_by_overlap,
)
from stream_sfm.model.merging.changes import Changes, Difference, difference
from stream_sfm.model.model import Model
from stream_sfm.model.settings import CHANGEABLE, Settings
from stream_sfm.model.state import RECORDS
from stream_sfm.model.storage import model_file
from stream_sfm.model.storage.contents import Description
from stream_sfm.records.block import Label
from stream_sfm.support.compiled import Array

_Mismatch = tuple[str, object, object]  # what differs between two models, and how in each


def merge_models(models: Sequence[Model], names: Sequence[str]) -> Model:
    """A new model with all that `models` have learned. Errors call them by `names`.

    If one is in an episode, the merged model carries it on, with the fresh models merged too.
    """
    if not models:
        raise StreamSFMError("there are no models to merge")
    largest = max(range(len(models)), key=lambda i: models[i].records_learned)
    lead = models[largest]
    merged = Model(lead.settings, lead.fields, lead.feature_set)
    merged.estimate = lead.estimate
    for model, name in zip(models, names, strict=True):
        _check_alike(merged, names[largest], Description.of(model), model.records_learned, name)
        merged.vector_lengths = list(map(max, merged.vector_lengths, model.vector_lengths))
    others = list(models)
    in_episode = [i for i, model in enumerate(models) if model.in_episode]
    if in_episode:
        vector_lengths = merged.vector_lengths
        merged = others.pop(in_episode[0]).copy()
        merged.estimate = lead.estimate
        merged.vector_lengths = vector_lengths
    merged.input_layout = lead.input_layout
    # Another feature set goes last: it borrows the SFM head's moments, which must be there by then.
    for model in sorted(others, key=lambda one: one.feature_set != merged.feature_set):
        _merge_into(merged, model)
    merged.guard.fit_budget()
    return merged


def _merge_into(merged: Model, model: Model) -> None:
    """Add all that `model` has learned to `merged`."""
    guard = merged.guard
    with model.lock:
        learned = changes_since(model, None)
        learned.about.restarts = merged.restarts
        _fit_features(learned.difference, model.guard.trusted, guard.trusted)
        columns = take_in(merged, learned, averaged, 0)
        contest = model.guard.contest
        if contest and guard.contest:
            fresh = difference(contest.fresh)
            _fit_features(fresh, contest.fresh, guard.contest.fresh)
            absorb(guard.contest.fresh, fresh, columns, averaged, 0)
        unlearned = model.guard.contradicting.copy()
        if model.in_episode:
            unlearned.update(model.guard.reader.counts(model.guard.held))
        guard.count_discards(model.guard.discarded, _renumbered(unlearned, columns))


def _fit_features(learned: Difference, source: Ensemble, target: Ensemble) -> None:
    """The SFM head's weights mean nothing in another feature set, so the target keeps its own."""
    if source.feature_set != target.feature_set and "sfm" in source.settings.heads:
        learned.weights.dense[0] = 0
        learned.weights.dense_totals[0] = 0
        learned.weights.dense_moments[0] = target.weights.dense_moments[0]


def changes(local: Model, base: Model) -> bytes:
    """What `local`, once a copy of `base`, has learned since.

    Around suspect labels that is its journal: the shared model must judge those labels for itself.
    """
    with local.lock, base.lock:
        disturbed = _met_episode(local, base) or not base.guard.calm or not local.guard.calm
        records = _journal_since(local, base) if disturbed else None
        return records or changes_since(local, base).to_bytes()


def short_journal(local: Model, base: Model) -> bytes | None:
    """The records that `local`, once a copy of `base`, has learned since; None if they are many.

    A few records are far smaller than their changes, and need no averaging.
    """
    with local.lock, base.lock:
        return _journal_since(local, base) if journal.is_short(local) else None


def _journal_since(local: Model, base: Model) -> bytes | None:
    """The journal of `local`, unless it lacks some of what was learned since `base`."""
    listed = sum(len(block.records) for block in local.journal or ())
    if listed != local.records_learned - base.records_learned:
        return None
    return journal.journal_bytes(local, local.episodes if _met_episode(local, base) else None)


def _met_episode(local: Model, base: Model) -> bool:
    return base.in_episode or local.episodes != base.episodes


def changes_since(local: Model, base: Model | None) -> Changes:
    """The differences of `local` from `base`; with no base, all that it has learned."""
    guard = local.guard
    # After a switch, the trusted ensemble does not stem from the base's.
    related = base is not None and base.restarts == local.restarts
    learned = difference(guard.trusted, base.guard.trusted if base and related else None)
    held = list(guard.held)
    if local.in_episode or (base and not base.guard.calm):
        held = []  # they are only counted
    bypassed = Counter(guard.bypassed)
    if base:
        bypassed.subtract(base.guard.bypassed)
        if not related:
            bypassed.subtract(learned_counts(base.guard.trusted))
    bypassed.subtract(guard.reader.counts(held))
    return Changes(Description.of(local), learned, bypassed, held)


def apply_changes(shared: Model, data: bytes | memoryview, name: str) -> None:
    """Add what `changes` gave, all or nothing. `shared` may have moved on since their base."""
    if data[: len(journal.MAGIC)] == journal.MAGIC:
        journal.relearn(shared, data, name)
        return
    learned = Changes.from_bytes(data, name)
    records = learned.difference.weights.totals[RECORDS]
    _check_alike(shared, "the shared model", learned.about, records, name)
    take_in(shared, learned, averaged_by_overlap, LEAST_BLEND_SHARE)


def warm_up_merging() -> None:
    """Compile or load its kernels now, and not while other workers wait for an exchange."""
    for classes in (2, 10):  # with cells in the rows, and in an arena
        local = Model(Settings(beta=1.0))
        shared = local.copy()
        local.run(list("abcdefghij")[:classes], range(classes))
        apply_changes(shared, changes(local, shared), "a sample")
        model_file.from_bytes(model_file.to_bytes(local))


def _check_alike(
    model: Model, name: str, other: Description, records: int, other_name: str
) -> None:
    """Refuse to merge another that has learned `records` records in a different way."""
    differing = (
        _differing_fields(model, other)
        or _differing_setting(model, other, records)
        or _differing_vector(model, other)
    )
    if differing:
        what, own, theirs = differing
        raise StreamSFMError(
            f"cannot merge: {what} is {own} in {name} but {theirs} in {other_name}; "
            "train them alike"
        )


def _differing_fields(model: Model, other: Description) -> _Mismatch | None:
    if model.fields == other.fields or (model.fields.plain and other.fields.plain):
        return None
    return "the record", f"({model.fields})", f"({other.fields})"


def _differing_setting(model: Model, other: Description, records: int) -> _Mismatch | None:
    """An automatic beta counts as the value that it came to, where any head has used it."""
    beta = model.current_beta
    other_beta = beta
    if records and any(head.endswith("sfm") for head in other.settings.heads):
        other_beta = other.settings.beta or other.estimate.beta
    changeable = {setting: getattr(model.settings, setting) for setting in CHANGEABLE}
    own = dataclasses.replace(model.settings, beta=beta)
    return own.difference(dataclasses.replace(other.settings, beta=other_beta, **changeable))


def _differing_vector(model: Model, other: Description) -> _Mismatch | None:
    for field, own, theirs in zip(
        model.fields.vectors, model.vector_lengths, other.vector_lengths, strict=False
    ):
        if own and theirs and own != theirs:
            return f"the length of {field}", own, theirs
    return None


def take_in(shared: Model, learned: Changes, rule: Rule, least_blend_share: float) -> Array:
    """Add another model's changes, and return the number in `shared` of each of its classes."""
    about = learned.about
    guard = shared.guard
    with shared.lock:
        _check_room(shared, learned)
        columns = shared.add_classes(about.classes)
        shared.vector_lengths = list(map(max, shared.vector_lengths, about.vector_lengths))
        if about.restarts > shared.restarts:
            guard.catch_up_with_switches(about.restarts, shared.current_beta)
        counts = Counter(learned.bypassed)
        if about.restarts == shared.restarts:
            absorb(guard.trusted, learned.difference, columns, rule, least_blend_share)
        else:  # what was learned for a model that has since been replaced is only counted
            change = learned.difference.weights
            counts[ALL] += int(change.totals[RECORDS])
            for k in range(len(about.classes)):
                counts[k] += int(change.classes[k, RECORDS])
        guard.count_bypassed(_renumbered(counts, columns))
        if learned.held:
            shared.add_classes(_new_classes(shared, learned))
            guard.hold_too(learned.held, shared.current_beta)
        guard.fit_budget()
        return columns


def _renumbered(counts: Counter[int], columns: Array) -> Counter[int]:
    """Another model's counts by class, under the numbers that its classes have here."""
    renumbered: Counter[int] = Counter()
    for k, count in counts.items():
        renumbered[ALL if k == ALL else int(columns[k])] += count
    return renumbered


def _new_classes(shared: Model, learned: Changes) -> list[Label]:
    """The classes of the held labels, as far as `shared` does not know them by those names."""
    labels = [record.label for record in learned.held]
    return input_checks.checked_labels(shared.objective, labels, shared.numbers)[1]


def _check_room(shared: Model, learned: Changes) -> None:
    """Fail, before anything has changed, if the records or classes are past the model's limits."""
    settings = shared.settings
    records = shared.guard.reader.records(learned.held)
    input_checks.checked_columns(shared.fields, records, settings.max_length)
    named = learned.about.classes + _new_classes(shared, learned)
    input_checks.numbered(shared.classes, named, settings.max_classes)
