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
_USUAL_CELLS = 16  # of a pattern, however many classes there are
_CANDIDATES = 40  # for each pattern wanted, since most overlap a stronger one
_LONG_SPELLING = 9
_LEAST_HEAD_WEIGHT = 0.01
# The rows of an array that has a column for each cell.
_CLASS, _STRENGTH, _SLOT = range(3)


def strongest_patterns(model: Model, count: int) -> dict[Label, list[tuple[str, float]]]:
    """For each class, the patterns with the largest weights, leaving out overlapping ones.

    A regression has the two classes "higher" and "lower".
    """
    with model.lock:
        ensemble = model.guard.serving
        names = ["higher", "lower"] if model.objective.columns else model.classes
        fewest_classes = 2 if model.objective.exclusive else 1
        if not ensemble.store.width or len(names) < fewest_classes:
            return {label: [] for label in names}
        cells = _strongest_cells(ensemble, len(names), _CANDIDATES * count)
        return {
            label: _distinct(ensemble, cells[:, cells[_CLASS] == k], count)
            for k, label in enumerate(names)
        }


def _strongest_cells(ensemble: Ensemble, classes: int, most: int) -> Array:
    """The `most` strongest cells of each class, in order."""
    end = len(ensemble.store.dictionary) + 1
    rows_at_once = _CELLS_AT_ONCE // min(classes, _USUAL_CELLS)
    best = np.zeros((3, 0))
    for start in range(1, end, rows_at_once):
        cells = _cells(ensemble, np.arange(start, min(start + rows_at_once, end)))
        cells = np.hstack([best, cells[:, cells[_STRENGTH] > 0]])
        cells = cells[:, np.lexsort((-cells[_STRENGTH], cells[_CLASS]))]
        first_of_its_class = np.searchsorted(cells[_CLASS], cells[_CLASS])
        ranks = np.arange(cells.shape[1]) - first_of_its_class
        best = cells[:, ranks < most]
    return best


def _cells(ensemble: Ensemble, slots: Array) -> Array:
    """The class, strength and slot of each cell of the patterns in `slots`."""
    starts, classes, values = list_cells(ensemble.store.cells, slots, ensemble.classes)
    slots = np.repeat(slots, np.diff(starts))
    if "nodes" in ensemble.layout.signals or "position" in ensemble.layout.signals:
        strengths = _weight_strengths(ensemble, slots, values[:, WEIGHT])
        if ensemble.objective.columns:  # both of a regression's columns learn the target
            strengths[classes == 1] *= -1
    else:
        strengths = _count_strengths(ensemble, slots, classes, values[:, COUNT])
    return np.array([classes, strengths, slots])


def _weight_strengths(ensemble: Ensemble, slots: Array, weights: Array) -> Array:
    """Each weight times its head's. Long patterns are favoured: their substrings add to them."""
    blend = ensemble.head_weights()
    of_nodes = 0.0
    if "nodes" in blend:
        # The SFM head reads the same text.
        of_nodes = max(blend["nodes"], _LEAST_HEAD_WEIGHT) + max(blend.get("sfm", 0), 0)
    of_position = max(blend["position"], _LEAST_HEAD_WEIGHT) if "position" in blend else 0.0
    table = ensemble.store.dictionary.table
    starts = table.spelling_starts[slots]
    lengths = (table.spelling_starts[slots + 1] - starts).clip(1, _LONG_SPELLING)
    head_weights = np.where(table.spellings[starts] == PLACED, of_position, of_nodes)
    return np.asarray(weights * head_weights * lengths / _LONG_SPELLING)


def _count_strengths(ensemble: Ensemble, slots: Array, classes: Array, counts: Array) -> Array:
    """How far each count is above its class's share of the pattern, in standard deviations."""
    records = ensemble.weights.classes[:, RECORDS]
    shares = records / max(records.sum(), 1)
    expected = ensemble.store.dictionary.table.words[slots, FREQUENCY] * shares[classes]
    return np.asarray((counts - expected) / np.sqrt(expected + 1))


def _distinct(ensemble: Ensemble, cells: Array, count: int) -> list[tuple[str, float]]:
    """The text and strength of the first `count` cells that overlap none before them."""
    dictionary = ensemble.store.dictionary
    chosen: list[tuple[str, float]] = []
    for _, strength, slot in cells.T.tolist():
        if len(chosen) == count:
            break
        text = dictionary.spell(dictionary.table.keys[int(slot), 0], _LONGEST_PATTERN) or ""
        text = text.replace(NEXT_TEXT, "|")
        if not text.strip(f" \t\n{FORGOTTEN}"):
            continue
        if not any(_overlap(text.lower(), other.lower()) for other, _ in chosen):
            chosen.append((text, strength))
    return chosen


def _overlap(one: str, other: str) -> bool:
    """Whether half of the shorter is in the longer, as with two windows on the same words."""
    shared = SequenceMatcher(None, one, other).find_longest_match().size
    return 2 * shared >= min(len(one), len(other))
