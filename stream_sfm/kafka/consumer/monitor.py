"""What an operator sees: a line of progress in the log, /metrics, /healthz and /livez."""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from stream_sfm.engine.engine import Outcome
from stream_sfm.kafka.client.group import Positions
from stream_sfm.kafka.consumer.label_watch import LabelWatch
from stream_sfm.kafka.consumer.metric_names import METRICS
from stream_sfm.kafka.consumer.sink import CommitContents
from stream_sfm.kafka.recent_ids import RecentIds
from stream_sfm.kafka.roles.role import Role
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.input_drift import InputDrift
from stream_sfm.support.repeats import MAY_REPEAT
from stream_sfm.tasks.recent import RecentScores

logger = logging.getLogger(__name__)

_PREFIX = "stream_sfm_"
_LATENCY_BOUNDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60, 600)
_PROGRESS_SECONDS = 10
_STALLED_SECONDS = 10
_HUNG_SECONDS = 300
_SAMPLE_SECONDS = 0.5
_STARTING = "starting"
_SUMMARY_TOTALS = ("records", "outputs", "labels", "dead_letters")
_TOTALS = (*_SUMMARY_TOTALS, "tombstones", "failures", "ids_answered_twice")


class _Concern(NamedTuple):
    """A problem that lasts, and whether /healthz fails for it."""

    problem: str
    unhealthy: bool


class _LatencyHistogram:
    """The times from records' timestamps to the commit of their outputs."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_LATENCY_BOUNDS) + 1, np.int64)
        self._sum = 0.0

    def add(self, timestamps_ms: list[int]) -> None:
        """Count outputs that have been committed just now."""
        sent_at = np.array(timestamps_ms, np.float64) / 1000
        seconds = np.maximum(time.time() - sent_at, 0)
        buckets = np.searchsorted(_LATENCY_BOUNDS, seconds)
        # A new array, since a server's thread may be reading the old one.
        self._counts = self._counts + np.bincount(buckets, minlength=len(self._counts))
        self._sum += float(seconds.sum())

    def metric(self) -> Metric:
        bounds = [str(float(bound)) for bound in _LATENCY_BOUNDS] + ["+Inf"]
        counts = self._counts.cumsum().tolist()
        return HistogramMetricFamily(
            f"{_PREFIX}latency_seconds",
            "From a record's timestamp to the commit of its output",
            list(zip(bounds, counts, strict=True)),
            self._sum,
        )


class Monitor(Collector):
    """A worker's counts, scores and problems.

    The loop updates it. The server's threads only read what `beat` last put aside.
    """

    def __init__(self, role: Role) -> None:
        self._role = role
        self._totals: Counter[str] = Counter()
        self._recent = RecentScores()
        self._latencies = _LatencyHistogram()
        self._loss_sum = 0.0
        self._answered_ids = RecentIds()
        self._stopped_fields: dict[str, bool] = {}  # by path
        self._label_watch = LabelWatch()
        self._gauges: dict[str, float | None] = {}  # the role's and the loop's
        self._lag: Positions = {}
        self._served_values: dict[str, float | None] = {}
        self._concerns: dict[str, _Concern] = {}  # by subject
        self._outage: str | None = _STARTING  # why the loop is not turning
        self._logged_records = 0
        now = time.monotonic()
        self._beat_at = now
        self._alive_at = now  # a worker that waits for its group is alive, but does not beat
        self._sampled_at = now
        self._logged_at = now
        self._labelled_at = now

    def warm_up(self) -> None:
        """Make the drift detectors. They load slowly, and a wrong setting should show first."""
        self._loss_drift = LossDrift()
        self._input_drift = InputDrift()

    def observe(self, outcome: Outcome) -> None:
        """Take in what the engine made of a block."""
        if len(outcome.labelled):
            self._totals["labels"] += len(outcome.labelled)
            self._loss_sum += float(np.nansum(outcome.labelled.losses))
            self._labelled_at = time.monotonic()
        self._recent.update(outcome.labelled)
        if outcome.labelled.task.find_drift(outcome.labelled, self._loss_drift):
            logger.warning("drift: the loss has risen")
        readable = self._role.engine.model.fields.readable if self._role.engine else str
        if self._input_drift.update(outcome.predictions.records, readable):
            logger.warning("drift: the texts have changed")

    def committed(self, contents: CommitContents) -> None:
        """Count what a commit held."""
        if contents.dead_letters and not self._totals["dead_letters"]:
            origin, reason = contents.dead_letters[0]
            place = f"{origin.topic} partition {origin.partition} offset {origin.offset}"
            logger.warning("first dead letter, from %s: %s", place, reason)
        self._totals.update(
            records=contents.records,
            outputs=len(contents.outputs),
            dead_letters=len(contents.dead_letters),
            tombstones=contents.tombstones,
            ids_answered_twice=self._answered_ids.add(contents.ids),
        )
        self._latencies.add([origin.timestamp for origin, _, _ in contents.outputs])

    def failed(self, problem: str) -> None:
        """The worker has lost its connection."""
        logger.warning("%s; connecting again", problem)
        self._outage = problem
        self._alive_at = time.monotonic()
        self._totals["failures"] += 1
        self._served_values = self._served_values | {"failures_total": self._totals["failures"]}

    def joining(self) -> None:
        """The worker waits for its group to share out the partitions."""
        self._alive_at = time.monotonic()

    def took_over(self) -> None:
        """The worker has taken over its partitions."""
        self._label_watch.restart()
        self.sample_role()

    @property
    def waiting_records(self) -> float:
        return self._gauges.get("waiting_records") or 0

    def sample_role(self, last: bool = False) -> None:
        """Read the role's gauges. Call it only while the role is at rest."""
        self._gauges |= self._role.gauges()
        self._label_watch.update(self._gauges, last)
        self.report("labels", self._label_watch.problem(), unhealthy=False)

    def report(self, subject: str, problem: str | None, unhealthy: bool = True) -> None:
        """Say how things stand with a subject. A problem is logged when it begins and ends."""
        concerns = dict(self._concerns)  # a server's thread may be reading the old one
        earlier = concerns.pop(subject, None)
        if problem:
            concerns[subject] = _Concern(problem, unhealthy)
            if not earlier:
                logger.warning("%s", problem)
        elif earlier:
            first_sentence, _, _ = earlier.problem.partition(". ")
            logger.info("no longer so: %s", first_sentence, extra=MAY_REPEAT)
        self._concerns = concerns

    def report_fields(self, problems: Mapping[str, str | None]) -> None:
        """Say, for each named field, why it is thought to have stopped coming; None if it comes."""
        for path, problem in problems.items():
            self.report(f"field {path}", problem, unhealthy=False)
        self._stopped_fields = {path: problem is not None for path, problem in problems.items()}

    def beat(self, lag: Positions, **gauges: float) -> None:
        """The loop is turning."""
        now = time.monotonic()
        self._beat_at = now
        self._alive_at = now
        self._outage = None
        self._lag = lag
        self._gauges |= gauges
        if now - self._sampled_at >= _SAMPLE_SECONDS or "records_total" not in self._served_values:
            self._sample()
        if now - self._logged_at >= _PROGRESS_SECONDS:
            self._log_progress()

    def _log_progress(self) -> None:
        if self._totals["records"] > self._logged_records:
            logger.info("%s, lag %s", self.summary(), f"{sum(self._lag.values()):,}")
        self._logged_at = time.monotonic()
        self._logged_records = self._totals["records"]

    def summary(self) -> str:
        """The totals and the recent scores, in a line."""
        parts = [f"{self._totals[name]:,} {name.replace('_', ' ')}" for name in _SUMMARY_TOTALS]
        recent = self._recent.scores()
        if "error" in recent:
            parts.append(f"recent error {recent['error']:.1%}")
        else:
            parts += [f"recent {words}" for words in self._recent.describe()]
        return ", ".join(parts)

    def _sample(self) -> None:
        """Put the present values aside for the server."""
        now = time.monotonic()
        records_before = self._served_values.get("records_total") or 0
        new_records = self._totals["records"] - records_before
        totals = {f"{name}_total": self._totals[name] for name in _TOTALS}
        is_learner = self._role.config.role == "learn"
        self._served_values = {
            **totals,
            "loss_total": self._loss_sum,
            "seconds_since_label": now - self._labelled_at if is_learner else None,
            "records_per_second": new_records / (now - self._sampled_at),
            **self._recent.scores(),
            "loss_drifts_total": self._loss_drift.changes,
            "input_drifts_total": self._input_drift.changes,
            "input_drift_distance": self._input_drift.distance,
            "unmatched_labels_share": self._label_watch.share,
            **self._gauges,
        }
        self._sampled_at = now

    def problem(self) -> str | None:
        """Why the worker is not healthy; None if it is."""
        outage = self._outage
        if outage:
            return outage
        for concern in self._concerns.values():
            if concern.unhealthy:
                return concern.problem
        if time.monotonic() - self._beat_at > _STALLED_SECONDS:
            return "waiting for the group or for a broker"
        return None

    def hang(self) -> str | None:
        """A problem that a restart might cure. A worker that waits for Kafka has not hung."""
        is_silent = time.monotonic() - self._alive_at > _HUNG_SECONDS
        if is_silent and self._outage != _STARTING:
            return "the loop has hung"
        return None

    def collect(self) -> Iterator[Metric]:
        """The metrics, as Prometheus's client asks for them."""
        healthy = 0 if self.problem() else 1
        values = self._served_values | {"healthy": healthy}
        for name, value in values.items():
            if value is None:
                continue
            family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            yield family(_PREFIX + name, METRICS[name], value)
        lag = GaugeMetricFamily(f"{_PREFIX}lag", "Offsets to read", labels=["topic", "partition"])
        for (topic, number), offsets in self._lag.items():
            lag.add_metric([topic, str(number)], offsets)
        yield lag
        fields = GaugeMetricFamily(
            f"{_PREFIX}field_stopped", "1 while a named field has stopped coming", labels=["field"]
        )
        for path, has_stopped in self._stopped_fields.items():
            fields.add_metric([path], 1 if has_stopped else 0)
        yield fields
        yield self._latencies.metric()
