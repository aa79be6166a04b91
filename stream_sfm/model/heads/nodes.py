"""The head `nodes`: linear in the TF-IDF of a record's ESP nodes, substrings and shapes."""

import numpy as np

from stream_sfm.embed.table import FREQUENCY
from stream_sfm.maps.elementary import logarithm
from stream_sfm.model.heads.head import OWN, Head, HeadSpan, ScoredRecord
from stream_sfm.model.heads.linear import add_contributions, learn, score_inputs
from stream_sfm.model.state import RECORDS, ParsedRecord, State
from stream_sfm.support.compiled import Array, step, summing_step

REPEAT_WEIGHT = np.float32(0.4)
IDF_FLOOR = np.float32(0.33)
_ONE = np.float32(1)


@summing_step
def _weigh_by_rarity(rows: Array, slots: Array, counts: Array, records: float, out: Array) -> None:
    """Write each pattern's TF-IDF, scaled to unit length."""
    for j in range(len(slots)):
        out[j] = rows[slots[j], FREQUENCY]
    everywhere = logarithm(np.float32(records + 1)) + IDF_FLOOR
    squares = np.float32(1e-9)
    for j in range(len(slots)):
        rarity = everywhere - logarithm(out[j] + np.float32(0.5))
        out[j] = (_ONE + REPEAT_WEIGHT * logarithm(counts[j])) * rarity
        squares += out[j] * out[j]
    scale = _ONE / np.sqrt(squares)
    for j in range(len(slots)):
        out[j] *= scale


@step
def _score(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    end = record.bounds[OWN]
    scratch = state.scratch
    records = state.weights.totals[RECORDS]
    _weigh_by_rarity(state.cells.rows, scratch.slots[:end], record.counts, records, scratch.inputs)
    score_inputs(state, HeadSpan(place.signal, 0, end))


@step
def _learn(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    learn(state, record, HeadSpan(place.signal, 0, record.bounds[OWN]))


def _add_contributions(scored: ScoredRecord, out: Array) -> None:
    shared_patterns = HeadSpan(scored.place.signal, 0, scored.bounds[OWN])
    add_contributions(scored._replace(place=shared_patterns), out)


NODES_HEAD = Head(
    "nodes",
    ("nodes",),
    lambda settings, _: "nodes" in settings.heads,
    _score,
    _learn,
    _add_contributions,
)
