"""The patterns that speak most for each class."""

from difflib import SequenceMatcher

import numpy as np

from stream_sfm.embed.patterns import PLACED
from stream_sfm.embed.spelling import FORGOTTEN
from stream_sfm.embed.table import FREQUENCY
from stream_sfm.model.dictionary.transfer import COUNT, WEIGHT, list_cells
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.model import Model
from stream_sfm.model.state import RECORDS
from stream_sfm.records.block import Label
from stream_sfm.records.fields import NEXT_TEXT
from stream_sfm.support.compiled import Array

_LONGEST_PATTERN = 60
_CELLS_AT_ONCE = 1 << 20


def strongest_patterns(model: Model, count: int) -> dict[Label, list[tuple[str, float]]]:
    """For each class, the patterns with the largest weights, leaving out overlapping ones.

    A regression has the two classes "higher" and "lower".
    """
    with model.lock:
        ensemble = model.guard.serving
        names = ["higher", "lower"] if model.objective.columns else model.classes
        if not ensemble.store.width or len(names) < (
            2 if model.settings.task == "classification" else 1
        ):
            return {label: [] for label in names}
        size, rows = (
            len(ensemble.store.dictionary) + 1,
            max(1, _CELLS_AT_ONCE // min(len(names), 16)),
        )
        best = np.zeros((3, 0))  # class, strength, slot
        for start in range(1, size, rows):
            more = _strengths(ensemble, np.arange(start, min(start + rows, size)))
            best = _first_of_each(np.hstack([best, more[:, more[1] > 0]]), len(names), 40 * count)
        return {
            label: _distinct(ensemble, best[1:, best[0] == k].T.tolist(), count)
            for k, label in enumerate(names)
        }


def _first_of_each(found: Array, classes: int, most: int) -> Array:
    """The strongest of each class, in order."""
    found = found[:, np.lexsort((-found[1], found[0]))]
    firsts = np.searchsorted(found[0], np.arange(classes))[found[0].astype(np.int64)]
    return found[:, np.arange(found.shape[1]) - firsts < most]


def _strengths(ensemble: Ensemble, slots: Array) -> Array:
    """A weight times its head's. Long patterns are favoured: their substrings share the push."""
    layout, weights, dictionary = ensemble.layout, ensemble.weights, ensemble.store.dictionary
    starts, classes, values = list_cells(ensemble.store.cells, slots, ensemble.classes)
    slots = np.repeat(slots, np.diff(starts))
    blend = dict(
        zip(layout.signals, weights.blend.reshape(len(layout.signals), -1).sum(1), strict=True)
    )
    if "nodes" in blend or "position" in blend:
        nodes, position = (max(blend[s], 0.01) if s in blend else 0 for s in ("nodes", "position"))
        nodes += max(blend.get("sfm", 0), 0) * bool(nodes)  # it reads the same text
        table = dictionary.table
        first, end = table.spelling_starts[slots], table.spelling_starts[slots + 1]
        placed = table.spellings[first] == PLACED
        strengths = (
            values[:, WEIGHT] * np.where(placed, position, nodes) * (end - first).clip(1, 9) / 9
        )
        if ensemble.objective.columns:  # both of a regression's columns learn the target
            strengths *= 1 - 2.0 * classes
    else:  # with only counts: how far a class's count is above its share, in standard deviations
        shares = weights.classes[:, RECORDS] / max(weights.classes[:, RECORDS].sum(), 1)
        expected = dictionary.table.words[slots, FREQUENCY] * shares[classes]
        strengths = (values[:, COUNT] - expected) / np.sqrt(expected + 1)
    return np.array([classes, strengths, slots])


def _distinct(ensemble: Ensemble, ranked: list[list[float]], count: int) -> list[tuple[str, float]]:
    dictionary = ensemble.store.dictionary
    chosen: list[tuple[str, float]] = []
    for strength, slot in ranked:
        if len(chosen) == count:
            break
        text = dictionary.spell(dictionary.table.keys[int(slot), 0], _LONGEST_PATTERN) or ""
        text = text.replace(NEXT_TEXT, "|")
        if text.strip(f" \t\n{FORGOTTEN}") and not any(
            _overlap(text.lower(), other.lower()) for other, _ in chosen
        ):
            chosen.append((text, strength))
    return chosen


def _overlap(one: str, other: str) -> bool:
    """Whether half of the shorter is in the longer, as with two windows on the same words."""
    return 2 * SequenceMatcher(None, one, other).find_longest_match().size >= min(
        len(one), len(other)
    )
