"""What a head with weights in the dictionary consists of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from stream_sfm.embed.patterns import Patterns
from stream_sfm.model.heads.feature_sets import FeatureSet
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import ParsedRecord, State
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array, step

# Places in `ParsedRecord.bounds`. All heads may use these groups of patterns; their own come after.
NODES, SUBSTRINGS, SHAPES, OWN = range(4)


class HeadInput(NamedTuple):
    """A record as a head finds its patterns in it."""

    codes: Array
    texts: int  # how many the model has
    numbers: Array
    bounds: Array  # of the shared groups in `Patterns`
    features: FeatureSet


class HeadSpan(NamedTuple):
    """A head's first row of `Scratch.signals`, and its own patterns in the record."""

    signal: int
    start: int
    end: int


class ScoredRecord(NamedTuple):
    """A record that has just been scored, for a head to explain."""

    state: State
    place: HeadSpan
    bounds: Array
    contrast: Array  # signal, class: what one unit of each adds to the score explained
    cells: Callable[[int], tuple[Array, Array]]  # each pattern's weight and count for a class


@step
def learn_nothing(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    """For a head that only reads what others keep."""


@dataclass(frozen=True)
class Head:
    """A model with weights in the dictionary. Storing and merging are the same for all heads."""

    name: str
    signals: tuple[str, ...]  # the names of the scores that it gives the blend
    wanted: Callable[[Settings, Fields], bool]  # whether a model has this head
    score: Callable[[State, ParsedRecord, HeadSpan], None]  # compiled
    learn: Callable[[State, ParsedRecord, HeadSpan], None]  # compiled
    add_contributions: Callable[[ScoredRecord, Array], None]  # each pattern's part in the score
    # For a head with patterns of its own. `find` is compiled: it writes them, and says where they
    # end. `most_patterns` bounds their number, given that of the records and of their symbols.
    find: Callable[[HeadInput, Patterns, int], int] | None = None
    most_patterns: Callable[[int, int, Fields], int] = lambda records, symbols, fields: 0
    subject: Callable[[Fields, int], str] | None = None  # names a pattern that covers no text
