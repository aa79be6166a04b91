"""The vectors that Python gives the dense heads: a map's, the user's own, or the encoder's."""

from collections.abc import Sequence

import numpy as np

from stream_sfm.model.encoder.encoder import encoder_of
from stream_sfm.model.settings import PIPELINE_HEADS, Settings
from stream_sfm.support.compiled import Array


def given_vectors(
    settings: Settings, texts: Sequence[str], vectors: Sequence[Sequence[Array]], beta: float
) -> Array:
    """The vectors by record, dense head after `sfm`, and feature.

    `vectors` has a column for each field. Each field has two heads, and so has the encoder.
    """
    if settings.encoder:
        vectors = [*vectors, encoder_of(settings).encode(texts)]
    names = [name for name in settings.heads if name in PIPELINE_HEADS]
    out = np.zeros((len(texts), len(names) + 2 * len(vectors), settings.dim), np.float32)
    for head, name in enumerate(names):
        from stream_sfm.maps.pipeline import head_features  # slow to import

        out[:, head] = head_features(name, texts, settings.dim, beta, settings.seed)
    for field, column in enumerate(vectors):
        head = len(names) + 2 * field
        for row, vector in enumerate(column):
            _put_direction(vector, out[row, head])
        out[:, head + 1] = out[:, head]
    return out


def _put_direction(vector: Array, out: Array) -> None:
    """Write the vector at unit length. One longer than `out` is cut up, and its parts added."""
    if len(vector) > len(out):
        padded = np.pad(vector, (0, -len(vector) % len(out)))
        vector = padded.reshape(-1, len(out)).sum(0, "f8")
    length = np.sqrt(np.square(vector, dtype=np.float64).sum())
    if length:
        out[: len(vector)] = vector / length
    else:
        out[0] = np.nan
