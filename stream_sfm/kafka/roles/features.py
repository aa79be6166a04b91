"""The role that publishes each record's random features, for another system's model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson

from stream_sfm.errors import RecordError
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.kafka.roles.role import Answers, Role
from stream_sfm.maps.pipeline import FeaturePipeline
from stream_sfm.records.block import Block, RecordId

_BATCH_CELLS = 1 << 20  # the most numbers in the vectors of one batch


class FeaturePublisher(Role):
    """The role `features`: it answers each record with its vector, and has no model."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._pipeline = FeaturePipeline(**config.settings)

    def warm_up(self) -> None:
        self._pipeline.features(["warm up"])

    def batch_size(self) -> int:
        fitting = max(1, _BATCH_CELLS // self._pipeline.dim)
        return min(BATCH, fitting)

    def process(self, block: Block, partition: int, names: Sequence[RecordId]) -> Answers:
        texts = {row: text for row, text in enumerate(block.texts) if text is not None}
        refused: dict[int, str] = {}
        rows = []
        messages = []
        for row, vector in self._vectors(texts, refused):
            message = {"id": names[row], "label": block.labels[row], **vector}
            rows.append(row)
            messages.append(orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY))
        return Answers(rows, [names[row] for row in rows], messages, refused)

    def _vectors(
        self, texts: dict[int, str], refused: dict[int, str]
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each row with its vector, as the fields of a message. Bad rows go into `refused`."""
        try:
            features = self._pipeline.features(list(texts.values()))
        except RecordError as error:
            if len(texts) == 1:
                (row,) = texts
                refused[row] = str(error)
                return
            for row, text in texts.items():  # one by one, to find the text that was refused
                yield from self._vectors({row: text}, refused)
            return
        for place, row in enumerate(texts):
            if isinstance(features, np.ndarray):
                yield row, {"values": features[place]}
            else:
                span = slice(features.indptr[place], features.indptr[place + 1])
                yield row, {"indices": features.indices[span], "values": features.data[span]}
