"""Learning what an episode has left of its labels, which lacks some classes and most mistakes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.state import BIAS, BIAS_SQUARES, MASS, RECENT_LOSS
from stream_sfm.support.compiled import Array


@contextmanager
def one_sided_sample(ensemble: Ensemble, counts: Mapping[int, int]) -> Iterator[None]:
    """Meanwhile the ensemble learns records with these counts by class, and no bias from them.

    The heads learn what a text adds to the class shares. So they are given the sample's own shares,
    or they would learn that the missing classes have become rare. The blend stays as it was.
    """
    before = ensemble.weights
    classes = before.classes.copy()
    blend = before.blend.copy()
    curvature = before.curvature.copy()
    recent_loss = before.totals[RECENT_LOSS]
    sample = np.array([counts.get(k, 0) for k in range(len(classes))], np.float64)
    pretended = sample / sample.sum() * before.totals[MASS]
    before.classes[:, MASS] = pretended
    try:
        yield
    finally:
        weights = ensemble.weights
        gained = np.maximum(weights.classes[:, MASS] - pretended, 0)
        weights.classes[:, MASS] = classes[:, MASS] + gained
        weights.blend[:] = blend
        weights.curvature[:] = curvature
        weights.totals[RECENT_LOSS] = recent_loss
        weights.classes[:, BIAS_SQUARES] = classes[:, BIAS_SQUARES]
        # The biases make up for what the sample has done to the shares.
        shift = _log_shares(weights.classes[:, MASS]) - _log_shares(classes[:, MASS])
        shift[ensemble.classes :] = 0
        weights.classes[:, BIAS] = classes[:, BIAS] - blend[..., -1].mean() * shift


def _log_shares(mass: Array) -> Array:
    return np.asarray(np.log((mass + 0.5) / (mass + 0.5).sum()))
