"""The automatic choice of SFM's kernel width, from the first records learned."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stream_sfm.embed.counts import esp_counts

SAMPLE = 64
_TIMES_THE_SIZE = 4.0
_HEIGHT = 2


@dataclasses.dataclass(frozen=True)
class BetaEstimate:
    records: int = 0
    size: float = 0.0  # of their vectors together

    @property
    def fixed(self) -> bool:
        return self.records >= SAMPLE

    @functools.cached_property
    def beta(self) -> float:
        """A power of two: it then seldom moves, and models of like data tend to agree on it."""
        mean_size = self.size / self.records if self.records else 64.0
        return 2.0 ** round(math.log2(_TIMES_THE_SIZE * max(mean_size, 4.0)))

    def after_each(self, strings: Sequence[str]) -> list["BetaEstimate"]:
        """The estimates as the strings are taken in, until beta is fixed."""
        rows, estimates = esp_counts(strings[: SAMPLE - self.records], _HEIGHT), [self]
        weights = 1 + np.log(rows.values)
        for start, end in pairwise(rows.offsets.tolist()):
            records, size = estimates[-1].records, estimates[-1].size
            estimates.append(
                BetaEstimate(records + 1, size + math.fsum(weights[start:end].tolist()))
            )
        return estimates[1:]
