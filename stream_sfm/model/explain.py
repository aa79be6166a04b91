"""Why a model predicts what it does: for one text, and for each class."""

import math
from collections import defaultdict
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from stream_sfm.embed.patterns import PLACED
from stream_sfm.embed.symbols import as_string
from stream_sfm.embed.table import FREQUENCY
from stream_sfm.errors import StreamSFMError
from stream_sfm.maps.pool import make_pool, pool_phases
from stream_sfm.model.checks import Label, checked_text
from stream_sfm.model.heads.sparse import COUNT_SCALE
from stream_sfm.model.inputs import Batch, feeds_sfm
from stream_sfm.model.model import Model
from stream_sfm.model.state import ABSENT, BIAS, WEIGHTS
from stream_sfm.support.compiled import Array

_LONGEST_PATTERN = 60
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Part:
    """A substring, where it first stands, and what all its occurrences add to the score."""

    text: str
    start: int
    end: int
    push: float


@dataclass(frozen=True)
class Explanation:
    """`score` is ln(P(label) / P(against)). The `parts` and the values of `other` add up to it."""

    label: Label
    against: Label
    proba: float
    score: float
    parts: list[Part]  # the strongest first
    other: dict[str, float]


def explain(model: Model, text: object, label: Label | None = None) -> Explanation:
    """Explain `label`, by default the prediction, against the likeliest other class."""
    string, whole = checked_text(text, model.settings.max_length), as_string(text)
    with model.lock:
        if len(model.classes) < 2:
            raise StreamSFMError("there is nothing to explain until two classes have been learned")
        if label is not None and label not in model.classes:
            raise StreamSFMError(f"the model has no class {label!r:.60}")
        batch, work, weights = model.score(string), model.learner.work, model.weights
        count = len(model.classes)
        scores = (weights.classes[:, BIAS] + weights.blend @ work.signals)[:count]
        ranking = np.argsort(-scores, kind="stable").tolist()
        own = ranking[0] if label is None else model.classes.index(label)
        rival = next(k for k in ranking if k != own)

        by_signal = weights.blend * (work.signals[:, own] - work.signals[:, rival])
        bias = weights.classes[own, BIAS] - weights.classes[rival, BIAS]
        other = {"base_rate": float(by_signal[-1] + bias)}
        other.update(zip(model.settings.dense_heads, by_signal.tolist(), strict=False))
        pushes = _sparse_pushes(model, batch, own, rival)
        if "sfm" in other:
            shares = _sfm_pushes(model, batch, own, rival)
            pushes[: len(shares)] += shares
            other["base_rate"] += other.pop("sfm") - float(shares.sum())
        return Explanation(
            label=model.classes[own],
            against=model.classes[rival],
            proba=float(work.proba[own]),
            score=float(scores[own] - scores[rival]),
            parts=_parts(whole, string, batch.patterns.spans, pushes),
            other=other,
        )


def _sparse_pushes(model: Model, batch: Batch, own: int, rival: int) -> Array:
    """What each pattern adds through the nodes, counts and position heads."""
    plan, table, weights, work, *_ = model.learner
    bounds = batch.patterns.bounds[0]
    placed, size = bounds[3], bounds[4]
    slots, pushes = work.slots[:size], np.zeros(size)
    for signal, members in ((plan.nodes, slice(placed)), (plan.position, slice(placed, size))):
        if signal != ABSENT:
            rows = slots[members]
            lead = table.values[rows, WEIGHTS + own] - table.values[rows, WEIGHTS + rival]
            pushes[members] += weights.blend[signal] * work.inputs[members] * lead
    if plan.counts != ABSENT:
        group_weights = np.repeat(weights.blend[plan.counts :][:3], np.diff(bounds[:4]))
        scale = group_weights * COUNT_SCALE / math.sqrt(max(placed, 1))
        for k, sign in ((own, 1), (rival, -1)):
            counts = table.values[slots[:placed], WEIGHTS + plan.width + k]
            pushes[:placed] += sign * scale * np.log1p(counts / (2 * math.exp(work.signals[-1, k])))
    return pushes


def _sfm_pushes(model: Model, batch: Batch, own: int, rival: int) -> Array:
    """Integrated gradients from the empty string, which are exact here.

    Each wave's change is shared among the nodes as they share its phase.
    """
    settings, patterns = model.settings, batch.patterns
    size = patterns.bounds[0, 2]
    lengths = patterns.spans[:size, 1] - patterns.spans[:size, 0]
    nodes = np.flatnonzero(feeds_sfm.py_func(patterns.kinds[:size], lengths))  # type: ignore[attr-defined]
    labels, values = patterns.fingerprints[nodes], 1 + np.log(patterns.counts[nodes])
    pool, seed = make_pool(settings.seed, settings.dim), np.uint64(settings.seed)
    phases = np.empty(settings.dim // 2, np.float32)
    pool_phases(pool, seed, labels, values, phases)
    angles = phases.astype(np.float64) / model.current_beta
    lead = model.weights.blend[0] * (model.weights.dense[0, own] - model.weights.dense[0, rival])
    change = lead[0::2] * np.sin(angles) + lead[1::2] * (np.cos(angles) - 1)
    slope = change / np.where(phases == 0, 1, phases) / math.sqrt(len(phases))
    pushes = np.zeros(size)
    for i, node in enumerate(nodes):
        pool_phases(pool, seed, labels[i : i + 1], values[i : i + 1], phases)
        pushes[node] = slope @ phases
    return pushes


def _parts(whole: str, stripped: str, spans: Array, pushes: Array) -> list[Part]:
    offset = len(whole) - len(whole.lstrip())
    pushing = np.flatnonzero(pushes)
    totals: dict[tuple[int, int], float] = defaultdict(float)
    places = spans[pushing].clip(0, len(stripped)) + offset
    for (start, end), push in zip(places.tolist(), pushes[pushing].tolist(), strict=True):
        totals[start, end] += push
    parts = [Part(whole[start:end], start, end, push) for (start, end), push in totals.items()]
    return sorted(parts, key=lambda part: -abs(part.push))


def strongest_patterns(model: Model, count: int) -> dict[Label, list[tuple[str, float]]]:
    """For each class, the patterns with the largest weights, leaving out overlapping ones."""
    with model.lock:
        if not model.dictionary.payload or len(model.classes) < 2:
            return {label: [] for label in model.classes}
        table, size = model.dictionary.table, len(model.dictionary) + 1
        shortlist = 40 * count
        found: list[list[tuple[float, int]]] = [[] for _ in model.classes]
        for start in range(1, size, _ROWS_AT_ONCE):
            strengths = _strengths(model, slice(start, min(start + _ROWS_AT_ONCE, size)))
            for best, column in zip(found, strengths.T, strict=True):
                top = np.argpartition(-column, min(shortlist, len(column) - 1))[:shortlist]
                best += zip(column[top].tolist(), table.keys[start + top, 0].tolist(), strict=True)
        return {
            label: _distinct(model, sorted(best, reverse=True)[:shortlist], count)
            for label, best in zip(model.classes, found, strict=True)
        }


def _strengths(model: Model, slots: slice) -> Array:
    """A weight times its head's. Long patterns are favoured: their substrings share the push."""
    plan, blend = model.learner.plan, model.weights.blend
    table, entries = model.dictionary.table, model.dictionary.entries()
    if plan.nodes != ABSENT or plan.position != ABSENT:
        nodes, position = (
            0 if s == ABSENT else max(blend[s], 0.01) for s in (plan.nodes, plan.position)
        )
        starts = entries.spelling_starts[slots.start : slots.stop + 1]
        placed = entries.spellings[starts[:-1]] == PLACED
        scale = np.where(placed, position, nodes) * np.diff(starts).clip(1, 9) / 9
        return np.asarray(table.values[slots, WEIGHTS : WEIGHTS + plan.classes] * scale[:, None])
    # With only counts: how far a class's count is above its share, in standard deviations.
    counts = table.values[slots, WEIGHTS + plan.width :][:, : plan.classes]
    shares = np.array(list(model.class_counts.values())) / model.records_learned
    expected = table.words[slots, FREQUENCY, None] * shares
    return np.asarray((counts - expected) / np.sqrt(expected + 1))


def _distinct(model: Model, ranked: list[tuple[float, int]], count: int) -> list[tuple[str, float]]:
    chosen: list[tuple[str, float]] = []
    for strength, label in ranked:
        if strength <= 0 or len(chosen) == count:
            break
        text = model.dictionary.spell(label, _LONGEST_PATTERN) or ""
        if text.strip() and not any(_overlap(text.lower(), other.lower()) for other, _ in chosen):
            chosen.append((text, strength))
    return chosen


def _overlap(one: str, other: str) -> bool:
    """Whether half of the shorter is in the longer, as with two windows on the same words."""
    return 2 * SequenceMatcher(None, one, other).find_longest_match().size >= min(
        len(one), len(other)
    )
