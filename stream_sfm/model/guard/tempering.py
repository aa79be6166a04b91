"""Makes the predictions of suspect classes less sure, while the labels against them are held.

The model cannot learn from those labels yet. If they are true, it would make the same mistake again
and again with full confidence. The likeliest class stays the same.
"""

import numpy as np

from stream_sfm.model.ensemble import Ensemble
from stream_sfm.model.guard.cusum import CERTAIN, SUSPECT
from stream_sfm.model.state import AS_PREDICTION
from stream_sfm.model.step import Job

_MOST_DOUBT = 0.9  # of a class whose sum is about to start an episode


def class_doubts(trusted: Ensemble) -> dict[int, float]:
    """For each suspect class, the share of its probability that is in doubt."""
    if not trusted.objective.exclusive:
        return {}
    sums = trusted.weights.classes[:, AS_PREDICTION]
    suspects = np.flatnonzero(sums > SUSPECT).tolist()
    return {k: _MOST_DOUBT * (sums[k] - SUSPECT) / (CERTAIN - SUSPECT) for k in suspects}


def temper(job: Job, rows: slice, doubts: dict[int, float]) -> None:
    """In each of these predictions, spread the share in doubt evenly over the known classes."""
    if not doubts:
        return
    proba = job.outputs[rows]
    known = job.known[rows, None]
    even = (np.arange(proba.shape[1]) < known) / known
    doubt = sum(share * proba[:, k, None] for k, share in doubts.items())
    proba += doubt * (even - proba)
