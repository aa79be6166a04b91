import threading
import time

import pytest
from kafka import errors
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from benchmarks.kafka.broker import free_port
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.clients import UnavailableError, confirm, open_admin, open_producer
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.topics import find_topic, message_limit
from tests.kafka.broker import PASSWORD, USER


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 1)


def secure(broker, mechanism="PLAIN", **changes):
    settings = {"tls_ca": broker.ca_file, "sasl_username": USER, "sasl_password": PASSWORD}
    return Connection(broker.secure_address, sasl_mechanism=mechanism, **settings | changes)


@pytest.mark.parametrize(
    "opener", [clients.open_admin, clients.open_consumer, clients.open_producer]
)
def test_an_unreachable_broker_is_named_and_leaves_no_thread(opener, impatient):
    address, before = f"127.0.0.1:{free_port()}", set(threading.enumerate())
    with pytest.raises(UnavailableError, match=address), opener(Connection(address)):
        pass
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("mechanism", ["SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_scram_logs_in_and_refuses_a_wrong_password(broker, mechanism):
    kind = ScramMechanism[mechanism.replace("-", "_")]
    with open_admin(broker.connection) as admin:
        admin.alter_user_scram_credentials([UserScramCredentialUpsertion(USER, kind, PASSWORD)])
    topic = broker.new_topic(partitions=2)  # by now the broker has the credential too
    with open_admin(secure(broker, mechanism)) as admin:
        assert find_topic(admin, topic).partitions == 2
    wrong = secure(broker, mechanism, sasl_password="wrong")
    with pytest.raises(StreamSFMError, match="refused the login"), open_admin(wrong):
        pass


def test_an_untrusted_certificate_is_named_as_the_cause(broker, impatient):
    untrusting = secure(broker, tls=True, tls_ca=None)
    with pytest.raises(StreamSFMError, match="certificate verify failed"), open_admin(untrusting):
        pass


def test_a_failed_delivery_raises(broker):
    topic = broker.new_topic(configs={"max.message.bytes": "2000"})
    with open_admin(broker.connection) as admin:
        limit = message_limit(admin, topic)
    with open_producer(Connection(broker.address)) as producer:
        confirm(producer, [producer.send(topic, bytes(limit))])
        with pytest.raises(errors.MessageSizeTooLargeError):
            confirm(producer, [producer.send(topic, bytes(2000))])


def test_a_call_without_a_deadline_gets_one():
    assert clients.with_deadline(lambda: 7, 60) == 7
    with pytest.raises(errors.KafkaTimeoutError):
        clients.with_deadline(lambda: time.sleep(1), 0.05)


class NotUnicode(str):
    def encode(self, *_):
        return b"\xff\xfe"


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_header_name_that_is_not_utf8_does_not_block_its_partition(broker, compression):
    topic, value = broker.new_topic(), b"\xff\xfe" * 100
    records = [(value, None, [(NotUnicode("xx"), b"\xff\xfe")]), b"next"]
    broker.send(topic, records, compression_type=compression)
    first, second = broker.read(topic)
    assert (first.value, first.headers[0][0], second.value) == (value, "??", b"next")
