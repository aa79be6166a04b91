"""The setting `encoder` in the consumer, with the real encoder."""

from pathlib import Path

import pytest

from benchmarks.kafka.faults import FLAGS, audit
from benchmarks.kafka.workers import running_fleet, wait_until
from stream_sfm.engine.engine import Engine
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.consumer.service import consume
from stream_sfm.model.encoder import encoder as encoders
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from tests.kafka.support import Job, behaviour
from tests.model.encoder.support import KINDS, NAME, WORDS, real_encoder

CONFIG = Path(__file__).parents[2] / "consumers" / "sentence_embedding.toml"
RECORDS = [{"id": i, "text": WORDS[i], "label": KINDS[i]} for i in range(len(WORDS))]


def test_a_slow_encoder_gets_small_batches_and_a_replica_needs_no_flag(
    broker, tmp_path, monkeypatch
):
    encoder = real_encoder()
    job = Job(broker, tmp_path)
    job.send(RECORDS)
    sizes = []
    process = Engine.process

    def measured(engine, block, *arguments):
        sizes.append(len(block))
        return process(engine, block, *arguments)

    monkeypatch.setattr(Engine, "process", measured)
    monkeypatch.setattr(encoder.network, "most_seconds", 1.0)
    model = consume(CONFIG, **job.settings, state=job.state, until_end=True, threads=1)._model
    expected = Model(Settings(encoder=NAME))
    expected.run(WORDS, KINDS)
    assert behaviour(model) == behaviour(expected)

    questions = Job(broker, tmp_path)
    questions.send([{"text": word} for word in ["giraffe", "London"] * 10])
    replica = {"role": "predict", "model_topic": job.model_topic, "state": None, "threads": 1}
    with monkeypatch.context() as patch, pytest.raises(StreamSFMError, match="pip install"):
        patch.setattr(encoders, "_by_digest", {})
        patch.setattr(encoders, "find_spec", lambda name: None)
        questions.run(**replica)
    questions.run(**replica)
    assert [one["prediction"] for one in questions.predictions()] == ["animal", "city"] * 10
    assert max(sizes) == 10


def test_two_workers_and_a_kill_answer_and_learn_each_record_once(broker, tmp_path):
    real_encoder()
    records = [RECORDS[i % len(RECORDS)] | {"id": i} for i in range(300)]
    texts = [{"id": one["id"], "text": one["text"]} for one in records]
    labels = [{"id": one["id"], "label": one["label"]} for one in records]
    flags = (*FLAGS, f"--encoder={NAME}", "--session-seconds=6")
    with running_fleet(broker, tmp_path, 2, *flags) as fleet:
        first = fleet.start("a")
        second = fleet.start("b")
        fleet.await_balance([first, second])
        broker.send(fleet.topic, texts + labels[:100])
        wait_until(lambda: first.metrics()["records_total"], "the first commit")
        broker.send(fleet.topic, labels[100:])
        first.kill()
        fleet.start("a", "--until-end").wait()
        faults = audit(records, fleet.predictions(), fleet.shared_model())
    assert not any(faults.values()), faults
