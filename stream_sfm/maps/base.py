"""What every feature map is. River, scikit-learn and the pipeline all build on it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.errors import RecordError
from stream_sfm.support.checks import check_seed, check_whole
from stream_sfm.support.compiled import Array

MAX_DIM = 1 << 22

Features = Any  # float32 with `dim` columns: an array or, from a sparse map, a CSR matrix


@dataclass(eq=False, repr=False)
class FeatureMap:
    """A way to turn sparse rows into `dim` columns.

    Its methods are private, as public classes inherit them.
    """

    dim: int = 1024
    _: KW_ONLY
    seed: int = 0

    _nonnegative: ClassVar[bool] = False  # whether negative values are refused
    _sparse: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._check()

    def _check(self) -> None:
        """Raise StreamSFMError for a bad setting."""
        check_whole("dim", self.dim, 1, MAX_DIM)
        check_seed(self.seed)

    def _map(self, rows: Counts) -> Features:
        raise NotImplementedError

    def _features(self, rows: Counts) -> Features:
        """The result of `_map`, with the settings checked before it and the features after."""
        self._check()  # attributes can be set at any time, and compiled code checks no index
        with np.errstate(over="ignore", invalid="ignore"):
            features = self._map(rows)
        values = features.data if self._sparse else features
        if not np.isfinite(values).all():
            raise RecordError("the features are too large for float32: scale the values down")
        return features


def sparse_features(values: Array, columns: Array, offsets: Array, dim: int) -> Features:
    """A CSR matrix, with 32-bit indices where they fit, which is all that LIBLINEAR takes."""
    from scipy import sparse

    features = sparse.csr_matrix((values, columns, offsets), (len(offsets) - 1, dim), copy=True)
    features.sum_duplicates()
    features.eliminate_zeros()
    return features.astype(np.float32, copy=False)


def dense(features: Features) -> Array:
    """The features as an array, whether the map was sparse or not."""
    return np.asarray(features if isinstance(features, np.ndarray) else features.toarray())
