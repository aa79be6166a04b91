"""The embeddings and maps as River transformers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from river import base

from stream_sfm.embed.embeddings import CgkEmbedding, Embedding, EspEmbedding, checked_string
from stream_sfm.embed.vectors import Vector, Vectors, fingerprint_of, from_dicts
from stream_sfm.errors import RecordError
from stream_sfm.maps.base import FeatureMap
from stream_sfm.maps.cws import CwsMap
from stream_sfm.maps.sfm import FourierMap
from stream_sfm.maps.stable import StableMap
from stream_sfm.maps.tensor import CountMap, TensorMap


@dataclass(eq=False, repr=False)
class _RiverEmbedding(Embedding, base.Transformer):
    """River's methods for an embedding."""

    on: Hashable | None = None

    def _more_tags(self) -> set[str]:
        return {base.tags.TEXT_INPUT}

    def learn_one(self, x: Any) -> None:
        """Add a text's patterns to the dictionary, if the embedding keeps one."""
        self._learn([self._text(x)])

    def transform_one(self, x: Any) -> dict[Any, float]:
        """{fingerprint: value} for a string, bytes, or the field `on` of a dict."""
        return Vectors(self._embed([self._text(x)]))[0]

    def _text(self, x: Any) -> str:
        if isinstance(x, Mapping):
            if self.on not in x:
                cause = "no field is named" if self.on is None else f"it has no field {self.on!r}"
                raise RecordError(f"got a dict, but {cause}: set on= to one of {list(x)[:10]}")
            x = x[self.on]
        return checked_string(x)


class _RiverMap(FeatureMap, base.Transformer):
    """River's methods for a map."""

    def _more_tags(self) -> set[str]:
        return {base.tags.POSITIVE_INPUT} if self._nonnegative else set()

    def transform_one(self, x: Vector) -> dict[Any, float]:
        """{column: value} for a dict of numbers. A sparse map leaves its zeros out."""
        features = self._features(from_dicts([x], self._nonnegative))
        if self._sparse:
            return dict(zip(features.indices.tolist(), features.data.tolist(), strict=True))
        return dict(enumerate(features[0].tolist()))


@dataclass(eq=False, repr=False)
class ESP(EspEmbedding, _RiverEmbedding):
    """How often each fingerprint stands in a string's edit-sensitive parse tree.

    The L1 distance between two such vectors approximates the edit distance with moves.

    Parameters
    ----------
    on
        The field that holds the text, when a dict is given.
    height
        Count only this many levels above the symbols. None counts the whole tree.
    tfidf
        Multiply each count by 1 + ln((1 + records) / (1 + records with the fingerprint)), over the
        records given to `learn_one`. Without it, nothing learned changes a vector.
    memory_mb
        The budget of the dictionary that `learn_one` fills.

    >>> esp = ESP()
    >>> esp.learn_one("abab")
    >>> {esp.spell(fingerprint): count for fingerprint, count in esp.transform_one("abab").items()}
    {'a': 2.0, 'b': 2.0, 'ab': 2.0, 'abab': 1.0}
    """

    def spell(self, label: int) -> str | None:
        """The substring that a fingerprint stands for; None if it is unknown or was forgotten.

        Parameters
        ----------
        label
            A fingerprint: a key of the dict that `transform_one` gives.
        """
        return self._dictionary.spell(fingerprint_of(label))


@dataclass(eq=False, repr=False)
class CGK(CgkEmbedding, _RiverEmbedding):
    """A string's CGK walk, as a vector whose L1 distances follow the edit distance.

    Parameters
    ----------
    on
        The field that holds the text, when a dict is given.
    seed
        Decides the walk.

    >>> set(CGK().transform_one("GATTACA").values())
    {0.5}
    """


class SFM(FourierMap, _RiverMap):
    """Space-efficient random Fourier features: inner products estimate exp(-distance / beta).

    Parameters
    ----------
    dim
        The number of features, which must be even.
    seed
        Decides the frequencies, which are never stored.
    beta
        The kernel's width. Start near the typical distance between two records.
    kernel
        "laplacian" uses the L1 distance, "gaussian" the squared L2 distance.
    independence
        The paper's t, from 2 to 16: any t frequencies of a fingerprint are independent.
    generator
        "paper", or "pool": quicker and Laplacian only, without the paper's guarantee.

    >>> z = (ESP() | SFM(dim=512, beta=100.0)).transform_one("ABABABBAB")
    >>> len(z), round(sum(value * value for value in z.values()), 3)
    (512, 1.0)
    """


class CountSketch(CountMap, _RiverMap):
    """Signed feature hashing into `dim` columns: inner products estimate those of the inputs.

    Parameters
    ----------
    dim
        The number of columns.
    seed
        Decides each feature's column and sign.

    >>> sorted(map(abs, CountSketch().transform_one({"a": 3, "b": 4}).values()))
    [3.0, 4.0]
    """


class TensorSketch(TensorMap, _RiverMap):
    """Features whose inner products estimate the polynomial kernel (x . y + constant)^degree.

    Parameters
    ----------
    dim
        The number of features.
    seed
        Decides the hash functions.
    degree
        From 1 to 64.
    constant
        Zero or more.
    normalize
        Scale each input to unit length first.

    >>> z = TensorSketch(degree=2).transform_one({"a": 3})
    >>> round(sum(value * value for value in z.values()))
    81
    """


class CWS(CwsMap, _RiverMap):
    """Consistent weighted sampling: sparse features for the min-max kernel K.

    Each of `dim // 2**bits` samples sets one of its 2^bits columns. Inner products estimate
    K + (1 - K) / 2^bits. Values must not be negative.

    Parameters
    ----------
    dim
        The number of columns.
    seed
        Decides the samples.
    bits
        Kept of each sample, from 1 to 16. None leaves 256 samples if 2 to 8 bits can.
    full
        Hash a sample's level too, not only its feature as in Li's 0-bit scheme.
    normalize
        Scale each input to a sum of 1 first, for the normalised min-max kernel.

    >>> len(CWS(dim=64 * 2**8, bits=8).transform_one({"a": 3, "b": 4}))
    64
    """

    def sample_one(self, x: Vector) -> list[tuple[Any, int]]:
        """The full samples, each (feature, level); none for a vector of zeros.

        Parameters
        ----------
        x
            A dict of numbers that are not negative.

        >>> CWS(dim=4, bits=1).sample_one({"a": 1, "b": 0})
        [('a', 0), ('a', 0)]
        """
        self._check()
        entries, levels = self._samples(from_dicts([x], nonnegative=True))
        keys = list(x)
        pairs = zip(entries[0].tolist(), levels[0].tolist(), strict=True)
        return [(keys[entry], level) for entry, level in pairs if entry >= 0]


class StableProjection(StableMap, _RiverMap):
    """A linear map under which each column is the input's Lp norm times a p-stable variate.

    Parameters
    ----------
    dim
        The number of features.
    seed
        Decides the variates, which are never stored.
    p
        Up to 2. Below about 0.3 the features overflow float32: use `StableSketch` there.

    >>> import statistics
    >>> z = StableProjection(dim=4096).transform_one({"a": 3, "b": -4})
    >>> round(statistics.median(map(abs, z.values())))
    7
    """
