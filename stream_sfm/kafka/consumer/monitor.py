"""What an operator sees: a line of progress in the log, /metrics, /healthz and /livez."""

import logging
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import ThreadingHTTPServer

import numpy as np
from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from stream_sfm.engine.outcome import Outcome
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.group import Positions
from stream_sfm.kafka.consumer.label_watch import LabelWatch
from stream_sfm.kafka.consumer.sink import Results
from stream_sfm.kafka.roles.role import Role
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.input_drift import InputDrift
from stream_sfm.metrics.rolling import RollingMetrics, describe

logger = logging.getLogger(__name__)

_PREFIX = "stream_sfm_"
_LATENCY_BOUNDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60, 600)
_PROGRESS_SECONDS = 10
_STALLED_SECONDS = 10
_HUNG_SECONDS = 300

METRICS = {
    "records_total": "Records read and committed",
    "outputs_total": "Predictions or feature vectors committed",
    "labels_total": "Labels that scored a prediction",
    "dead_letters_total": "Records sent to the dead-letter topic",
    "tombstones_total": "Records with no value, which are skipped",
    "failures_total": "Times that the worker had to connect again",
    "healthy": "1 while /healthz answers 200",
    "stalled_partitions": "Partitions with no leader, a silent broker or a long open transaction",
    "bad_records_in_a_row": "Records since a topic's last usable one",
    "unmatched_labels_share": "Share of recent late labels that found no record",
    "commit_wait_seconds": "Age of the commit that is under way",
    "records_per_second": "Rate over about the last half second",
    "log_loss": "Log loss over the last 1,000 labels",
    "error": "Share of wrong predictions over the last 1,000 labels",
    "precision_at_1": "Share of the last 1,000 labels that have the likeliest tag",
    "rmse": "Root mean squared error over the last 1,000 labels",
    "mae": "Mean absolute error over the last 1,000 labels",
    "coverage": "Share of the last 1,000 labels that were within their 90% interval",
    "loss_drifts_total": "Rises in the loss that ADWIN has found",
    "input_drifts_total": "Changes in the texts, found without labels",
    "input_drift_distance": "How far recent texts are from earlier ones",
    "waiting_records": "Records that wait for a label",
    "waiting_labels": "Labels that wait for a record",
    "joined_total": "Labels joined with their record",
    "expired_records_total": "Records that gave up waiting",
    "expired_labels_total": "Labels that gave up waiting",
    "repeated_ids_total": "Waiting records replaced by another with their id",
    "repeated_labels_total": "Labels ignored because the record had one",
    "records_learned": "Records in the model",
    "dictionary_size": "Entries in the dictionary",
    "model_bytes": "Memory of the model",
    "checkpoint_age_seconds": "Age of the checkpoint; 0 if it lacks nothing",
    "exchange_pause_seconds": "How long the last exchange and checkpoint held up the records",
    "model_topic_sent_bytes_total": "Bytes sent to the model topic, before compression",
    "waiting_bytes": "Size of the records and labels that wait",
    "crowded_out_total": "Waiting records and labels that expired early, for lack of room",
    "model_generation": "Times that the group's model was restored or had its settings changed",
    "model_topic_cut_failures_total": "Times that the model topic's old entries were not deleted",
    "history_failures_total": "Times that a model could not be kept in the history",
    "suspicion": "How strongly recent labels contradict the model; 1 starts an episode",
    "labels_held": "Suspect labels that are held back",
    "labels_discarded_total": "Suspect labels that were never learned",
    "episodes_total": "Episodes of suspect labels",
    "model_switches_total": "Times that a fresh model replaced the old one",
    "in_episode": "1 during an episode of suspect labels",
    "serving_fresh_model": "1 while a fresh model predicts in place of the old one",
}


class Monitor(Collector):
    """The loop updates it. The server's threads only read what `beat` last put aside."""

    def __init__(self, role: Role) -> None:
        self._role = role
        self._totals: Counter[str] = Counter()
        self._rolling = RollingMetrics()
        self._latencies, self._latency_sum = np.zeros(len(_LATENCY_BOUNDS) + 1, np.int64), 0.0
        self._values: dict[str, float | None] = {}
        self._gauges: dict[str, float | None] = {}  # the role's and the loop's
        self._labels = LabelWatch()
        self._concerns: dict[str, tuple[str, bool]] = {}  # by subject: what, and if it is unhealthy
        self._lag: Positions = {}
        self._problem: str | None = "starting"
        self._beat_at = self._alive_at = self._sampled_at = self._logged_at = time.monotonic()
        self._logged_records = 0

    def warm_up(self) -> None:
        """These are slow to load, and a mistake in the settings should show first."""
        self._loss_drift, self._input_drift = LossDrift(), InputDrift()

    def observe(self, outcome: Outcome) -> None:
        self._totals["labels"] += len(outcome.scored)
        self._rolling.update(outcome.scored)
        if self._loss_drift.update(outcome.scored):
            logger.warning("drift: the loss has risen")
        readable = self._role.engine.model.fields.readable if self._role.engine else str
        if self._input_drift.update(outcome.predictions.texts, readable):
            logger.warning("drift: the texts have changed")

    def committed(self, results: Results) -> None:
        if results.dead_letters and not self._totals["dead_letters"]:
            origin, reason = results.dead_letters[0]
            place = f"{origin.topic} partition {origin.partition} offset {origin.offset}"
            logger.warning("first dead letter, from %s: %s", place, reason)
        self._totals.update(
            records=results.records,
            outputs=len(results.outputs),
            dead_letters=len(results.dead_letters),
            tombstones=results.tombstones,
        )
        stamps = np.array([origin.timestamp for origin, _, _ in results.outputs], np.float64)
        seconds = np.maximum(time.time() - stamps / 1000, 0)
        buckets = np.searchsorted(_LATENCY_BOUNDS, seconds)
        self._latencies = self._latencies + np.bincount(buckets, minlength=len(self._latencies))
        self._latency_sum += float(seconds.sum())

    def failed(self, problem: str) -> None:
        logger.warning("%s; connecting again", problem)
        self._problem, self._alive_at = problem, time.monotonic()
        self._totals["failures"] += 1
        self._values = self._values | {"failures_total": self._totals["failures"]}

    def joining(self) -> None:
        self._alive_at = time.monotonic()

    def took_over(self) -> None:
        self._labels.restart()
        self.sample_role()

    @property
    def waiting_records(self) -> float:
        return self._gauges.get("waiting_records") or 0

    def sample_role(self, last: bool = False) -> None:
        """Only while the role is at rest."""
        self._gauges |= self._role.gauges()
        self._labels.update(self._gauges, last)
        self.report("labels", self._labels.problem(), unhealthy=False)

    def report(self, subject: str, problem: str | None, unhealthy: bool = True) -> None:
        """Log a problem when it begins and when it ends."""
        if problem and subject not in self._concerns:
            logger.warning("%s", problem)
        elif subject in self._concerns and not problem:
            logger.info("no longer so: %s", self._concerns[subject][0].partition(". ")[0])
        others = {name: concern for name, concern in self._concerns.items() if name != subject}
        self._concerns = others | ({subject: (problem, unhealthy)} if problem else {})

    def beat(self, lag: Positions, **gauges: float) -> None:
        """The loop is turning."""
        now = self._beat_at = self._alive_at = time.monotonic()
        self._problem, self._lag = None, lag
        self._gauges |= gauges
        if now - self._sampled_at >= 0.5 or "records_total" not in self._values:
            self._sample()
        if now - self._logged_at >= _PROGRESS_SECONDS:
            if self._totals["records"] > self._logged_records:
                logger.info("%s, lag %s", self.summary(), f"{sum(lag.values()):,}")
            self._logged_at, self._logged_records = now, self._totals["records"]

    def summary(self) -> str:
        names = ("records", "outputs", "labels", "dead_letters")
        parts = [f"{self._totals[name]:,} {name.replace('_', ' ')}" for name in names]
        recent = self._rolling.scores()
        if "error" in recent:
            parts.append(f"recent error {recent['error']:.1%}")
        else:
            parts += [f"recent {words}" for words in describe(recent)]
        return ", ".join(parts)

    def _sample(self) -> None:
        now, before = time.monotonic(), self._values.get("records_total") or 0
        names = ("records", "outputs", "labels", "dead_letters", "tombstones", "failures")
        self._values = {
            **{f"{name}_total": self._totals[name] for name in names},
            "records_per_second": (self._totals["records"] - before) / (now - self._sampled_at),
            **self._rolling.scores(),
            "loss_drifts_total": self._loss_drift.changes,
            "input_drifts_total": self._input_drift.changes,
            "input_drift_distance": self._input_drift.distance,
            "unmatched_labels_share": self._labels.share,
            **self._gauges,
        }
        self._sampled_at = now

    def problem(self) -> str | None:
        stalled = time.monotonic() - self._beat_at > _STALLED_SECONDS
        waiting = "waiting for the group or for a broker" if stalled else None
        concerns = (text for text, unhealthy in self._concerns.values() if unhealthy)
        return self._problem or next(concerns, waiting)

    def hang(self) -> str | None:
        """What a restart might cure. A worker that waits for Kafka has not hung."""
        hung = time.monotonic() - self._alive_at > _HUNG_SECONDS and self._problem != "starting"
        return "the loop has hung" if hung else None

    def collect(self) -> Iterator[Metric]:
        for name, value in (self._values | {"healthy": int(not self.problem())}).items():
            if value is not None:
                family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                yield family(_PREFIX + name, METRICS[name], value)
        lag = GaugeMetricFamily(f"{_PREFIX}lag", "Offsets to read", labels=["topic", "partition"])
        for (topic, partition), offsets in self._lag.items():
            lag.add_metric([topic, str(partition)], offsets)
        yield lag
        bounds = [*(str(float(bound)) for bound in _LATENCY_BOUNDS), "+Inf"]
        yield HistogramMetricFamily(
            f"{_PREFIX}latency_seconds",
            "From a record's timestamp to the commit of its output",
            list(zip(bounds, self._latencies.cumsum().tolist(), strict=True)),
            self._latency_sum,
        )


@contextmanager
def serving(monitor: Monitor, host: str, port: int) -> Iterator[None]:
    class Handler(MetricsHandler):
        registry = CollectorRegistry()
        timeout = 10

        def do_GET(self) -> None:  # noqa: N802
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path == "/healthz" or path == "/livez":
                problem = monitor.hang() if path == "/livez" else monitor.problem()
                self._say(503 if problem else 200, problem or "ok")
            else:
                self._say(404, "try /metrics, /healthz or /livez")

        def _say(self, status: int, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode("utf-8", "replace"))

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: object) -> None:
            logger.debug("a request for metrics failed", exc_info=True)

    Handler.registry.register(monitor)
    ProcessCollector(registry=Handler.registry)
    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise StreamSFMError(f"metrics_port {port} on {host}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
