"""When a learner writes the shared model to its state folder, if it has one."""

import logging
import time

from stream_sfm.errors import NewerFormatError
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.shared_model import SharedModel
from stream_sfm.kafka.sharing.state_folder import StateFolder

logger = logging.getLogger(__name__)


class Checkpoints:
    """The checkpoints of the model in `builder`, which begins with the newest of them."""

    def __init__(self, config: Config) -> None:
        self._folder = StateFolder(config.state) if config.state else None
        self._interval = config.checkpoint_seconds
        shared, cursor = self._load(config.force) or (None, TopicCursor())
        self.builder = ModelBuilder(config.model_topic, shared, cursor)
        self._saved_at: float | None = None
        self._saved_place = self._place()

    def age(self, all_published: bool) -> float | None:
        """Seconds since the last checkpoint: 0 if it lacks nothing, and None if there is none."""
        if self._saved_at is None:
            return None
        if all_published and not self._is_behind():
            return 0.0
        return time.monotonic() - self._saved_at

    def save_if_due(self) -> None:
        if self._saved_at is None or time.monotonic() - self._saved_at >= self._interval:
            self.save()

    def save(self, last: bool = False) -> None:
        """Write a checkpoint, unless the newest lacks nothing.

        Kafka has all that a checkpoint has, so a full disk need not stop the predictions. Only the
        `last` one, as the worker stops, raises.
        """
        shared = self.builder.shared
        if self._folder is None or shared is None:
            return
        try:
            if self._is_behind():
                self._folder.save(shared, self.builder.cursor)
        except OSError as error:
            if last:
                raise
            logger.error("the checkpoint could not be written: %s", error)
            return
        self._saved_at = time.monotonic()
        self._saved_place = self._place()

    def _load(self, force: bool) -> tuple[SharedModel, TopicCursor] | None:
        if self._folder is None:
            return None
        try:
            return self._folder.load(force)
        except NewerFormatError as error:
            raise NewerFormatError(f"{error} (--force discards the checkpoint)") from None

    def _place(self) -> tuple[str, int]:
        """How far the model topic has been read."""
        return self.builder.cursor.topic_id, self.builder.cursor.offset

    def _is_behind(self) -> bool:
        return self._folder is not None and self._saved_place != self._place()
