"""The role that only predicts, with a model from a file or from another group's model topic."""

import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack

from stream_sfm.engine.engine import Engine
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import UnavailableError, in_background
from stream_sfm.kafka.client.group import Group
from stream_sfm.kafka.client.library import KafkaAdminClient
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.roles.role import Answers, Role, predictions
from stream_sfm.kafka.sharing.builder import Cursor, ModelBuilder
from stream_sfm.kafka.sharing.model_topic import ModelReader
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Block, RecordId


class Predictor(Role):
    def _use(self, model: Model) -> None:
        self.engine = Engine(model, learn=False, threads=self.config.threads)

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
        self._use(model_file.load_with(str(config.model), config.settings))


class Replica(Predictor):
    """A thread follows the model topic; between two batches its copy is swapped in."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._builder = ModelBuilder(config.model_topic, None, Cursor())
        self._job: Future[Model | None] | None = None
        self._due = 0.0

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

    def _newer_model(self) -> Model | None:
        shared = self._reader.catch_up()
        serving = self.engine.model.records_learned if self.engine else None
        if shared is None or shared.model.records_learned == serving:
            return None
        model_file.check_settings(shared.model, self.config.settings, self._builder.topic)
        return shared.model.copy()

    def _drop_job(self) -> None:
        if self._job:
            wait([self._job])
            self._job = None
