"""One record's patterns and random features."""

from typing import NamedTuple

from stream_sfm.embed.patterns import PatternChoice, Patterns, PatternScratch, find_patterns
from stream_sfm.model.heads.feature_sets import FeatureSet
from stream_sfm.model.heads.head import HeadInput
from stream_sfm.model.heads.registry import find_own
from stream_sfm.model.heads.sfm import SfmMap, sfm_features
from stream_sfm.support.compiled import Array, step


class Inputs(NamedTuple):
    """Records end to end: record i has the symbols `codes[offsets[i]:offsets[i + 1]]`."""

    codes: Array
    offsets: Array
    numbers: Array  # record, field
    given: Array  # see heads/given.py
    beta: float


class ParseSettings(NamedTuple):
    """What to make of a record, and one thread's scratch."""

    patterns: PatternChoice
    texts: int
    features: FeatureSet
    firsts: Array  # see `HeadLayout`
    has_sfm: bool
    sfm: SfmMap
    scratch: PatternScratch


class Parsed(NamedTuple):
    """The patterns and dense vectors of some records."""

    patterns: Patterns
    bounds: Array  # a row a record: where each group of its patterns begins, and the end
    dense: Array  # record, dense head, feature


@step
def parse_record(
    inputs: Inputs, row: int, settings: ParseSettings, out: Parsed, to: int, at: int
) -> int:
    """Parse a record into row `to` of `out`, with its patterns from `at` on. Returns their end."""
    codes = inputs.codes[inputs.offsets[row] : inputs.offsets[row + 1]]
    bounds = out.bounds[to]
    bounds[0] = at
    find_patterns(codes, settings.patterns, settings.scratch, out.patterns, bounds)
    source = HeadInput(codes, settings.texts, inputs.numbers[row], bounds, settings.features)
    find_own(source, out.patterns, settings.firsts)
    if settings.has_sfm:
        sfm_features(out.patterns, bounds, settings.sfm, inputs.beta, out.dense[to, 0])
    first_given = 1 if settings.has_sfm else 0
    for head in range(inputs.given.shape[1]):
        given = inputs.given[row, head]
        dense = out.dense[to, first_given + head]
        for i in range(len(given)):
            dense[i] = given[i]
    return bounds[-1]  # type: ignore[no-any-return]
