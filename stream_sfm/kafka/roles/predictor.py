"""The role that only predicts, with a model from a file or from another group's model topic."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack

from stream_sfm.engine.engine import Engine
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import UnavailableError, in_background
from stream_sfm.kafka.client.group import Group
from stream_sfm.kafka.client.library import KafkaAdminClient
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.roles.recovery import changed_settings, check_fixed_settings, load_model_file
from stream_sfm.kafka.roles.role import Answers, Role, predictions
from stream_sfm.kafka.sharing.builder import Cursor, ModelBuilder
from stream_sfm.kafka.sharing.model_topic import ModelReader
from stream_sfm.kafka.sharing.restore import describe_settings
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, RecordId

logger = logging.getLogger(__name__)


class Predictor(Role):
    def _use(self, model: Model) -> None:
        self.engine = Engine(model, learn=False, threads=self.config.threads, top=self.config.top)

    def process(self, block: Block, partition: int, names: Sequence[RecordId]) -> Answers:
        assert self.engine is not None
        version = self.engine.model.records_learned
        answers = predictions(self.engine.process(block), names, model_version=version)
        # Late labels are meant for the learners that read the same topic.
        answers.refused = {
            r: why for r, why in answers.refused.items() if block.texts[r] is not None
        }
        return answers


class FilePredictor(Predictor):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._use(load_model_file(config))


class Replica(Predictor):
    """A thread follows the model topic; between two batches its copy is swapped in."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._builder = ModelBuilder(config.model_topic, None, Cursor())
        self._job: Future[Model | None] | None = None
        self._due = 0.0
        self._copied: tuple[str, int, int] | None = None  # the topic's id, and the model's version

    def connect(self, stack: ExitStack, admin: KafkaAdminClient, group: Group) -> None:
        super().connect(stack, admin, group)
        self._reader = ModelReader(stack, self.config.connection, admin, self._builder)
        stack.callback(self._drop_job)
        if model := self._newer_model():
            self._use(model)
        if self._builder.shared is None:
            raise UnavailableError(f"the topic {self._builder.topic!r} holds no model yet")
        if self._builder.shared.source.group == self.config.group:
            raise StreamSFMError(
                f"the group {self.config.group!r} is the learners': give replicas another group"
            )

    def maintain(self, hurry: bool) -> bool:
        if self._job and self._job.done():
            job, self._job = self._job, None
            self._due = time.monotonic() + min(self.config.exchange_seconds, 1)
            if model := job.result():
                self._use(model)
        if not self._job and time.monotonic() >= self._due:
            self._job = in_background(self._newer_model)
        return True

    def gauges(self) -> dict[str, float | None]:
        return {**super().gauges(), "model_generation": self._copied and self._copied[1]}

    def _newer_model(self) -> Model | None:
        shared = self._reader.catch_up()
        if shared is None or (self._builder.cursor.topic_id, *shared.version) == self._copied:
            return None
        check_fixed_settings(shared.model, self.config, self._builder.topic)
        if not self._copied and (ignored := changed_settings(shared.model, self.config.settings)):
            logger.warning(
                "%s is ignored: a replica has its learners' settings", describe_settings(ignored)
            )
        self._copied = (self._builder.cursor.topic_id, *shared.version)
        return shared.model.copy()

    def _drop_job(self) -> None:
        job, self._job = self._job, None
        if job and not job.exception() and (model := job.result()):
            self._use(model)
