"""The set-up in consumers/ that adds a sentence embedding. It downloads the encoder once."""

import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

from stream_sfm.kafka.consumer.service import consume
from tests.requirements import require

SET_UP = Path(__file__).parents[2] / "consumers" / "sentence_embedding"
WORDS = {
    "animal": "dog cat horse cow sheep goat lion tiger wolf fox bear deer rabbit mouse zebra camel",
    "tool": "hammer saw drill wrench pliers chisel axe shovel screwdriver rake file clamp spade "
    "trowel mallet crowbar",
    "city": "Paris Rome Berlin Madrid Vienna Oslo Lisbon Prague Dublin Athens Tokyo Cairo Lima "
    "Sydney Chicago Toronto",
}


def test_the_embedding_knows_words_that_the_model_has_not_met(broker, tmp_path, monkeypatch):
    require(all(map(find_spec, ("onnxruntime", "tokenizers"))), "needs the dev extra")
    rows = zip(*(words.split() for words in WORDS.values()), strict=True)
    given = [{"text": t, "label": y} for row in rows for t, y in zip(row, WORDS, strict=True)]
    source, embedded = broker.new_topic(1), broker.new_topic(1)
    broker.send(source, [*given, (b"not JSON",)])
    arguments = [broker.address, source, embedded, "--records", str(len(given) + 1)]
    monkeypatch.setattr(sys, "argv", ["sentence_embedding.py", *arguments])
    runpy.run_path(f"{SET_UP}.py", run_name="__main__")

    outputs = []
    settings = {"brokers": broker.address, "state": tmp_path, "on_output": outputs.append}
    model = consume(f"{SET_UP}.toml", topic=embedded, until_end=True, **settings)._model
    assert (model.vector_lengths, len(broker.read(f"{embedded}.dead-letters"))) == ([384], 1)
    right = [one["prediction"] == it["label"] for one, it in zip(outputs, given, strict=True)]
    assert sum(right[-24:]) >= 16  # chance gives 8
