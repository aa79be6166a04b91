"""When a learner writes the shared model to its state folder, if it has one."""

import logging
import time

from stream_sfm.errors import NewerFormatError
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.builder import Cursor, ModelBuilder
from stream_sfm.kafka.sharing.state_folder import StateFolder

logger = logging.getLogger(__name__)


class Checkpoints:
    """`builder` begins with the newest checkpoint."""

    def __init__(self, config: Config) -> None:
        self._folder = StateFolder(config.state) if config.state else None
        self._interval = config.checkpoint_seconds
        try:
            shared, cursor = (self._folder and self._folder.load(config.force)) or (None, Cursor())
        except NewerFormatError as error:
            raise NewerFormatError(f"{error} (--force discards the checkpoint)") from None
        self.builder = ModelBuilder(config.model_topic, shared, cursor)
        self._saved_at: float | None = None
        self._saved_place = (cursor.topic_id, cursor.offset)

    def age(self, all_published: bool) -> float | None:
        """0 if the checkpoint lacks nothing."""
        up_to_date = all_published and not self._is_behind()
        return self._saved_at and (0.0 if up_to_date else time.monotonic() - self._saved_at)

    def save_if_due(self) -> None:
        if self._saved_at is None or time.monotonic() - self._saved_at >= self._interval:
            self.save()

    def save(self, last: bool = False) -> None:
        """Kafka has all that a checkpoint has, so a full disk need not stop the predictions."""
        shared, cursor = self.builder.shared, self.builder.cursor
        if self._folder is None or shared is None:
            return
        try:
            if self._is_behind():
                self._folder.save(shared, cursor)
        except OSError as error:
            if last:
                raise
            logger.error("the checkpoint could not be written: %s", error)
            return
        self._saved_at, self._saved_place = time.monotonic(), (cursor.topic_id, cursor.offset)

    def _is_behind(self) -> bool:
        cursor = self.builder.cursor
        return self._folder is not None and self._saved_place != (cursor.topic_id, cursor.offset)
