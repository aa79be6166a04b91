"""The role that only predicts, with a model from a file or from another group's model topic."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple, cast

from stream_sfm.engine.engine import Engine
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import UnavailableError, in_background
from stream_sfm.kafka.client.group import Group
from stream_sfm.kafka.client.library import KafkaAdminClient
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.recent_ids import RecentIds
from stream_sfm.kafka.roles.recovery import changed_settings, check_fixed_settings, load_model_file
from stream_sfm.kafka.roles.role import Answers, Role, predictions
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.model_topic import ModelReader
from stream_sfm.kafka.sharing.restore import describe_settings
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, RecordId
from stream_sfm.records.canonical import canonical
from stream_sfm.records.proto_defaults import LabelDoubt

logger = logging.getLogger(__name__)

_LONGEST_POLL_SECONDS = 1


class Predictor(Role):
    """The role `predict`: it answers each record, and learns nothing."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._unlabelled_ids = RecentIds()

    def process(self, block: Block, partition: int, names: Sequence[RecordId]) -> Answers:
        assert self.engine is not None
        version = self.engine.model.records_learned
        block = self._without_fields_of_labels(block)
        answers = predictions(self.engine.process(block), names, model_version=version)
        # Late labels are meant for the learners that read the same topic.
        late_labels = [row for row in answers.refused if block.texts[row] is None]
        for row in late_labels:
            del answers.refused[row]
        return answers

    def _without_fields_of_labels(self, block: Block) -> Block:
        """The block with no text for the late labels that repeat a field of their record.

        A learner knows them by their waiting id. Here it is one that lately came without a label.
        """
        unlabelled = []
        textless = []
        for row, (record_id, label) in enumerate(zip(block.ids, block.labels, strict=True)):
            if record_id is None:
                continue
            is_in_doubt = block.label_doubts and block.label_doubts[row] is not LabelDoubt.NONE
            if label is not None and not block.brings_text(row):
                textless.append(row)
            elif label is None or is_in_doubt:
                unlabelled.append(canonical(record_id))
        self._unlabelled_ids.add(unlabelled)
        if not textless:
            return block
        texts = list(block.texts)
        for row in textless:
            if canonical(cast(RecordId, block.ids[row])) in self._unlabelled_ids:
                texts[row] = None
        return replace(block, texts=texts)

    def _use(self, model: Model) -> None:
        self.engine = Engine(model, learn=False, threads=self.config.threads, top=self.config.top)


class FilePredictor(Predictor):
    """A predictor with the model of a file."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._use(load_model_file(config))


class _CopiedVersion(NamedTuple):
    """Which model of which model topic a replica has."""

    topic_id: str
    generation: int
    records_learned: int


class Replica(Predictor):
    """A predictor with the latest model of a group of learners.

    A thread follows their model topic, and between two batches its copy is swapped in.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._builder = ModelBuilder(config.model_topic, None, TopicCursor())
        self._background_job: Future[Model | None] | None = None
        self._next_poll = 0.0
        self._copied: _CopiedVersion | None = None

    def connect(self, stack: ExitStack, admin: KafkaAdminClient, group: Group) -> None:
        super().connect(stack, admin, group)
        self._reader = ModelReader(stack, self.config.connection, admin, self._builder)
        stack.callback(self._disconnect)
        self._use_if_any(self._newer_model())
        if self._builder.shared is None:
            raise UnavailableError(f"the topic {self._builder.topic!r} holds no model yet")
        if self._builder.shared.owner.group == self.config.group:
            raise StreamSFMError(
                f"the group {self.config.group!r} is the learners': give replicas another group"
            )

    def maintain(self, hurry: bool) -> bool:
        job = self._background_job
        if job and job.done():
            self._background_job = None
            pause = min(self.config.exchange_seconds, _LONGEST_POLL_SECONDS)
            self._next_poll = time.monotonic() + pause
            self._use_if_any(job.result())
        if not self._background_job and time.monotonic() >= self._next_poll:
            self._background_job = in_background(self._newer_model)
        return True

    def gauges(self) -> dict[str, float | None]:
        generation = self._copied.generation if self._copied else None
        return {**super().gauges(), "model_generation": generation}

    def _newer_model(self) -> Model | None:
        """Read the model topic to its end. Returns a copy of its model, if that has changed."""
        shared = self._reader.catch_up()
        if shared is None:
            return None
        version = _CopiedVersion(self._builder.cursor.topic_id, *shared.version)
        if version == self._copied:
            return None
        check_fixed_settings(shared.model, self.config, self._builder.topic)
        ignored = changed_settings(shared.model, self.config.settings)
        own_min_probability = ignored.pop("min_probability", None)
        if ignored and not self._copied:
            logger.warning(
                "%s is ignored: a replica has its learners' settings", describe_settings(ignored)
            )
        self._copied = version
        if own_min_probability is not None:  # replicas of one model may differ in their caution
            return shared.model.with_settings({"min_probability": own_min_probability})
        return shared.model.copy()

    def _use_if_any(self, model: Model | None) -> None:
        if model:
            self._use(model)

    def _disconnect(self) -> None:
        """Wait for the thread. A model that it has copied would not be found again."""
        job = self._background_job
        self._background_job = None
        if job and not job.exception():
            self._use_if_any(job.result())
