"""A worker that cannot read its group's model stops, and changes nothing, unless it is forced."""

import struct
import time
import zlib
from itertools import groupby

import msgpack
import orjson
import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.admin import ACLOperation

from benchmarks.kafka.workers import synthetic_records, wait_until
from stream_sfm.errors import NewerFormatError, StreamSFMError
from stream_sfm.kafka.client.clients import open_admin, open_consumer
from stream_sfm.kafka.client.topics import ensure_topic, find_topic
from stream_sfm.kafka.sharing.pieces import OVERHEAD, EntryKind, cut
from stream_sfm.model.storage import model_file
from stream_sfm.support.chunks import Chunks
from tests.format1.test_stored import HERE as FORMAT_1
from tests.format1.test_stored import assert_predicts
from tests.kafka.roles.support import QUICK, as_guest, label_of, shared_model, without_label
from tests.kafka.sharing.samples import (
    newer_container,
    newer_pieces,
    sample_shared,
    with_piece_version,
)
from tests.kafka.support import Job, behaviour, undisturbed

pytestmark = pytest.mark.usefixtures("no_history")

RECORDS = synthetic_records(200)
FOR_EVER = {"retention.ms": "-1"}


def stored(job):
    return [(piece.offset, piece.value) for piece in job.broker.read(job.model_topic)]


def empty_the_model_topic(job):
    with open_admin(job.broker.connection) as admin:
        admin.delete_records({TopicPartition(job.model_topic, 0): -1})


def test_a_retention_that_cannot_be_checked_has_not_passed(job):
    job.send(RECORDS)
    guest = as_guest(job, ACLOperation.DESCRIBE_CONFIGS, job.model_topic)
    with pytest.raises(StreamSFMError, match=r"cannot be checked.*DescribeConfigs.*--force"):
        job.run(**guest)
    assert job.run(**guest, force=True).records_learned == 200


def test_a_group_whose_model_was_deleted_founds_no_new_one(job, tmp_path, caplog):
    model_file.save(undisturbed(RECORDS[:10]), file := tmp_path / "m.sfm")
    job.send(RECORDS[:100])
    job.run()
    empty_the_model_topic(job)
    job.send(RECORDS[100:])
    for given in ({}, {"model": file}):
        with pytest.raises(StreamSFMError, match=r"has offsets, but .* no readable model.*--force"):
            job.run(state=None, **given)
    with pytest.raises(StreamSFMError, match="first records have been deleted"):
        job.run(state=None, group="whose-offsets-expired", model_topic=job.model_topic)
    assert (stored(job), len(job.ids())) == ([], 100)
    assert behaviour(job.run(model=file)) == behaviour(undisturbed(RECORDS))  # from its checkpoint
    assert f"--model {file} is ignored" in caplog.text and "stream-sfm restore" in caplog.text
    assert shared_model(job).records_learned == 200  # and newcomers can begin again
    empty_the_model_topic(job)
    assert job.run(state=None, model=file, force=True).records_learned == 10


@pytest.mark.parametrize(("part", "alone"), [("piece", False), (model_file.MAGIC, True)])
def test_a_newer_format_stops_a_worker_and_is_deleted_only_by_force(job, tmp_path, part, alone):
    model_file.save(undisturbed(RECORDS[:10]), file := tmp_path / "m.sfm")
    job.send(RECORDS[:100])
    job.run()
    if alone:
        empty_the_model_topic(job)
    job.broker.send(
        job.model_topic, newer_pieces(sample_shared().snapshot(), EntryKind.SNAPSHOT, part)
    )
    job.send(RECORDS[100:])
    before = stored(job)
    for state in (job.state, None):
        with pytest.raises(NewerFormatError, match="upgrade"):
            job.run(state=state, model=file)
    assert (stored(job), len(job.ids())) == (before, 100)
    job.run(force=True)
    assert behaviour(job.run(state=None)) == behaviour(undisturbed(RECORDS))


def test_an_idle_worker_stops_at_a_newer_summary_even_if_it_was_forced(job):
    job.send(RECORDS[:1])
    newer = newer_pieces(sample_shared().snapshot(), EntryKind.SUMMARY, b"SFMUPDAT")
    with pytest.raises(NewerFormatError), job.running(**QUICK, force=True) as outputs:
        wait_until(lambda: outputs, "the start")
        job.broker.send(job.model_topic, newer)
        wait_until(job.future.done, "the worker to stop")


def test_a_newer_checkpoint_stops_a_worker(job):
    job.run()
    (path,) = job.state.glob("checkpoint-*")
    path.write_bytes(newer := newer_container(path.read_bytes(), b"SFMCHECK"))
    with pytest.raises(NewerFormatError, match=r"upgrade.*--force"):
        job.run()
    assert path.read_bytes() == newer


def test_a_label_topic_that_was_made_again_stops_a_worker(job):
    labels = job.broker.new_topic()
    job.send(map(without_label, RECORDS))
    job.broker.send(labels, map(label_of, RECORDS[:50]))
    job.run(label_topic=labels)
    with open_admin(job.broker.connection) as admin:
        admin.delete_topics([labels])
        wait_until(lambda: labels not in admin.list_topics(), "the deletion")
        ensure_topic(admin, labels, 1)
    job.broker.send(labels, map(label_of, RECORDS[50:]))
    with pytest.raises(StreamSFMError, match=f"{labels}' has been deleted and made again"):
        job.run(label_topic=labels)
    job.run(label_topic=labels, force=True)
    assert job.run(label_topic=labels).records_learned == 200


def test_records_dated_far_ahead_expire_nothing(broker, tmp_path):
    job = Job(broker, tmp_path, configs={"message.timestamp.after.max.ms": str(1 << 40)})
    later = int(time.time() + 2 * 86_400) * 1000
    job.send(map(without_label, RECORDS))
    job.send([(b'{"id": "f%d", "text": "a"}' % n, None, None, None, later) for n in range(20)])
    job.send(map(label_of, RECORDS))
    assert job.run().records_learned == 200


def pieces_of_release_1(job, topic_id):
    """The stored model topic, with only the names of the group and the topic changed."""
    key, pieces = f"{job.topic}:{topic_id}", []
    old = msgpack.unpackb((FORMAT_1 / "model-topic.msgpack").read_bytes())
    for head, group in groupby(old, lambda piece: piece[10:27]):
        data = b"".join(piece[OVERHEAD - 4 : -4] for piece in group)
        start = 20 + struct.unpack_from("<Q", data, 12)[0]
        header, arrays = msgpack.unpackb(data[20:start])
        end = start + sum(shape[0] for _, _, shape in arrays)
        header["source"] = [job.topic, job.topic, topic_id]
        for partition in header["partitions"]:
            partition[1:] = [at and {key: at["logs:id"]} for at in partition[1:]]
        packed = msgpack.packb([header, arrays])
        body = data[:12] + struct.pack("<Q", len(packed)) + packed + data[start:end]
        parts = [body, struct.pack("<I", zlib.crc32(body)), data[end + 4 :]]
        pieces += cut(EntryKind(head[0]), head[1:], Chunks(parts), 50_000)
    return [with_piece_version(piece, 1) for piece in pieces]


def test_a_group_of_the_first_release_is_taken_over(broker, tmp_path):
    job, read = Job(broker, tmp_path, partitions=2, configs=FOR_EVER), {0: 70, 1: 5}
    with open_admin(broker.connection) as admin:
        ensure_topic(admin, job.model_topic, 1, FOR_EVER)
        old = pieces_of_release_1(job, find_topic(admin, job.topic).id)
    broker.send(job.model_topic, old)
    job.send((b"read", None, None, n) for n, count in read.items() for _ in range(count))
    with open_consumer(broker.connection, group_id=job.topic) as consumer:
        consumer.commit({TopicPartition(job.topic, n): OffsetAndMetadata(read[n]) for n in read})
    assert_predicts(job.run().predict_one, "model topic")
    job.send([(orjson.dumps({"id": n, "label": "ok"}), None, None, 0, 70_000) for n in (67, 69)])
    model = job.run()
    assert (model.records_learned, job.ids(), job.dead_letters()) == (74, [], [])
    assert behaviour(shared_model(job)) == behaviour(model)
    assert {piece[8] for _, piece in stored(job) if piece not in old} == {2}
