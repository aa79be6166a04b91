"""The head `novelty` gives no score. It tells which of the blend's tiers a record belongs to.

Its one pattern stands for the whole record, so the dictionary knows whether that has come before.
"""

import numpy as np

from stream_sfm.embed.hashing import extend
from stream_sfm.embed.patterns import NODE, Patterns, put_pattern
from stream_sfm.model.blend import FAMILIAR, NOVEL, REPEATED
from stream_sfm.model.heads.head import OWN, Head, HeadInput, HeadSpan, learn_nothing
from stream_sfm.model.state import ParsedRecord, State
from stream_sfm.support.compiled import step

_KEY = np.uint64(0x67332667FFC00B31)
_FAMILIAR_NOVELTY = 0.1  # the largest share of unknown patterns in a familiar record


@step
def _find(source: HeadInput, out: Patterns, at: int) -> int:
    whole = _KEY
    for i in range(np.uint64(source.bounds[0]), np.uint64(source.bounds[OWN])):
        whole += out.fingerprints[i] * np.uint64(np.int32(out.counts[i]))
    for number in source.numbers:
        whole = extend(whole, np.float64(number).view(np.uint64))
    put_pattern(out, at, whole, 1.0, NODE, (0, 0))
    return at + 1


@step
def _choose_tier(state: State, record: ParsedRecord, place: HeadSpan) -> None:
    scratch = state.scratch
    if scratch.slots[place.start]:
        scratch.tier[0] = REPEATED
        return
    patterns = record.bounds[OWN]
    unknown = 0
    for j in range(patterns):
        unknown += scratch.slots[np.uint64(j)] == 0
    scratch.tier[0] = NOVEL if unknown > _FAMILIAR_NOVELTY * patterns else FAMILIAR


NOVELTY_HEAD = Head(
    "novelty",
    signals=(),
    wanted=lambda settings, _: not {"nodes", "counts", "position"}.isdisjoint(settings.heads),
    score=_choose_tier,
    learn=learn_nothing,
    add_contributions=lambda scored, out: None,
    find=_find,
    most_patterns=lambda records, symbols, _: records,
)
