"""Why a model predicts what it does for one record."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.dictionary.transfer import COUNT, WEIGHT, list_cells
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.heads.head import OWN, SHAPES, HeadSpan, ScoredRecord
from stream_sfm.model.heads.sfm import sfm_pushes
from stream_sfm.model.intake import checked_record
from stream_sfm.model.model import Model
from stream_sfm.model.parsing.ring import RecordFeed
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.columns import text_of
from stream_sfm.records.fields import NEXT_TEXT, Fields
from stream_sfm.support.compiled import Array


@dataclass(frozen=True)
class Part:
    """A substring, where it first stands, and what all its occurrences add to the score.

    If the model reads several fields, `field` names the one that `start` and `end` count in.
    """

    text: str
    start: int
    end: int
    push: float
    field: str | None = None


@dataclass(frozen=True)
class Explanation:
    """The `parts` and the values of `other` add up to `score`.

    For a class that is ln(P(label) / P(against)). For a tag it is the log odds, and `against` is
    None. In a regression it is the prediction, and `label` and `proba` are None too.
    """

    label: Any
    against: Any
    proba: Any
    score: float
    parts: list[Part]  # the strongest first
    other: dict[str, float]


def explain(model: Model, text: object, label: Label | None = None) -> Explanation:
    """Explain `label`, by default the prediction; a class, against the likeliest other."""
    record = checked_record(model.fields, text, model.settings.max_length)
    with model.lock:
        ensemble = model.guard.serving
        own = _chosen_class(model, label)
        feed, scratch = model.score(record, ensemble), ensemble.state.scratch
        ranking = np.argsort(-scratch.proba[: len(model.classes)], kind="stable").tolist()
        own = next(iter(ranking), 0) if own is None else own
        exclusive = model.settings.task == "classification"
        rival = next(k for k in ranking if k != own) if exclusive else None
        contrast, constant = model.objective.contrast(ensemble.state, own, rival)
        by_signal = (contrast * scratch.signals).sum(axis=1)
        pushes = _pushes(ensemble, feed, contrast)
        other = _beside_the_text(ensemble, feed, by_signal, pushes)
        score = float(by_signal.sum()) + constant
        spans = feed.parsed.patterns.spans[: len(pushes)]
        offset = len(text) - len(text.lstrip()) if isinstance(text, str) else 0
        parts = _parts(model.fields, text_of(record), offset, spans, pushes)
        rest = score - sum(part.push for part in parts) - sum(other.values())
        return Explanation(
            label=model.classes[own] if ranking else None,
            against=None if rival is None else model.classes[rival],
            proba=float(scratch.proba[own]) if ranking else None,
            score=score,
            parts=parts,
            other={"base_rate": rest, **other},
        )


def _chosen_class(model: Model, label: Label | None) -> int | None:
    if model.settings.task == "classification" and len(model.classes) < 2:
        raise StreamSFMError("there is nothing to explain until two classes have been learned")
    if not (model.records_learned and model.outputs):
        raise StreamSFMError("there is nothing to explain until a label has been learned")
    if label is None:
        return None
    if (found := Classes(model.classes).find(label)) is None:
        raise StreamSFMError(f"the model has no class {label!r:.60}")
    return model.numbers[found]


def _pushes(ensemble: Ensemble, feed: RecordFeed, contrast: Array) -> Array:
    """What each of the record's patterns adds, through all heads."""
    state, layout = ensemble.state, ensemble.layout
    bounds = state.scratch.bounds
    pushes, classes = np.zeros(bounds[-1]), ensemble.classes if ensemble.store.width else 0
    listing = list_cells(state.cells, state.scratch.slots[: len(pushes)].astype(np.int64), classes)
    owners = np.repeat(np.arange(len(pushes)), np.diff(listing.starts))

    def cells(k: int) -> tuple[Array, Array]:
        values, chosen = np.zeros((len(pushes), 3)), listing.classes == k
        values[owners[chosen]] = listing.values[chosen]
        return values[:, WEIGHT], values[:, COUNT]

    for i, head in layout.present:
        place = HeadSpan(layout.firsts[i], bounds[OWN + i], bounds[OWN + i + 1])
        head.pushes(ScoredRecord(state, place, bounds, contrast, cells), pushes)
    if feed.settings.has_sfm:
        lead, size = contrast[0] @ ensemble.weights.dense[0], bounds[SHAPES]
        pushes[:size] += sfm_pushes(
            feed.parsed.patterns, size, feed.settings.sfm, feed.inputs.beta, lead
        )
    return pushes


def _beside_the_text(
    ensemble: Ensemble, feed: RecordFeed, by_signal: Array, pushes: Array
) -> dict[str, float]:
    """The pushes of dense heads, numbers and the like. Patterns' are taken from `pushes`."""
    layout, bounds, spans = (
        ensemble.layout,
        ensemble.state.scratch.bounds,
        feed.parsed.patterns.spans,
    )
    other: dict[str, float] = defaultdict(float)
    for head in range(feed.settings.has_sfm, len(layout.dense)):
        other[layout.dense[head].rpartition(".")[0] or layout.dense[head]] += float(by_signal[head])
    for i, own in layout.present:
        for j in range(bounds[OWN + i], bounds[OWN + i + 1]):
            if own.subject and spans[j, 0] == spans[j, 1]:
                other[own.subject(layout.fields, spans[j, 0])] += float(pushes[j])
                pushes[j] = 0
    return other


def _parts(fields: Fields, string: str, offset: int, spans: Array, pushes: Array) -> list[Part]:
    """`offset` is the white space that a plain text had before it."""
    texts = [(None, 0, string)] if fields.plain else _texts(fields, string)
    starts, pushing = [start for _, start, _ in texts], np.flatnonzero(pushes)
    # A pattern that crosses from one text to the next belongs to the one with its middle.
    homes = (np.searchsorted(starts, spans[pushing].mean(axis=1) + 1, "right") - 1).clip(0)
    totals: dict[tuple[int, int, int], float] = defaultdict(float)
    for home, span, push in zip(
        homes.tolist(), spans[pushing].tolist(), pushes[pushing].tolist(), strict=True
    ):
        _, first, text = texts[home]
        start, end = (min(max(place - first, 0), len(text)) for place in span)
        totals[home, start, end] += push
    shift = offset * fields.plain
    parts = [
        Part(texts[home][2][start:end], start + shift, end + shift, push, texts[home][0])
        for (home, start, end), push in totals.items()
    ]
    return sorted(parts, key=lambda part: -abs(part.push))


def _texts(fields: Fields, joined: str) -> list[tuple[str | None, int, str]]:
    """Each text's field, where it begins in the joined texts, and the text."""
    texts, at = [], 0
    names: list[str | None] = [*fields.texts, None]
    for name, piece in zip(names, joined.split(NEXT_TEXT), strict=False):
        texts.append((name, at + len(piece) - len(piece.lstrip()), piece.strip()))
        at += len(piece) + 1
    return texts
