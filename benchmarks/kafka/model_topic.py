"""What workers send to their model topic, on a real broker."""

import random
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

from kafka import TopicPartition

from benchmarks.data import read_stream
from benchmarks.kafka.broker import Broker, running_broker
from benchmarks.kafka.workers import Record, as_records, running_fleet, wait_until
from benchmarks.tables import print_table, run_sections
from stream_sfm.kafka.client.clients import open_admin, open_consumer
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.model_topic import ModelReader, summary_backlog
from stream_sfm.model.storage import model_file

EAGER = ("--exchange-seconds=0.05", "--checkpoint-seconds=1")
_PACED_STREAMS = ("sms_spam", "banking77", "reviews_music")
_LEARNED_FIRST = 5000
_PACED_SECONDS = 15


def end_offset(broker: Broker, topic: str) -> int:
    with open_consumer(broker.connection) as consumer:
        return int(sum(consumer.end_offsets([TopicPartition(topic, 0)]).values()))


@contextmanager
def bytes_sent(broker: Broker, model_topic: str) -> Iterator[SimpleNamespace]:
    """Afterwards `total` has the bytes that the block added to the topic, before compression."""
    start = end_offset(broker, model_topic)
    sent = SimpleNamespace()
    yield sent
    pieces = broker.read(model_topic)
    if pieces[0].offset > start:
        raise RuntimeError("so much was sent that the topic has been cut")
    sent.total = sum(len(piece.value) for piece in pieces if piece.offset >= start)


def send_one_by_one(
    broker: Broker, topic: str, model_topic: str, records: Sequence[Record]
) -> None:
    """Each record is sent once the last has reached the model topic: one for each exchange."""
    partition = TopicPartition(model_topic, 0)
    with open_consumer(broker.connection) as consumer:
        for record in records:
            end = consumer.end_offsets([partition])
            broker.send(topic, [record])
            wait_until(lambda end=end: consumer.end_offsets([partition]) != end, "an exchange")


def labels() -> None:
    """One label for each exchange, on top of a model of reviews_music."""
    records = as_records(*read_stream("reviews_music"))

    def measure(broker: Broker, folder: Path, learned: int, count: int = 50) -> list[str]:
        with running_fleet(broker, folder, 1, *EAGER) as fleet:
            broker.send(fleet.topic, records[:learned])
            fleet.start("a", "--until-end").wait()
            worker = fleet.start("a")
            fleet.await_balance([worker])
            send_one_by_one(broker, fleet.topic, fleet.model_topic, records[learned:][:count])
            time.sleep(1)  # for the metrics
            sent = worker.metrics()["model_topic_sent_bytes_total"]
            size = len(model_file.to_bytes(fleet.shared_model()))
        return [f"{learned:,}", f"{size / 1e6:.1f}", f"{sent / count:,.0f}"]

    with running_broker() as broker, tempfile.TemporaryDirectory() as folder:
        rows = (measure(broker, Path(folder), learned) for learned in (300, 10_000))
        print_table(["records learned", "model file, MB", "bytes a label"], rows)


def two_workers() -> None:
    """Two workers with default settings get ten labelled records a second, on a trained model."""
    with running_broker() as broker, tempfile.TemporaryDirectory() as folder:
        rows = (_at_ten_a_second(broker, Path(folder), name) for name in _PACED_STREAMS)
        header = ["stream", "symbols a text", "bytes a label", "with its share of whole states"]
        print_table(header, rows)


def _at_ten_a_second(broker: Broker, folder: Path, stream: str) -> list[str]:
    records = as_records(*read_stream(stream))
    paced = records[_LEARNED_FIRST:][: 10 * _PACED_SECONDS]
    with running_fleet(broker, folder, 2) as fleet:
        broker.send(fleet.topic, records[:_LEARNED_FIRST])
        fleet.start("a", "--until-end").wait()
        fleet.await_balance([fleet.start("a"), fleet.start("b")])
        with ExitStack() as stack:
            admin = stack.enter_context(open_admin(broker.connection))
            builder = ModelBuilder(fleet.model_topic, None, TopicCursor())
            reader = ModelReader(stack, broker.connection, admin, builder)
            model = reader.catch_up().model
            earlier_backlog = builder.cursor.backlog
            sent = stack.enter_context(bytes_sent(broker, fleet.model_topic))
            for start in range(0, len(paced), 10):
                broker.send(fleet.topic, paced[start : start + 10])
                time.sleep(1)
            total = _LEARNED_FIRST + len(paced)
            wait_until(lambda: reader.catch_up().model.records_learned == total, "the labels")
    # The whole state is sent again each time that the updates have come to weigh so much.
    share = (builder.cursor.backlog - earlier_backlog) / summary_backlog(builder.shared)
    with_states = sent.total + max(share, 0) * len(model_file.to_bytes(model))
    symbols = sum(len(record["text"]) for record in paced)
    return [stream, *(f"{sum_ / len(paced):,.0f}" for sum_ in (symbols, sent.total, with_states))]


def waiting() -> None:
    """50,000 synthetic records of 1 KB wait for labels, and then 60 more come."""
    chance = random.Random(0)
    records = [{"id": number, "text": chance.randbytes(500).hex()} for number in range(50_060)]
    with (
        running_broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        running_fleet(broker, Path(folder), 1, "--exchange-seconds=0.05") as fleet,
    ):
        broker.send(fleet.topic, records[:50_000])
        fleet.start("a", "--until-end").wait()
        fleet.await_balance([fleet.start("a")])
        with bytes_sent(broker, fleet.model_topic) as sent:
            send_one_by_one(broker, fleet.topic, fleet.model_topic, records[50_000:])
        print_table(["records that wait", "bytes for 60 more"], [["50,000", f"{sent.total:,}"]])


if __name__ == "__main__":
    run_sections(__doc__, {"labels": labels, "two_workers": two_workers, "waiting": waiting})
