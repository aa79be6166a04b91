"""When a learner adds a model to its group's history."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.history import (
    BEFORE_EPISODE,
    RECENT_SECONDS,
    SCHEDULED,
    KeptModel,
    ModelHistory,
    open_history,
)
from stream_sfm.kafka.sharing.shared_model import ModelUpdate, SharedModel
from stream_sfm.model.model import Model

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 60
_MOST_RECENT_EPISODES = 3
_NEARLY_ALL = 0.9
_GROWTH = 2  # a model is kept before its time once it has this many times the records of the last


@dataclass
class _EpisodeStart:
    """An episode of suspect labels that began in this worker's model."""

    generation: int
    number: int
    records_before: float
    model_before: Model | None  # None if the episode was over before the batch was
    progress: ModelUpdate | None = None  # known only for a model that was published


class HistoryKeeper:
    """Keeps a learner's models: on a schedule, and from before each episode of suspect labels.

    A history that cannot be written is reported, and does not stop the predictions.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self.failures = 0
        self._retry_at = 0.0
        self._scheduled_at = 0.0  # the time of the next scheduled model, as far as is known here
        self._kept_version: tuple[int, int] | None = None  # its generation and records
        self._generation = -1
        self._episodes_seen = 0
        # An episode is noticed in `watch`, given its model in `collect`, and then sent.
        self._noticed: _EpisodeStart | None = None
        self._unsent: _EpisodeStart | None = None

    def start_watching(self, model: Model, generation: int) -> None:
        """Take note that the worker has a new copy of the shared model.

        Several workers' labels may have begun an episode in it together. One that is under way when
        this worker starts has been seen to by others.
        """
        has_new_episode = generation == self._generation and model.episodes > self._episodes_seen
        self._generation = generation
        self._episodes_seen = model.episodes
        if has_new_episode and model.in_episode:
            self._episodes_seen -= 1  # so that `watch` notices it

    def watch(self, model: Model) -> None:
        """Look for a new episode. Call it after each batch: the earlier model goes when it ends."""
        number = self._episodes_seen + 1
        self._episodes_seen = model.episodes
        if not self._config.history_models or self._noticed or model.episodes < number:
            return
        is_under_way = model.in_episode and model.episodes == number
        self._noticed = _EpisodeStart(
            self._generation,
            number,
            records_before=model.records_learned - model.guard_facts()["labels_held"],
            model_before=model.trusted_copy() if is_under_way else None,
        )

    def collect(self, shared: SharedModel) -> None:
        """Choose the model to keep for a new episode. Call it before publishing.

        If `shared` is recent it is best, since it has met none of the episode's labels.
        """
        episode = self._noticed
        self._noticed = None
        if episode is None or self._unsent:
            return
        published = shared.model
        is_calm = not published.in_episode and not published.guard_facts()["labels_held"]
        is_recent = published.records_learned >= _NEARLY_ALL * episode.records_before
        if episode.model_before is None or (is_calm and is_recent):
            episode.model_before = published.trusted_copy()
            episode.progress = shared.progress_only()
        if episode.model_before.records_learned:
            self._unsent = episode

    def keep_before_episode(self) -> None:
        """Send the model that `collect` has chosen, if any."""
        episode = self._unsent
        if episode is None or time.time() < self._retry_at:
            return
        model = episode.model_before
        assert model is not None
        with suppress(StreamSFMError), self._open_history() as history:
            if self._is_wanted(episode, history):
                kept = history.keep(
                    model, BEFORE_EPISODE, episode.generation, episode.progress, episode.number
                )
                _log_kept(kept)
            self._unsent = None

    def keep_if_due(self, shared: SharedModel) -> None:
        """Keep the shared model if it is due, and has learned since the last one."""
        model = shared.model
        has_news = model.records_learned > 0 and shared.version != self._kept_version
        if not self._config.history_models or not has_news:
            return
        if time.time() < self._retry_at or not self._is_due(model):
            return
        with suppress(StreamSFMError), self._open_history() as history:
            self._read_schedule(history)
            if not self._is_due(model) or shared.version == self._kept_version:
                return
            trusted = model.trusted_copy() if model.in_episode else model
            if (shared.generation, trusted.records_learned) != self._kept_version:
                _log_kept(
                    history.keep(trusted, SCHEDULED, shared.generation, shared.progress_only())
                )
            self._scheduled_at = time.time() + self._config.history_seconds
            self._kept_version = shared.version

    def _is_due(self, model: Model) -> bool:
        """Whether its time has come, or it has outgrown the last one, as young models soon do."""
        if self._kept_version is None or time.time() >= self._scheduled_at:
            return True
        _, kept_records = self._kept_version
        return model.records_learned >= _GROWTH * kept_records

    def _read_schedule(self, history: ModelHistory) -> None:
        """Find when the next model is due. Another worker may have kept the last."""
        scheduled = [kept for kept in history.models() if kept.reason == SCHEDULED]
        if not scheduled:
            return
        last = scheduled[-1]
        kept_at = min(last.time, time.time())  # another machine's clock may be far ahead
        self._scheduled_at = kept_at + self._config.history_seconds
        self._kept_version = (last.generation, last.records_learned)

    def _is_wanted(self, episode: _EpisodeStart, history: ModelHistory) -> bool:
        """Whether the history needs a model from before this episode."""
        earlier = [kept for kept in history.models() if kept.episode]
        now = time.time()
        # Other workers meet the same labels, and so does this one after a restart.
        if any(kept.precedes(episode.generation, episode.number, now) for kept in earlier):
            return False
        # A run of short episodes must not push out the model from before the first.
        recent = [kept for kept in earlier if now - kept.time < RECENT_SECONDS]
        return len(recent) < min(_MOST_RECENT_EPISODES, self._config.history_models)

    @contextmanager
    def _open_history(self) -> Iterator[ModelHistory]:
        """The group's history. A failure is counted and logged, and then raised."""
        try:
            with open_history(self._config) as history:
                history.ensure_topic()
                yield history
        except StreamSFMError as error:
            self.failures += 1
            self._retry_at = time.time() + _RETRY_SECONDS
            logger.error("no model could be kept (history_models = 0 keeps none): %s", error)
            raise


def _log_kept(kept: KeptModel) -> None:
    records = f"{kept.records_learned:,}"
    logger.info("kept a model in the history (%s): %s records", kept.reason, records)
