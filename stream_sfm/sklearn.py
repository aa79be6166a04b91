"""The estimators, embeddings and maps for scikit-learn, with the settings of their River twins.

>>> from sklearn.pipeline import make_pipeline
>>> make_pipeline(ESP(), SFM(dim=64)).fit_transform(["win a prize", "see you soon"]).shape
(2, 64)
"""

from typing import Any, Self

import numpy as np

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.embeddings import CgkEmbedding, Embedding, EspEmbedding, checked_strings
from stream_sfm.embed.vectors import Vectors, holds_dicts, to_counts
from stream_sfm.errors import RecordError
from stream_sfm.maps.base import FeatureMap, Features
from stream_sfm.maps.cws import CwsMap
from stream_sfm.maps.sfm import FourierMap
from stream_sfm.maps.stable import StableMap
from stream_sfm.maps.tensor import CountMap, TensorMap
from stream_sfm.support.compiled import Array

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    from stream_sfm.estimators.scikit import (
        StringClassifier,
        StringMultiLabelClassifier,
        StringRegressor,
    )
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "stream_sfm.sklearn needs scikit-learn: pip install scikit-learn", name=error.name
    ) from error

__all__ = [
    "CGK",
    "CWS",
    "ESP",
    "SFM",
    "CountSketch",
    "StableProjection",
    "StringClassifier",
    "StringMultiLabelClassifier",
    "StringRegressor",
    "TensorSketch",
]


class _Transformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """What scikit-learn asks of every embedding and map."""

    def __post_init__(self) -> None:
        """scikit-learn wants settings checked by `fit`, never by the constructor."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


class _Embedding(_Transformer, Embedding):
    """A transformer from texts to sparse vectors."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        tags.input_tags.two_d_array = False
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Checks the settings. There is nothing to learn."""
        self._check()
        return self

    def transform(self, X: Any) -> Vectors:
        """A sequence of {fingerprint: value}, for any map here or for `DictVectorizer`."""
        self._check()
        return Vectors(self._embed(checked_strings(X)))

    def fit_transform(self, X: Any, y: Any = None) -> Vectors:
        """`fit`, then `transform`."""
        strings = checked_strings(X)  # X may be an iterator
        return self.fit(strings).transform(strings)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Changes nothing, but lets a pipeline pass the choice on to the map."""
        return self

    def get_feature_names_out(self, input_features: Any = None) -> None:
        """There are no columns to name until the map."""


class _Map(_Transformer, FeatureMap):
    """A transformer from vectors to a fixed number of random features."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.dict = True
        tags.input_tags.positive_only = self._nonnegative
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Checks the settings and the data. The features never depend on it."""
        self._check()
        self._checked_vectors(X, reset=True)
        return self

    def transform(self, X: Any) -> Features:
        """From an embedding's output, dicts, or a dense or sparse matrix."""
        return self._features(self._checked_vectors(X, reset=False))

    def fit_transform(self, X: Any, y: Any = None) -> Features:
        """`fit`, then `transform`."""
        return self._features(self._checked_vectors(X, reset=True))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The class's name in lower case, with each column's number."""
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{column}" for column in range(self.dim)], object)

    def _checked_vectors(self, X: Any, reset: bool) -> Counts:
        """The checked vectors in `X`. With `reset`, a matrix sets the width that others need."""
        if not holds_dicts(X):
            if isinstance(X, list | tuple) and isinstance(X[0], str | bytes):
                raise RecordError("expected numbers, not texts; put ESP or CGK first")
            X = validate_data(
                self, X, reset=reset, accept_sparse="csr", ensure_non_negative=self._nonnegative
            )
        return to_counts(X, self._nonnegative)


class ESP(_Embedding, EspEmbedding):
    """Texts to counts of their patterns. With `tfidf`, `fit` learns the weights.

    Parameters
    ----------
    height, tfidf, memory_mb
        As in `stream_sfm.ESP`.

    >>> sorted(ESP().fit_transform(["abab"])[0].values())
    [1.0, 2.0, 2.0, 2.0]
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = bool(self.tfidf)
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return not self.tfidf or hasattr(self, "_dictionary")

    def fit(self, X: Any, y: Any = None) -> Self:
        """With `tfidf`, learn the weights afresh."""
        self._check()
        if self.tfidf:
            self._forget()
            self._learn(checked_strings(X))
        return self

    def transform(self, X: Any) -> Vectors:
        """A sequence of {fingerprint: value}, for any map here or for `DictVectorizer`."""
        check_is_fitted(self)
        return super().transform(X)


class CGK(_Embedding, CgkEmbedding):
    """Texts to vectors whose L1 distances follow the edit distance.

    Parameters
    ----------
    seed
        As in `stream_sfm.CGK`.

    >>> set(CGK().fit_transform(["GATTACA"])[0].values())
    {0.5}
    """


class SFM(_Map, FourierMap):
    """Random Fourier features, as a dense matrix.

    Parameters
    ----------
    dim, seed, beta, kernel, independence, generator
        As in `stream_sfm.SFM`.

    >>> z = SFM(dim=4096, beta=10.0).fit_transform([[0, 4], [3, 0]])
    >>> round(float(z[0] @ z[1]), 1)  # exp(-7 / 10)
    0.5
    """


class CountSketch(_Map, CountMap):
    """Signed feature hashing, as a sparse matrix.

    Parameters
    ----------
    dim, seed
        As in `stream_sfm.CountSketch`.

    >>> z = CountSketch().fit_transform([{"a": 3, "b": 4}])
    >>> (z @ z.T).toarray().tolist()
    [[25.0]]
    """


class TensorSketch(_Map, TensorMap):
    """Features for the polynomial kernel, as a dense matrix.

    Parameters
    ----------
    dim, seed, degree, constant, normalize
        As in `stream_sfm.TensorSketch`.

    >>> z = TensorSketch(degree=2).fit_transform([[1, 2], [3, 1]])
    >>> round(float(z[0] @ z[1]))  # (3 + 2)^2
    25
    """


class CWS(_Map, CwsMap):
    """Features for the min-max kernel, as a sparse matrix.

    Parameters
    ----------
    dim, seed, bits, full, normalize
        As in `stream_sfm.CWS`.

    >>> z = CWS(dim=2**20, bits=8, full=True).fit_transform([[1, 3, 0], [0, 2, 1]])
    >>> round(float((z @ z.T)[0, 1]), 1)  # (0 + 2 + 0) / (1 + 3 + 1)
    0.4
    """


class StableProjection(_Map, StableMap):
    """Projections from which the Lp norm can be estimated, as a dense matrix.

    Parameters
    ----------
    dim, seed, p
        As in `stream_sfm.StableProjection`.

    >>> z = StableProjection(dim=4096).fit_transform([[3, -4]])
    >>> round(float(np.median(abs(z))))
    7
    """
