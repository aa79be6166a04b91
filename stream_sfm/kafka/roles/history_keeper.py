"""When a learner adds a model to its group's history."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.history import (
    BEFORE_EPISODE,
    RECENT_SECONDS,
    SCHEDULED,
    History,
    open_history,
)
from stream_sfm.kafka.sharing.shared_model import SharedModel
from stream_sfm.model.model import Model

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 60
_MOST_RECENT_EPISODES = 3
_NEARLY_ALL = 0.9


class HistoryKeeper:
    """A history that cannot be written is reported, and does not stop the predictions."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.failures = 0
        self._due = 0.0  # of the next scheduled model, as far as this worker knows
        self._retry_at = 0.0
        self._kept_version: tuple[int, int] | None = None
        self._generation, self._episodes_seen = -1, 0
        self._new_episode: tuple[Model | None, int, int] | None = None  # as `_unsent`
        self._learned_before = 0.0  # records, before the new episode
        self._unsent: tuple[Model, int, int] | None = None  # with its generation and episode

    def start_watching(self, model: Model, generation: int) -> None:
        """The worker has a new copy of the shared model.

        Several workers' labels may have begun an episode in it together. One that is under way when
        this worker starts has been seen to by others.
        """
        unseen = generation == self._generation and model.episodes > self._episodes_seen
        self._episodes_seen = model.episodes - (model.in_episode and unseen)
        self._generation = generation

    def watch(self, model: Model) -> None:
        """After each batch, since the model from before an episode is gone once that ends."""
        episode = self._episodes_seen + 1
        if self._config.history_models and not self._new_episode and model.episodes >= episode:
            still_in_it = model.in_episode and model.episodes == episode
            before = model.trusted_copy() if still_in_it else None
            self._new_episode = before, self._generation, episode
            self._learned_before = model.records_learned - model.guard_facts()["labels_held"]
        self._episodes_seen = model.episodes

    def collect(self, shared: SharedModel) -> None:
        """Before publishing. If `shared` is recent it is best: it has met none of those labels."""
        if self._new_episode and not self._unsent:
            (before, generation, episode), last = self._new_episode, shared.model
            calm = not (last.in_episode or last.guard_facts()["labels_held"])
            if not before or (calm and last.records_learned >= _NEARLY_ALL * self._learned_before):
                before = last.trusted_copy()
            self._unsent = (before, generation, episode) if before.records_learned else None
        self._new_episode = None

    def keep_before_episode(self) -> None:
        if not self._unsent or time.time() < self._retry_at:
            return
        model, generation, episode = self._unsent
        with suppress(StreamSFMError), self._history() as history:
            earlier, now = [kept for kept in history.models() if kept.episode], time.time()
            # Other workers meet the same labels, and so does this one after a restart.
            known = any(kept.precedes(generation, episode, now) for kept in earlier)
            recent = [kept for kept in earlier if now - kept.time < RECENT_SECONDS]
            # A run of short episodes must not push out the model from before the first.
            if not known and len(recent) < min(_MOST_RECENT_EPISODES, self._config.history_models):
                self._keep(history, model, BEFORE_EPISODE, generation, episode)
            self._unsent = None

    def keep_if_due(self, shared: SharedModel) -> None:
        model, config = shared.model, self._config
        has_news = model.records_learned and shared.version != self._kept_version
        if not (config.history_models and has_news) or time.time() < max(self._due, self._retry_at):
            return
        with suppress(StreamSFMError), self._history() as history:
            for last in [kept for kept in history.models() if kept.reason == SCHEDULED][-1:]:
                # Another machine's clock may be far ahead.
                self._due = min(last.time, time.time()) + config.history_seconds
                self._kept_version = last.generation, last.records_learned
            if time.time() >= self._due and shared.version != self._kept_version:
                trusted = model.trusted_copy() if model.in_episode else model
                if (shared.generation, trusted.records_learned) != self._kept_version:
                    self._keep(history, trusted, SCHEDULED, shared.generation)
                self._due, self._kept_version = time.time() + config.history_seconds, shared.version

    def _keep(
        self, history: History, model: Model, reason: str, generation: int, episode: int = 0
    ) -> None:
        history.keep(model, reason, generation, episode)
        logger.info(
            "kept a model in the history (%s): %s records", reason, f"{model.records_learned:,}"
        )

    @contextmanager
    def _history(self) -> Iterator[History]:
        try:
            with open_history(self._config) as history:
                history.ensure_topic()
                yield history
        except StreamSFMError as error:
            self.failures += 1
            self._retry_at = time.time() + _RETRY_SECONDS
            logger.error("no model could be kept (history_models = 0 keeps none): %s", error)
            raise
