"""What the suspect records have in common, when their labels are about to start an episode.

Texts of a kind that the model has hardly met are no evidence against their labels. One text cannot
show that, since any text has new patterns, and the first of a kind makes the next look familiar.
Several together can: they share words that are rare in what the model has learned.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.table import FREQUENCY
from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.heads.head import OWN
from stream_sfm.model.objectives.objective import Targets
from stream_sfm.model.parsing.parser import RecordParser
from stream_sfm.model.step import TRUSTING, new_job
from stream_sfm.records.columns import Record, text_of
from stream_sfm.support.compiled import Array

_MOST = 0.75  # the share of the suspects that makes something common to them
_HARDLY_MET = 2  # learned records with a pattern, for each suspect with it
# The log likelihood ratio at which a pattern is more frequent than usual. Thousands are tried.
_SIGNIFICANT = 20.0


class Suspects(NamedTuple):
    """Some records as the trusted model sees them, and their patterns that hold no digit."""

    predicted: list[int]  # each record's likeliest class
    counts: Array  # for each pattern, how many of the records have it
    frequencies: Array  # and how many of the learned records had it
    learned: int  # records

    @property
    def are_unfamiliar(self) -> bool:
        """Whether most of them share a pattern that the model has hardly met."""
        shared = self.counts >= _MOST * len(self.predicted)
        return bool((shared & (self.frequencies <= _HARDLY_MET * self.counts)).any())

    @property
    def are_of_one_kind(self) -> bool:
        """Whether some pattern is far more frequent in them than in a sample of usual records."""
        size = len(self.predicted)
        share = self.counts / size
        usual = ((self.frequencies + 1) / (self.learned + 2)).clip(max=0.999)
        with_it = self.counts * np.log(share / usual)
        without_it = (size - self.counts) * np.log(np.maximum(1 - share, 1e-9) / (1 - usual))
        return bool(((share > usual) & (with_it + without_it > _SIGNIFICANT)).any())


def examine(
    trusted: Ensemble, parser: RecordParser, records: Sequence[Record], beta: float
) -> Suspects:
    """Score the records, and count their patterns.

    Patterns with a digit are left out, because a time or a counter is always new and shared.
    """
    no_label = Targets(np.zeros(2, np.int64), np.zeros(0, np.int64), np.zeros(0))
    predicted = []
    fingerprints = []
    frequencies = []
    for record in records:
        feed = parser.one(record, beta)
        job = new_job(no_label, np.zeros(1), trusted.state.plan.outputs)
        trusted.run(feed, job, 0, 1, TRUSTING)
        predicted.append(int(job.outputs[0].argmax()))
        scratch = trusted.state.scratch
        patterns = feed.parsed.patterns
        of_the_text = scratch.bounds[OWN]
        chosen = np.flatnonzero(_without_digits(text_of(record), patterns.spans[:of_the_text]))
        fingerprints.append(patterns.fingerprints[chosen])
        frequencies.append(trusted.state.table.words[scratch.slots[chosen], FREQUENCY])
    _, firsts, counts = np.unique(
        np.concatenate(fingerprints), return_index=True, return_counts=True
    )
    return Suspects(predicted, counts, np.concatenate(frequencies)[firsts], trusted.records)


def _without_digits(text: str, spans: Array) -> Array:
    """For each span of the text, whether it holds no digit."""
    digits_before = np.cumsum([0, *map(str.isdigit, text)])
    starts, ends = spans.clip(0, len(text)).T
    return np.asarray(digits_before[starts] == digits_before[ends])


def confused_classes(predicted: Sequence[int], given: Sequence[int]) -> list[int]:
    """The two classes that most of the misses are between, or else the one label that most have."""
    misses = [pair for pair in zip(predicted, given, strict=True) if pair[0] != pair[1]]
    pairs = Counter(map(frozenset, misses))
    labels = Counter(frozenset([label]) for _, label in misses)
    for counts in (pairs, labels):
        for classes, count in counts.most_common(1):
            if count > len(misses) / 2:
                return sorted(classes)
    return []
