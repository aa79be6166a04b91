import msgpack
import orjson
import pytest

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import confirm, open_admin, open_producer
from tests.files.reading import read_paths

START = 1_900_000_000  # far enough ahead that retention deletes nothing
COUNT = 6000


def read_topic(broker, topic, *flags, **needs):
    return read_paths([], "--brokers", broker.address, "--topic", topic, *flags, **needs)


@pytest.fixture(scope="module")
def topic(broker):
    """Record n is stamped START + n seconds. Partition 0 has two of every three; 2 has none."""
    name = broker.new_topic(3, {"message.timestamp.after.max.ms": str(2**62)})
    values = (orjson.dumps({"id": n, "text": "x" * 300, "label": n % 2}) for n in range(COUNT))
    broker.send(
        name,
        [
            (value, None, None, int(n % 3 == 2), (START + n) * 1000)
            for n, value in enumerate(values)
        ],
    )
    return name


def test_partitions_are_merged_by_time_and_no_group_appears(broker, topic):
    with open_admin(broker.connection) as admin:
        groups = {group["group_id"] for group in admin.list_groups()}
        found = read_topic(broker, topic)
        assert {group["group_id"] for group in admin.list_groups()} <= groups
    assert found.column("ids") == list(range(COUNT))
    assert found.column("times") == list(range(START, START + COUNT))
    assert found.column("labels") == ["0", "1"] * (COUNT // 2)


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        (["--from-offset=1", "--to-offset=3"], [1, 3, 5, 8]),
        ([f"--from-time={START + 4}", "--to-time=2030-03-17T17:46:48Z"], [4, 5, 6, 7]),
        (["--from-offset=3999", "--to-time=2040-01-01"], [5998]),
        (["--from-time=2040-01-01"], []),
    ],
)
def test_bounds_include_the_start_and_not_the_end(broker, topic, flags, ids):
    assert read_topic(broker, topic, *flags, need_labels=None).column("ids") == ids


def test_bad_records_are_rejected_by_offset_and_tombstones_skipped(broker):
    name = broker.new_topic()
    one, two = (msgpack.packb({"m": {"body": text}, "label": "a"}) for text in ("one", "two"))
    broker.send(name, [one, b"\xc1", (None, b"key"), two])
    flags = ["--format=msgpack", "--text=m.body"]
    found = read_topic(broker, name, *flags)
    assert (found.column("ids"), found.column("texts")) == (["0:0", "0:3"], ["one", "two"])
    assert [(reject["offset"], reject["content"]) for reject in found.rejects] == [(1, "\udcc1")]
    with pytest.raises(StreamSFMError, match="partition 0, offset 1: not msgpack"):
        read_topic(broker, name, *flags, "--strict")


def test_aborted_records_are_left_out_and_a_marker_ends_the_topic(broker):
    name = broker.new_topic()
    with open_producer(broker.connection, transactional_id=f"{name}-writer") as producer:
        producer.init_transactions()
        for text, finish in [
            ("kept", producer.commit_transaction),
            ("lost", producer.abort_transaction),
        ]:
            producer.begin_transaction()
            confirm(producer, [producer.send(name, orjson.dumps({"text": text}))])
            finish()
    assert read_topic(broker, name).column("texts") == ["kept"]


def test_a_missing_topic_is_named(broker):
    with pytest.raises(StreamSFMError, match="there is no topic 'absent'"):
        read_topic(broker, "absent")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--from-offset=0"], "--from-offset needs --topic"),
        (["--topic=t", "--separator=;"], "--separator is for files"),
        (["--topic=t", "--format=csv"], "one of json, msgpack, text"),
        (["--topic=t", "--to-time=soon"], "--to-time: 'soon' is not a time"),
        (["--topic=t", "--to-time=01/02/2024"], "day or the month first"),
        (["--topic=t"], "either files or --topic"),
    ],
)
def test_flags_that_do_not_fit_are_refused_before_connecting(flags, message):
    with pytest.raises(StreamSFMError, match=message):
        read_paths(["log.tsv"], *flags)
