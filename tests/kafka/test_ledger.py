"""The soak's audit must see a loss, wherever it falls among the restores."""

from collections import Counter

import pytest

from benchmarks.kafka.ledger import Standing, Turn, audit_labels
from benchmarks.kafka.traffic import Place, SentPair

PAIRS = [SentPair("a", Place("in", 0, n), Place("labels", 0, n)) for n in range(100)]
PARTED = SentPair("a", Place("in", 0, 100), Place("labels", 1, 0))


def standing(learned, read):
    return Standing(Counter(a=learned), {("in", 0): 100, ("labels", 0): read})


@pytest.mark.parametrize(
    ("before_restore", "before_relearning", "relearned", "last", "lost", "doubled"),
    [
        (30, 40, 55, 100, 0, 0),
        (29, 40, 55, 100, 1, 0),
        (30, 42, 55, 100, 0, 2),
        (30, 40, 52, 97, 3, 0),
        (30, 40, 55, 96, 4, 0),
    ],
)
def test_each_generation_is_audited(
    before_restore, before_relearning, relearned, last, lost, doubled
):
    """A restore goes back to 10 labels. Later a model from before it relearns up to offset 55."""
    turns = [
        Turn(standing(before_restore, 30), standing(10, 30), has_relearned=False),
        Turn(standing(before_relearning, 60), standing(relearned, 55), has_relearned=True),
    ]
    counts = audit_labels([*PAIRS, PARTED], turns, Counter(a=last))
    assert counts == {"labels lost": lost, "labels doubled": doubled}
