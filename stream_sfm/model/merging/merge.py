"""Joining whole models, and passing on what a worker has learned to the model that it shares."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

from stream_sfm.errors import StreamSFMError
from stream_sfm.model import intake
from stream_sfm.model.ensemble import Ensemble, first_weights
from stream_sfm.model.guard.guard import ALL, learned_counts
from stream_sfm.model.guard.witness import SUSPECT, SUSPICION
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
from stream_sfm.support.compiled import Array


def merge_models(models: Sequence[Model], names: Sequence[str]) -> Model:
    """A new model with all that `models` have learned. Errors call them by `names`.

    If one is in an episode, the merged model carries it on, with the fresh models merged too.
    """
    if not models:
        raise StreamSFMError("there are no models to merge")
    lead = max(range(len(models)), key=lambda i: models[i].records_learned)
    carried = next((i for i, model in enumerate(models) if model.in_episode), None)
    merged = Model(models[lead].settings, models[lead].fields, models[lead].feature_set)
    merged.estimate = models[lead].estimate
    for model, name in zip(models, names, strict=True):
        _check_alike(merged, names[lead], Description.of(model), model.records_learned, name)
        merged.vector_lengths = list(map(max, merged.vector_lengths, model.vector_lengths))
    if carried is not None:
        known, merged = Description.of(merged), models[carried].copy()
        merged.estimate, merged.vector_lengths = known.estimate, known.vector_lengths
    merged.input_layout = models[lead].input_layout
    others = [model for i, model in enumerate(models) if i != carried]
    # Another feature set goes last: it borrows the SFM head's moments, which must be there by then.
    for model in sorted(others, key=lambda one: one.feature_set != merged.feature_set):
        _merge_into(merged, model)
    merged.guard.fit_budget()
    return merged


def _merge_into(merged: Model, model: Model) -> None:
    with model.lock:
        learned, episode, guard = changes_since(model, None), model.guard.episode, merged.guard
        learned.about.restarts = merged.restarts
        _fit_features(learned.difference, model.guard.trusted, guard.trusted)
        columns = take_in(merged, learned, averaged, 0)
        if episode and guard.episode:
            _fit_features(fresh := difference(episode.fresh), episode.fresh, guard.episode.fresh)
            absorb(guard.episode.fresh, fresh, columns, averaged, 0)
        guard.discarded += model.guard.discarded
        guard.contradicting += model.guard.contradicting


def _fit_features(learned: Difference, source: Ensemble, target: Ensemble) -> None:
    """The SFM head's weights mean nothing in another feature set, so the target keeps its own."""
    if source.feature_set != target.feature_set and "sfm" in source.settings.heads:
        learned.weights.dense[0] = learned.weights.dense_totals[0] = 0
        learned.weights.dense_moments[0] = target.weights.dense_moments[0]


def changes(local: Model, base: Model) -> bytes:
    """What `local`, once a copy of `base`, has learned since.

    Around an episode that is its journal: the shared model must judge those labels for itself.
    """
    with local.lock, base.lock:
        listed = sum(len(texts) for texts, _, _ in local.journal or ())
        disturbed = not base.guard.calm or local.episodes != base.episodes
        if disturbed and listed == local.records_learned - base.records_learned:
            return journal.journal_bytes(local)
        return changes_since(local, base).to_bytes()


def changes_since(local: Model, base: Model | None) -> Changes:
    guard, related = local.guard, base is not None and base.restarts == local.restarts
    learned = difference(guard.trusted, base.guard.trusted if base and related else None)
    held = [] if local.in_episode or (base and not base.guard.calm) else list(guard.held)
    bypassed = Counter(guard.bypassed)
    if base:
        bypassed.subtract(base.guard.bypassed)
        if not related:
            bypassed.subtract(learned_counts(base.guard.trusted))
    bypassed.subtract(guard.counts_of(held))
    return Changes(Description.of(local), learned, bypassed, held)


def apply_changes(shared: Model, data: bytes | memoryview, name: str) -> None:
    """All or nothing. `shared` may have taken in other changes since their base."""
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
        local, shared = (Model(Settings(beta=1.0)) for _ in range(2))
        local.run(list("abcdefghij")[:classes], range(classes))
        apply_changes(shared, changes(local, shared), "a sample")
        model_file.from_bytes(model_file.to_bytes(local))


def _check_alike(
    model: Model, name: str, other: Description, records: int, other_name: str
) -> None:
    """An automatic beta counts as the value that it came to, where any head has used it."""
    beta = model.current_beta
    used = records and any(head.endswith("sfm") for head in other.settings.heads)
    other_beta = (other.settings.beta or other.estimate.beta) if used else beta
    free = {setting: getattr(model.settings, setting) for setting in CHANGEABLE}
    mine = dataclasses.replace(model.settings, beta=beta)
    differing = mine.difference(dataclasses.replace(other.settings, beta=other_beta, **free))
    if model.fields != other.fields and not (model.fields.plain and other.fields.plain):
        differing = "the record", f"({model.fields})", f"({other.fields})"
    for field, own, theirs in zip(
        model.fields.vectors, model.vector_lengths, other.vector_lengths, strict=False
    ):
        if own and theirs and own != theirs:
            differing = differing or (f"the length of {field}", own, theirs)
    if differing:
        what, own, theirs = differing
        raise StreamSFMError(
            f"cannot merge: {what} is {own} in {name} but {theirs} in {other_name}; "
            "train them alike"
        )


def take_in(shared: Model, learned: Changes, rule: Rule, least_blend_share: float) -> Array:
    """Returns the number in `shared` of each of the other's classes."""
    about, guard, change = learned.about, shared.guard, learned.difference.weights
    with shared.lock:
        limit, labels = shared.settings.max_classes, [record.label for record in learned.held]
        intake.checked_columns(
            shared.fields, guard.records_of(learned.held), shared.settings.max_length
        )
        named = about.classes + intake.checked_labels(shared.objective, labels, shared.numbers)[1]
        intake.numbered(shared.classes, named, limit)  # or fail before anything has changed
        columns = shared.add_classes(about.classes)
        shared.vector_lengths = list(map(max, shared.vector_lengths, about.vector_lengths))
        if about.restarts > shared.restarts:
            guard.release(shared.current_beta)
            _restart(guard.trusted)
            guard.switches = about.restarts
        places = {ALL: ALL, **dict(enumerate(columns.tolist()[: len(about.classes)]))}
        counts = Counter(learned.bypassed)
        if about.restarts == shared.restarts:
            absorb(guard.trusted, learned.difference, columns, rule, least_blend_share)
        else:  # what was learned for a model that has since been replaced is only counted
            records = change.classes[: len(about.classes), RECORDS].astype(int).tolist()
            counts.update({ALL: int(change.totals[RECORDS]), **dict(enumerate(records))})
        for k, count in counts.items():
            guard.bypassed[places[k]] += count
        if learned.held:
            watch = guard.trusted.weights.watch
            watch[SUSPICION] = max(watch[SUSPICION], SUSPECT * (shared.settings.guard != "off"))
            journal.learn_quietly(shared, learned.held)
        guard.fit_budget()
        return columns


def _restart(ensemble: Ensemble) -> None:
    """Forget what the labels taught, but not how many there were, as release 0.1 did."""
    old = ensemble.weights
    ensemble.weights = first_weights(ensemble.settings, ensemble.fields, ensemble.classes)
    ensemble.weights.classes[:, RECORDS] = old.classes[:, RECORDS]
    ensemble.weights.totals[RECORDS] = old.totals[RECORDS]
    ensemble.store.clear_cells()
