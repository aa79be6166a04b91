"""The automatic choice of SFM's kernel width, from the first records learned."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stream_sfm.embed.counts import esp_counts

SAMPLE = 64  # records
_TIMES_THE_SIZE = 4.0
_USUAL_SIZE = 64.0  # before the first record
_LEAST_SIZE = 4.0
_HEIGHT = 2  # of the ESP nodes that count


@dataclasses.dataclass(frozen=True)
class BetaEstimate:
    """The size of the first records' vectors, from which beta follows."""

    records: int = 0
    size: float = 0.0  # of their vectors together

    @property
    def fixed(self) -> bool:
        return self.records >= SAMPLE

    @functools.cached_property
    def beta(self) -> float:
        """A power of two: it then seldom moves, and models of like data tend to agree on it."""
        mean_size = self.size / self.records if self.records else _USUAL_SIZE
        ideal = _TIMES_THE_SIZE * max(mean_size, _LEAST_SIZE)
        return 2.0 ** round(math.log2(ideal))

    def after_each(self, strings: Sequence[str]) -> list["BetaEstimate"]:
        """The estimates as the strings are taken in, until beta is fixed."""
        vectors = esp_counts(strings[: SAMPLE - self.records], _HEIGHT)
        weights = 1 + np.log(vectors.values)
        estimates = []
        latest = self
        for start, end in pairwise(vectors.offsets.tolist()):
            size = math.fsum(weights[start:end].tolist())
            latest = BetaEstimate(latest.records + 1, latest.size + size)
            estimates.append(latest)
        return estimates
