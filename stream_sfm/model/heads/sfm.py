"""The vector of the head `sfm`: random Fourier features of a record's short patterns."""

import math
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.hashing import Word
from stream_sfm.embed.patterns import NODE, SUBSTRING, Patterns
from stream_sfm.maps.elementary import logarithm
from stream_sfm.maps.fourier import to_waves
from stream_sfm.maps.pool import make_pool, pool_phases
from stream_sfm.maps.tail import make_tail, new_phases, tail_phases
from stream_sfm.model.heads.feature_sets import FeatureSet
from stream_sfm.model.heads.head import NODES, SHAPES
from stream_sfm.model.settings import Settings
from stream_sfm.support.compiled import Array, step


class SfmMap(NamedTuple):
    """The generator, and one thread's scratch."""

    seed: Word
    longest_node: int
    pool: Array  # empty if the tail is used
    tail: Array
    phases: Array
    values: Array
    fingerprints: Array


def new_sfm_map(settings: Settings, longest: int, features: FeatureSet) -> SfmMap:
    """The map for texts of up to `longest` symbols."""
    has_pool = not features.sparse_sfm
    return SfmMap(
        seed=np.uint64(settings.seed),
        longest_node=features.longest_sfm_node,
        pool=make_pool(settings.seed, settings.dim) if has_pool else np.empty(0, np.float32),
        tail=make_tail(settings.seed),
        phases=new_phases(settings.dim // 2),
        values=np.empty(3 * longest + 2, np.float32),
        fingerprints=np.empty(3 * longest + 2, np.uint64),
    )


@step
def _feeds_sfm(kind: int, length: int, longest_node: int) -> bool:
    """Whether a pattern is a short ESP node, or a pair of neighbours.

    The pairs are the nodes of every other way to cut. Long nodes are mostly unique, so they would
    only add noise.
    """
    return ((kind == NODE) & (length <= longest_node)) | ((kind == SUBSTRING) & (length == 2))


@step
def _project(sfm: SfmMap, beta: float, fingerprints: Array, values: Array) -> None:
    """Project the patterns onto the random frequencies, into `sfm.phases`."""
    if len(sfm.pool):
        pool_phases(sfm.pool, sfm.seed, fingerprints, values, sfm.phases)
    else:
        tail_phases(sfm.tail, sfm.seed, beta, fingerprints, values, sfm.phases)


@step
def sfm_features(patterns: Patterns, bounds: Array, sfm: SfmMap, beta: float, out: Array) -> None:
    """Write a record's features into `out`. Each pattern counts for 1 + ln(count)."""
    fingerprints = sfm.fingerprints
    values = sfm.values
    count = np.uint64(0)
    for i in range(np.uint64(bounds[NODES]), np.uint64(bounds[SHAPES])):
        length = patterns.spans[i, 1] - patterns.spans[i, 0]
        if patterns.kinds[i] == SUBSTRING and length > 2:
            break  # substrings come in order of length
        # The next pattern overwrites one that does not count, which is quicker than a branch.
        fingerprints[count] = patterns.fingerprints[i]
        values[count] = patterns.counts[i]
        count += np.uint64(_feeds_sfm(patterns.kinds[i], length, sfm.longest_node))
    for i in range(count):
        values[i] = np.float32(1) + logarithm(values[i])
    _project(sfm, beta, fingerprints[:count], values[:count])
    to_waves(sfm.phases, 1 / (beta * math.tau), out)


def sfm_contributions(
    patterns: Patterns, size: int, sfm: SfmMap, beta: float, lead: Array
) -> Array:
    """What each of the first `size` patterns adds to `lead` x features.

    These are integrated gradients from the empty string, which are exact here: each wave's change
    is shared among the patterns as they share its phase.
    """
    lengths = patterns.spans[:size, 1] - patterns.spans[:size, 0]
    feeds = _feeds_sfm.py_func  # type: ignore[attr-defined]
    feeding = np.flatnonzero(feeds(patterns.kinds[:size], lengths, sfm.longest_node))
    fingerprints = patterns.fingerprints[feeding]
    values = 1 + np.log(patterns.counts[feeding])
    phases = sfm.phases
    project = _project.py_func  # type: ignore[attr-defined]
    project(sfm, beta, fingerprints, values)
    angles = phases.astype(np.float64) / beta
    change = lead[0::2] * np.sin(angles) + lead[1::2] * (np.cos(angles) - 1)
    slope = change / np.where(phases == 0, 1, phases) / math.sqrt(len(phases))
    contributions = np.zeros(size)
    for i, pattern in enumerate(feeding):
        project(sfm, beta, fingerprints[i : i + 1], values[i : i + 1])
        contributions[pattern] = slope @ phases
    return contributions
