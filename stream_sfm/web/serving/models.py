"""Keeps the newest model of a file or of a group in use."""

import logging
import os
from collections.abc import Callable, Mapping
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.web.repeater import Repeater
from stream_sfm.web.serving.answers import Answerer

logger = logging.getLogger(__name__)


class ModelFileWatch:
    """Loads a model file whenever it has been replaced."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._stamp: object = None  # of the file that was last read
        self._damage: str | None = None  # what is wrong with that file

    def newer(self) -> Model | None:
        """The file's model, if the file has changed since the last call."""
        status = os.stat(self._path)
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if stamp == self._stamp and self._damage:
            raise StreamSFMError(self._damage)
        if stamp == self._stamp:
            return None
        try:
            model = model_file.load(self._path)
        except StreamSFMError as error:
            self._stamp = stamp
            self._damage = str(error)
            raise
        self._stamp = stamp
        self._damage = None
        logger.info("Loaded %s, which has learned %s records.", self._path, model.records_learned)
        return model


class ServedModel:
    """The model that answers. If a newer one cannot be had, it stays."""

    def __init__(
        self, newer: Callable[[], Model | None], changes: Mapping[str, Any], top: int | None
    ) -> None:
        self._newer = newer
        self._changes = dict(changes)  # to each model's settings
        self._top = top
        self._loads = 0
        self._unusable: str | None = None  # why the newest model is not in use
        self.answerer: Answerer | None = None
        self.refresher = Repeater(self.refresh)

    def refresh(self) -> None:
        """Take the newer model into use, if there is one."""
        model = self._newer()
        if model is not None:
            try:
                self._use(model)
                self._unusable = None
            except StreamSFMError as error:  # such as an encoder that cannot be had
                self._unusable = str(error)
        if self._unusable:
            raise StreamSFMError(self._unusable)

    def _use(self, model: Model) -> None:
        if self._changes:
            model = model.with_settings(self._changes)
        if self.answerer is None or self.answerer.model.settings != model.settings:
            model.warm_up()
        self.answerer = Answerer(model, self._top)
        self._loads += 1

    def problem(self) -> str | None:
        """Why no request can be answered, if none can."""
        return "there is no model yet" if self.answerer is None else None

    def gauges(self) -> dict[str, float]:
        return {
            "records_learned": self.answerer.model.records_learned if self.answerer else 0,
            "model_loads_total": self._loads,
            "model_stale": self.refresher.problem is not None,
        }
