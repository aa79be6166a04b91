"""The embeddings and their settings. River, scikit-learn and the pipeline all build on these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_sfm.embed.cgk import cgk_counts
from stream_sfm.embed.counts import Counts, esp_counts
from stream_sfm.embed.dictionary import Dictionary
from stream_sfm.embed.esp import FULL_HEIGHT
from stream_sfm.embed.symbols import as_string
from stream_sfm.errors import RecordError
from stream_sfm.support.checks import check_flag, check_seed, check_whole

MAX_LENGTH = 16_000_000


@dataclass(eq=False, repr=False)
class Embedding:
    """A way to turn strings into sparse rows.

    Its methods are private, as public classes inherit them.
    """

    def __post_init__(self) -> None:
        self._check()

    def _check(self) -> None:
        """Raise StreamSFMError for a bad setting."""
        raise NotImplementedError

    def _embed(self, strings: Sequence[str]) -> Counts:
        raise NotImplementedError

    def _learn(self, strings: Sequence[str]) -> None:
        """Count the strings' patterns. Only TF-IDF weights depend on this."""


@dataclass(eq=False, repr=False, kw_only=True)
class EspEmbedding(Embedding):
    """The counts of the nodes in a string's ESP tree. `ESP` describes the settings."""

    height: int | None = None
    tfidf: bool = False
    memory_mb: int = 256

    def _check(self) -> None:
        if self.height is not None:
            check_whole("height", self.height, 0, FULL_HEIGHT)
        check_flag("tfidf", self.tfidf)
        check_whole("memory_mb", self.memory_mb, 1, 1 << 16)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._forget()

    def _forget(self) -> None:
        self._dictionary = Dictionary(int(self.memory_mb) << 20)

    def _embed(self, strings: Sequence[str]) -> Counts:
        rows = esp_counts(strings, FULL_HEIGHT if self.height is None else int(self.height))
        if not self.tfidf:
            return rows
        frequencies = self._dictionary.frequencies(rows.fingerprints)
        rarities = 1 + np.log((1 + self._dictionary.records) / (1.0 + frequencies))
        return rows._replace(values=rows.values * rarities)

    def _learn(self, strings: Sequence[str]) -> None:
        self._dictionary.learn(strings)


@dataclass(eq=False, repr=False, kw_only=True)
class CgkEmbedding(Embedding):
    """The steps of a seeded walk along a string."""

    seed: int = 0

    def _check(self) -> None:
        check_seed(self.seed)

    def _embed(self, strings: Sequence[str]) -> Counts:
        return cgk_counts(strings, self.seed)


def checked_string(text: object) -> str:
    """A string or bytes as a string, within the limit on length."""
    string = as_string(text)
    if len(string) > MAX_LENGTH:
        raise RecordError(f"the text has {len(string):,} symbols; the limit is {MAX_LENGTH:,}")
    return string


def checked_strings(texts: Any) -> list[str]:
    """The strings in any list of texts, or in a table with one column of them."""
    if isinstance(texts, str | bytes | Mapping):
        raise RecordError(f"expected a list of texts, not one {type(texts).__name__}")
    if getattr(texts, "ndim", 1) != 1:
        if texts.shape[1:] != (1,):
            raise RecordError(f"expected one column of texts, not a table of shape {texts.shape}")
        texts = np.asarray(texts, object)[:, 0]
    strings: list[str] = []
    for row, text in enumerate(texts):
        try:
            strings.append(checked_string(text))
        except RecordError as error:
            raise RecordError(f"row {row}: {error}") from None
    return strings
