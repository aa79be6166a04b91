"""Running a consumer in this process, and comparing models."""

import threading
import urllib.error
from contextlib import contextmanager
from types import SimpleNamespace

from benchmarks.kafka.workers import fetch, synthetic_records
from stream_sfm.kafka.client.clients import in_background
from stream_sfm.kafka.consumer.service import consume
from stream_sfm.model.model import Model

PROBES = [record["text"] for record in synthetic_records(40, seed=99)]


def message(value, key=None, headers=(), topic="in", offset=0, timestamp=0):
    return SimpleNamespace(partition=0, **locals())


def behaviour(model):
    """What a model says now, and after it has learned more: equal only if its whole state is."""
    copy = model.copy()
    labels = [copy.classes[number % len(copy.classes)] for number in range(len(PROBES))]
    return copy.records_learned, copy.classes, copy.run(PROBES, labels).outputs.tolist()


def undisturbed(records):
    model = Model()
    model.run([record["text"] for record in records], [record.get("label") for record in records])
    return model


def health(port):
    """What /healthz says, or nothing while it is not served."""
    try:
        return fetch(port, "/healthz").strip()
    except urllib.error.HTTPError as error:
        return error.read().decode()
    except OSError:
        return ""


class Job:
    """A topic, and a group that consumes it."""

    def __init__(self, broker, folder, partitions=1, configs=None, placement=()):
        self.broker, self.topic = broker, broker.new_topic(partitions, configs, placement)
        self.state = folder / f"state-{self.topic}"
        self.model_topic = f"{self.topic}.{self.topic}.model"
        self.settings = {"brokers": broker.address, "topic": self.topic, "group": self.topic}

    def send(self, records, **options):
        self.broker.send(self.topic, records, **options)

    def run(self, **settings):
        """Consume to the end, and return the model."""
        classifier = consume(**{"state": self.state, "until_end": True} | self.settings | settings)
        return classifier and classifier._model

    @contextmanager
    def running(self, **settings):
        """Consume on a thread while the block runs. Yields the outputs so far."""
        stop, outputs = threading.Event(), []
        given = {"until_end": False, "stop": stop, "on_output": outputs.append} | settings
        self.future = in_background(lambda: self.run(**given))
        try:
            yield outputs
        finally:
            stop.set()
            self.future.result(120)

    def predictions(self):
        return self.broker.read_json(f"{self.topic}.predictions")

    def ids(self):
        return [prediction["id"] for prediction in self.predictions()]

    def dead_letters(self):
        return self.broker.read(f"{self.topic}.dead-letters")
