"""The role that publishes each record's random features, for another system's model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson

from stream_sfm.errors import RecordError
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.kafka.roles.role import Answers, Role
from stream_sfm.maps.pipeline import Pipeline
from stream_sfm.records.block import Block, RecordId

_BATCH_CELLS = 1 << 20


class FeaturePublisher(Role):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._pipeline = Pipeline(**config.settings)

    def warm_up(self) -> None:
        list(self._vectors([(0, "warm up")], {}))

    def batch_size(self) -> int:
        return min(BATCH, max(1, _BATCH_CELLS // self._pipeline.dim))

    def process(self, block: Block, partition: int, names: Sequence[RecordId]) -> Answers:
        texts = {row: text for row, text in enumerate(block.texts) if text is not None}
        refused: dict[int, str] = {}
        vectors = dict(self._vectors(list(texts.items()), refused))
        messages = [
            orjson.dumps(
                {"id": names[row], "label": block.labels[row], **vector},
                option=orjson.OPT_SERIALIZE_NUMPY,
            )
            for row, vector in vectors.items()
        ]
        return Answers(list(vectors), [names[row] for row in vectors], messages, refused)

    def _vectors(
        self, texts: list[tuple[int, str]], refused: dict[int, str]
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        """If the map refuses a text, go one by one to find it."""
        try:
            features = self._pipeline.features([text for _, text in texts])
        except RecordError as error:
            if len(texts) == 1:
                refused[texts[0][0]] = str(error)
            else:
                for one in texts:
                    yield from self._vectors([one], refused)
            return
        for place, (row, _) in enumerate(texts):
            if isinstance(features, np.ndarray):
                yield row, {"values": features[place]}
            else:
                span = slice(*features.indptr[place : place + 2])
                yield row, {"indices": features.indices[span], "values": features.data[span]}
