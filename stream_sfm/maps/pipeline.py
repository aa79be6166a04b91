"""An embedding and a map, chosen by name: from a block of strings to its features."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from stream_sfm.embed.embeddings import CgkEmbedding, Embedding, EspEmbedding
from stream_sfm.errors import StreamSFMError
from stream_sfm.maps.base import FeatureMap, Features, dense
from stream_sfm.maps.cws import CwsMap
from stream_sfm.maps.sfm import FourierMap
from stream_sfm.maps.stable import StableMap
from stream_sfm.maps.tensor import CountMap, TensorMap
from stream_sfm.support.checks import check_choice
from stream_sfm.support.compiled import Array

EMBEDDINGS: dict[str, type[Embedding]] = {"esp": EspEmbedding, "cgk": CgkEmbedding}
MAPS: dict[str, type[FeatureMap]] = {
    "sfm": FourierMap,
    "tensor": TensorMap,
    "count": CountMap,
    "cws": CwsMap,
    "stable": StableMap,
}


class FeaturePipeline:
    """An embedding followed by a map.

    Each setting goes to the stage, or both stages, that has it. None means the default.
    """

    def __init__(self, embed: str = "esp", map: str = "sfm", **settings: Any) -> None:
        check_choice("embed", embed, EMBEDDINGS)
        check_choice("map", map, MAPS)
        given = {name: value for name, value in settings.items() if value is not None}
        for_embedding = _taken_by(EMBEDDINGS[embed], given)
        for_map = _taken_by(MAPS[map], given)
        unused = sorted(given.keys() - for_embedding.keys() - for_map.keys())
        if unused:
            raise StreamSFMError(f"{embed}+{map} has no setting {', '.join(unused)}")
        self.embedding = EMBEDDINGS[embed](**for_embedding)
        self.map = MAPS[map](**for_map)
        self.dim = int(self.map.dim)

    def learn(self, strings: Sequence[str]) -> None:
        """Count the strings towards TF-IDF weights."""
        self.embedding._learn(strings)

    def features(self, strings: Sequence[str]) -> Features:
        """A row of `dim` features for each string."""
        return self.map._features(self.embedding._embed(strings))


def _taken_by(stage: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """Those of the settings that the dataclass `stage` has."""
    return {field.name: settings[field.name] for field in fields(stage) if field.name in settings}


def head_features(name: str, strings: Sequence[str], dim: int, beta: float, seed: int) -> Array:
    """The input of the head `EMBED+MAP`: rows of unit length, or of zeros for an empty string."""
    embed, _, map_name = name.partition("+")
    settings = {}
    if map_name == "sfm":
        settings["beta"] = beta
    elif map_name == "stable":
        settings["p"] = 2.0  # with p = 1 a single column would take nearly all of a row's length
    pipeline = FeaturePipeline(embed, map_name, dim=dim, seed=seed, **settings)
    rows = pipeline.embedding._embed(strings)
    if map_name not in ("sfm", "cws"):
        # Raw counts would leave an inner product to the commonest symbols.
        rows = rows._replace(values=np.sqrt(rows.values))
    features = dense(pipeline.map._features(rows))
    lengths = np.sqrt(np.square(features, dtype=np.float64).sum(axis=1, keepdims=True))
    features /= np.where(lengths > 0, lengths, 1)
    return features
