"""Why a model predicts what it does for one record."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.dictionary.transfer import COUNT, WEIGHT, list_cells
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.heads.head import OWN, SHAPES, HeadSpan, ScoredRecord
from stream_sfm.model.heads.sfm import sfm_contributions
from stream_sfm.model.input_checks import checked_record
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


class _Text(NamedTuple):
    """One of a record's texts."""

    field: str | None
    start: int  # in the joined texts
    text: str


def explain(model: Model, text: object, label: Label | None = None) -> Explanation:
    """Explain `label`, by default the prediction; a class, against the likeliest other."""
    record = checked_record(model.fields, text, model.settings.max_length)
    with model.lock:
        ensemble = model.guard.serving
        own = _chosen_class(model, label)
        feed = model.score(record, ensemble)
        scratch = ensemble.state.scratch
        ranking = np.argsort(-scratch.outputs[: len(model.classes)], kind="stable").tolist()
        if own is None:
            own = ranking[0] if ranking else 0
        rival = None
        if model.objective.exclusive:
            rival = next(k for k in ranking if k != own)
        contrast, constant = model.objective.contrast(ensemble.state, own, rival)
        by_signal = (contrast * scratch.signals).sum(axis=1)
        by_pattern = _contributions(ensemble, feed, contrast)
        other = _beside_the_text(ensemble, feed, by_signal, by_pattern)
        score = float(by_signal.sum()) + constant
        spans = feed.parsed.patterns.spans[: len(by_pattern)]
        stripped = 0
        if model.fields.plain and isinstance(text, str):
            stripped = len(text) - len(text.lstrip())
        parts = _parts(_texts(model.fields, text_of(record)), stripped, spans, by_pattern)
        base_rate = score - sum(part.push for part in parts) - sum(other.values())
        return Explanation(
            label=model.classes[own] if ranking else None,
            against=None if rival is None else model.classes[rival],
            proba=float(scratch.outputs[own]) if ranking else None,
            score=score,
            parts=parts,
            other={"base_rate": base_rate, **other},
        )


def _chosen_class(model: Model, label: Label | None) -> int | None:
    """The number of the class to explain, or None for the prediction."""
    if model.objective.exclusive and len(model.classes) < 2:
        raise StreamSFMError("there is nothing to explain until two classes have been learned")
    if not (model.records_learned and model.outputs):
        raise StreamSFMError("there is nothing to explain until a label has been learned")
    if label is None:
        return None
    found = Classes(model.classes).find(label)
    if found is None:
        raise StreamSFMError(f"the model has no class {label!r:.60}")
    return model.numbers[found]


def _contributions(ensemble: Ensemble, feed: RecordFeed, contrast: Array) -> Array:
    """What each of the record's patterns adds to the score, through all heads."""
    state = ensemble.state
    layout = ensemble.layout
    bounds = state.scratch.bounds
    patterns = bounds[-1]
    classes = ensemble.classes if ensemble.store.width else 0
    listing = list_cells(state.cells, state.scratch.slots[:patterns].astype(np.int64), classes)
    owners = np.repeat(np.arange(patterns), np.diff(listing.starts))

    def cells(k: int) -> tuple[Array, Array]:
        """Each pattern's weight and count for class `k`."""
        values = np.zeros((patterns, 3))
        chosen = listing.classes == k
        values[owners[chosen]] = listing.values[chosen]
        return values[:, WEIGHT], values[:, COUNT]

    contributions = np.zeros(patterns)
    for i, head in layout.present:
        place = HeadSpan(layout.firsts[i], bounds[OWN + i], bounds[OWN + i + 1])
        head.add_contributions(ScoredRecord(state, place, bounds, contrast, cells), contributions)
    if feed.settings.has_sfm:
        by_feature = contrast[0] @ ensemble.weights.dense[0]
        mapped = bounds[SHAPES]  # SFM reads the patterns before the shapes
        contributions[:mapped] += sfm_contributions(
            feed.parsed.patterns, mapped, feed.settings.sfm, feed.inputs.beta, by_feature
        )
    return contributions


def _beside_the_text(
    ensemble: Ensemble, feed: RecordFeed, by_signal: Array, by_pattern: Array
) -> dict[str, float]:
    """The contributions of dense heads, and of patterns that cover no text, such as numbers.

    Those of the patterns are set to 0 in `by_pattern`.
    """
    layout = ensemble.layout
    bounds = ensemble.state.scratch.bounds
    spans = feed.parsed.patterns.spans
    other: dict[str, float] = defaultdict(float)
    first = 1 if feed.settings.has_sfm else 0  # SFM's is shared out among the patterns
    for signal in range(first, len(layout.dense)):
        name = layout.dense[signal]
        vector_field = name.rpartition(".")[0]
        other[vector_field or name] += float(by_signal[signal])
    for i, head in layout.present:
        for j in range(bounds[OWN + i], bounds[OWN + i + 1]):
            if head.subject and spans[j, 0] == spans[j, 1]:
                other[head.subject(layout.fields, spans[j, 0])] += float(by_pattern[j])
                by_pattern[j] = 0
    return other


def _parts(texts: list[_Text], stripped: int, spans: Array, by_pattern: Array) -> list[Part]:
    """The patterns' contributions, summed by the substring that they cover, the strongest first.

    `stripped` is the white space that a plain text had before it.
    """
    contributing = np.flatnonzero(by_pattern)
    spans = spans[contributing]
    # A pattern that crosses from one text to the next belongs to the one with its middle.
    middles = spans.mean(axis=1) + 1
    homes = (np.searchsorted([text.start for text in texts], middles, "right") - 1).clip(0)
    totals: dict[tuple[int, int, int], float] = defaultdict(float)
    for home, span, contribution in zip(
        homes.tolist(), spans.tolist(), by_pattern[contributing].tolist(), strict=True
    ):
        _, first, text = texts[home]
        start = min(max(span[0] - first, 0), len(text))
        end = min(max(span[1] - first, 0), len(text))
        totals[home, start, end] += contribution
    parts = []
    for (home, start, end), total in totals.items():
        field, _, text = texts[home]
        parts.append(Part(text[start:end], start + stripped, end + stripped, total, field))
    return sorted(parts, key=lambda part: -abs(part.push))


def _texts(fields: Fields, joined: str) -> list[_Text]:
    """The texts that were joined."""
    if fields.plain:
        return [_Text(None, 0, joined)]
    texts = []
    at = 0
    names: list[str | None] = [*fields.texts, None]
    for name, piece in zip(names, joined.split(NEXT_TEXT), strict=False):
        spaces = len(piece) - len(piece.lstrip())
        texts.append(_Text(name, at + spaces, piece.strip()))
        at += len(piece) + 1
    return texts
