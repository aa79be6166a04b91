"""Three-fold cross-validation of a linear SVM over the grid of Tabei et al.

The loss is LIBLINEAR's default, the squared hinge, and the bias is free. Conjugate gradients
(Chapelle, 2007) solve all folds and values of C at once, so that they share each pass over the
features. A kernel matrix can take the features' place.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import StratifiedKFold

from stream_sfm.support.compiled import Array

BETAS = (1, 10, 100, 1000, 10_000)
COSTS = (0.001, 0.01, 0.1, 1, 10, 100)
_GAP = 1e-4  # stop when the squared gradient is this share of the objective
_MOST_STEPS = 50  # only the largest values of C are cut short

Products = Callable[[Array], Array]  # multiplies rows by the matrix of inner products


def linear(features: Array) -> Products:
    if len(features) < 7000 and features.shape[1] > len(features):
        return precomputed(features @ features.T)  # cheaper than the passes that it saves
    return lambda rows: (rows.astype(features.dtype) @ features) @ features.T


def precomputed(gram: Array) -> Products:
    return lambda rows: rows.astype(gram.dtype) @ gram


def folds(positive: Array) -> list[tuple[Array, Array]]:
    return list(StratifiedKFold(3, shuffle=True, random_state=0).split(positive, positive))


def best_auc(products: Products, positive: Array) -> float:
    """The mean AUC over the folds, at the best C."""
    tests = [test for _, test in folds(positive)]
    costs = np.multiply.outer(COSTS, np.ones((len(tests), len(positive))))
    for fold, test in enumerate(tests):
        costs[:, fold, test] = 0
    scores = svm_scores(products, positive, costs.reshape(-1, len(positive))).reshape(costs.shape)
    aucs = [auc(positive[test], scores[:, fold, test]) for fold, test in enumerate(tests)]
    return float(np.mean(aucs, axis=0).max())


def auc(positive: Array, scores: Array) -> Array:
    """For each row of scores, by the Mann-Whitney statistic."""
    ranks = rankdata(scores, axis=-1)[..., positive].mean(axis=-1)
    return np.asarray((ranks - (positive.sum() + 1) / 2) / (~positive).sum())


def svm_scores(products: Products, positive: Array, costs: Array) -> Array:
    """Each record's score under each row of `costs`, which is C, or 0 for a record held out."""
    signs, active = np.where(positive, 1.0, -1.0), np.arange(len(costs))
    out, last_size = np.zeros_like(costs), np.full((len(costs), 1), np.inf)
    # Weights are combinations of the centred records, so the bias is the mean score.
    weights, scores, direction, change, last_pull = np.zeros((5, *costs.shape))
    for _ in range(_MOST_STEPS):
        slack = np.maximum(1 - signs * scores, 0)
        descent = 2 * costs * signs * slack - weights
        pull = _centred(products(_centred(descent))) + descent.mean(axis=1, keepdims=True)
        size = _dot(descent, pull)
        keep = np.maximum((size - _dot(descent, last_pull)) / last_size, 0)
        direction, change = _centred(descent) + keep * direction, pull + keep * change
        going = (size > _GAP * (_dot(weights, scores) + 2 * _dot(costs * slack, slack))).ravel()
        state = active, costs, weights, scores, direction, change, pull, size
        active, costs, weights, scores, direction, change, last_pull, last_size = (
            each[going] for each in state
        )
        if not len(active):
            break
        penalty = _dot(weights, change), _dot(direction, change)
        step = _best_step(costs, 1 - signs * scores, signs * change, *penalty)
        weights, scores = weights + step * direction, scores + step * change
        out[active] = scores
    return out


def _best_step(costs: Array, slack: Array, gain: Array, slope: Array, curve: Array) -> Array:
    """Newton's method along the direction; `slope` and `curve` are the penalty's."""
    step = np.zeros_like(slope)
    for _ in range(3):
        weighted = 2 * costs * gain * (slack > step * gain)
        step = (_dot(weighted, slack) - slope) / (_dot(weighted, gain) + curve)
    return step


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b)[:, None])


def _centred(rows: Array) -> Array:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))
