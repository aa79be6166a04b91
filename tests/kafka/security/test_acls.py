"""The rights in docs/security.md are enough, for a user who logs in by client certificate."""

import logging
import re
from pathlib import Path

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from benchmarks.kafka.workers import synthetic_records
from stream_sfm.cli.main import main
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import open_admin
from stream_sfm.model.storage import model_file
from tests.files.reading import read_paths
from tests.kafka.support import Job

PAGE = Path(__file__).parents[3] / "docs" / "security.md"


def documented_rights(names):
    table = re.findall(
        r"^\| (topic|group|transactional id) \| (.+) \| (.+) \|$", PAGE.read_text(), re.M
    )
    for kind, resources, operations in table:
        for resource in re.findall("`(.+?)`", resources):
            setting, dot, ending = resource.partition(".")
            for operation in operations.split(", "):
                yield kind, names.get(setting, setting) + dot + ending, operation


def grant(broker, rights):
    def constant(words):
        return re.sub(" |(?<=[a-z])(?=[A-Z])", "_", words).upper()

    acls = []
    for kind, name, operation in rights:
        how = ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
        pattern = ResourcePattern(ResourceType[constant(kind)], name.removesuffix("*"), how)
        allowed = (ACLOperation[constant(operation)], ACLPermissionType.ALLOW)
        acls.append(ACL("User:CN=worker", "*", *allowed, pattern))
    with open_admin(broker.connection) as admin:
        assert admin.create_acls(acls)["failed"] == []
    broker.new_topic()  # the broker applies metadata in order, so it now has the rights too


def test_the_documented_rights_are_enough(secured, tmp_path, monkeypatch, caplog, capsys):
    job, login = Job(secured, tmp_path), secured.by_certificate["worker"]
    names = {
        "topic": job.topic,
        "label_topic": secured.new_topic(),
        "group": job.topic,
        "output_topic": f"{job.topic}.predictions",
        "dead_letter_topic": f"{job.topic}.dead-letters",
        "model_topic": job.model_topic,
    }
    grant(secured, documented_rights(names))
    records = list(synthetic_records(40))
    for start in (0, 20):  # the second run has only what Kafka kept
        some = records[start : start + 20]
        job.send([*({"id": one["id"], "text": one["text"]} for one in some), b"bad"])
        secured.send(
            names["label_topic"], [{"id": one["id"], "label": one["label"]} for one in some]
        )
        model = job.run(**login, **names, state=tmp_path / str(start))
    assert (model.records_learned, len(job.ids()), len(job.dead_letters())) == (40, 40, 2)
    assert "authoriz" not in caplog.text.lower()

    replica = {"role": "predict", "group": "replica", "output_topic": "replica.out"}
    rights = [
        right for right in documented_rights(names | replica) if right[1].startswith("replica")
    ]
    grant(secured, [*rights, ("topic", "replica.out", "Read")])
    job.run(**login, **replica, model_topic=job.model_topic, state=tmp_path / "replica")
    assert len(secured.read("replica.out")) == 40

    for name, value in login.items():
        monkeypatch.setenv(f"STREAM_SFM_{name.upper()}", value)
    assert len(read_paths([], "--topic", job.topic, need_labels=None).records) == 40

    model_file.save(model, tmp_path / "model.sfm")
    group = ["--topic", job.topic, "--group", job.topic]
    monkeypatch.setattr(logging.getLogger("stream_sfm"), "handlers", [])  # `main` sets its own
    assert main(["restore", str(tmp_path / "model.sfm"), *group]) == 0
    assert main(["history", *group]) == 0
    assert "before restore" in capsys.readouterr().out


def test_a_user_without_rights_is_stopped_and_told_where(secured, tmp_path):
    job = Job(secured, tmp_path)
    with pytest.raises(StreamSFMError, match=job.topic):
        job.run(**secured.by_certificate["nobody"])
