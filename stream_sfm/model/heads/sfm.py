"""The vector of the head `sfm`: random Fourier features of a record's short patterns."""

import math
from typing import NamedTuple

import numpy as np

from stream_sfm.embed.hashing import Word
from stream_sfm.embed.patterns import NODE, SUBSTRING, Patterns
from stream_sfm.maps.elementary import logarithm
from stream_sfm.maps.fourier import to_waves
from stream_sfm.maps.pool import make_pool, pool_phases
from stream_sfm.maps.short_pool import STRETCH, make_short_pool, short_pool_phases
from stream_sfm.model.heads.head import NODES, SHAPES
from stream_sfm.model.settings import Settings
from stream_sfm.support.compiled import Array, step

_LONGEST_NODE = 6


class SfmMap(NamedTuple):
    """The generator, and one thread's scratch."""

    seed: Word
    pool: Array  # empty, except for a model that was learned with it under format 1
    short_pool: Array
    phases: Array
    values: Array
    fingerprints: Array


def new_sfm_map(settings: Settings, longest: int, long_pool: bool) -> SfmMap:
    return SfmMap(
        seed=np.uint64(settings.seed),
        pool=make_pool(settings.seed, settings.dim) if long_pool else np.empty(0, np.float32),
        short_pool=make_short_pool(settings.seed, settings.dim),
        phases=np.empty(settings.dim // 2 + STRETCH, np.float32)[:-STRETCH],
        values=np.empty(3 * longest + 2, np.float32),
        fingerprints=np.empty(3 * longest + 2, np.uint64),
    )


@step
def _feeds_sfm(kind: int, length: int) -> bool:
    """Short ESP nodes, and all pairs of neighbours: the nodes of every other way to cut.

    Long nodes are mostly unique, so they would only add noise.
    """
    return ((kind == NODE) & (length <= _LONGEST_NODE)) | ((kind == SUBSTRING) & (length == 2))


@step
def _project(sfm: SfmMap, fingerprints: Array, values: Array) -> None:
    """Into `sfm.phases`. The input may be overwritten."""
    if len(sfm.pool):
        pool_phases(sfm.pool, sfm.seed, fingerprints, values, sfm.phases)
    else:
        short_pool_phases(sfm.short_pool, sfm.seed, fingerprints, values, sfm.phases)


@step
def sfm_features(patterns: Patterns, bounds: Array, sfm: SfmMap, beta: float, out: Array) -> None:
    """Each pattern counts for 1 + ln(count)."""
    count, fingerprints, values = np.uint64(0), sfm.fingerprints, sfm.values
    for i in range(np.uint64(bounds[NODES]), np.uint64(bounds[SHAPES])):
        length = patterns.spans[i, 1] - patterns.spans[i, 0]
        if patterns.kinds[i] == SUBSTRING and length > 2:
            break  # substrings come in order of length
        fingerprints[count], values[count] = patterns.fingerprints[i], patterns.counts[i]
        count += np.uint64(_feeds_sfm(patterns.kinds[i], length))
    for i in range(count):
        values[i] = np.float32(1) + logarithm(values[i])
    _project(sfm, fingerprints[:count], values[:count])
    to_waves(sfm.phases, 1 / (beta * math.tau), out)


def sfm_pushes(patterns: Patterns, size: int, sfm: SfmMap, beta: float, lead: Array) -> Array:
    """What each of the first `size` patterns adds to `lead` x features.

    These are integrated gradients from the empty string, which are exact here: each wave's change
    is shared among the patterns as they share its phase.
    """
    lengths = patterns.spans[:size, 1] - patterns.spans[:size, 0]
    feeding = np.flatnonzero(_feeds_sfm.py_func(patterns.kinds[:size], lengths))  # type: ignore[attr-defined]
    fingerprints, values = patterns.fingerprints[feeding], 1 + np.log(patterns.counts[feeding])
    phases, project = sfm.phases, _project.py_func  # type: ignore[attr-defined]
    project(sfm, fingerprints.copy(), values.copy())
    angles = phases.astype(np.float64) / beta
    change = lead[0::2] * np.sin(angles) + lead[1::2] * (np.cos(angles) - 1)
    slope = change / np.where(phases == 0, 1, phases) / math.sqrt(len(phases))
    pushes = np.zeros(size)
    for i, pattern in enumerate(feeding):
        project(sfm, fingerprints[i : i + 1], values[i : i + 1])
        pushes[pattern] = slope @ phases
    return pushes
