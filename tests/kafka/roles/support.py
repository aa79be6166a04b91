"""Looking at a group from outside, and running it with fewer rights."""

import json

from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from benchmarks.kafka.workers import wait_until
from stream_sfm.cli.main import main
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.kafka.sharing.model_topic import load_from_topic
from tests.kafka.broker import GUEST, PASSWORD

QUICK = {"exchange_seconds": 0.05, "checkpoint_seconds": 0.2}


def without_label(record):
    return {"id": record["id"], "text": record["text"]}


def label_of(record):
    return {"id": record["id"], "label": record["label"]}


def shared_model(job):
    return load_from_topic(job.broker.connection, job.model_topic)


def await_shared(job, records):
    def arrived():
        try:
            return shared_model(job).records_learned == records
        except StreamSFMError:
            return False

    wait_until(arrived, f"a shared model of {records} records")


def command(job, capsys, *words, status=0):
    """Run `history` or `restore` on the job's group; what it prints."""
    capsys.readouterr()
    flags = [f"--{name}={value}" for name, value in job.settings.items()]
    result, said = main([*map(str, words), *flags]), capsys.readouterr()
    assert result == status, said.err
    return said.err if status else said.out


def kept(job, capsys):
    return json.loads(command(job, capsys, "history", "--json"))


def as_guest(job, operation, topic):
    """Settings for a user who may do all that a worker does, but for one thing on one topic."""
    user, literal = f"User:{GUEST}", ACLResourcePatternType.LITERAL
    prefixed = ACLResourcePatternType.PREFIXED
    allowed = [
        ResourcePattern(ResourceType.TOPIC, job.topic, literal),
        ResourcePattern(ResourceType.TOPIC, f"{job.topic}.", prefixed),
        ResourcePattern(ResourceType.GROUP, job.topic, literal),
    ]
    denied = ResourcePattern(ResourceType.TOPIC, topic, literal)
    rules = [ACL(user, "*", ACLOperation.ALL, ACLPermissionType.ALLOW, one) for one in allowed]
    with open_admin(job.broker.connection) as admin:
        admin.create_acls([ACL(user, "*", operation, ACLPermissionType.DENY, denied), *rules])
    return {
        "brokers": job.broker.secure_address,
        "tls_ca": job.broker.ca_file,
        "sasl_mechanism": "PLAIN",
        "sasl_username": GUEST,
        "sasl_password": PASSWORD,
        "delivery": "at-least-once",  # a right to transactions would outlast the test's topics
    }
