"""Synthetic records of several fields for each task, and what a bare model makes of them."""

import random

import numpy as np
import pytest

from stream_sfm.model.model import Model
from stream_sfm.model.settings import TASKS, Settings
from stream_sfm.records.fields import Fields

FIELDS = Fields(("subject", "body"), ("size",), ("place",))
FLAGS = ["--text", "subject", "--text", "body", "--numbers", "size", "--vectors", "place"]
KEYS = {"text": ["subject", "body"], "numbers": ["size"], "vectors": ["place"]}
WORDS = {"fruit": ["apple", "pear"], "tool": ["saw", "drill"], "bird": ["wren", "owl"]}
every_task = pytest.mark.parametrize("task", TASKS)


def records(task, count, seed=0):
    """Each field but the subject is missing now and then."""
    chance, made = random.Random(seed), []
    for number in range(1, count + 1):
        kind, size = chance.choice(list(WORDS)), chance.randrange(100)
        is_urgent = chance.random() < 0.4
        optional = {
            "body": f"{'at once' if is_urgent else 'some day'} no {chance.randrange(10**6)}",
            "size": size,
            "place": [chance.randrange(8) / 8, 0.5],
        }
        label = {
            "classification": kind,
            "multi-label": [kind] * (kind != "bird") + ["urgent"] * is_urgent,
            "regression": 1e6 + 10 * list(WORDS).index(kind) + 4 * is_urgent + size / 8,
        }[task]
        subject = f"one {chance.choice(WORDS[kind])} of {chance.randrange(1000)}"
        given = {name: value for name, value in optional.items() if chance.random() < 0.9}
        made.append({"id": number, "subject": subject, **given, "label": label})
    return made


def packed(record):
    texts = [record.get(name) for name in FIELDS.texts]
    return FIELDS.record(texts, [record.get("size")], [record.get("place")])


def unlabelled(given):
    return [{key: one[key] for key in one if key != "label"} for one in given]


def labels(given):
    return [{"id": one["id"], "label": one["label"]} for one in given]


def expected(task, given, model=None):
    """The model that learns the records in order, and each prediction as `essence` has it."""
    model = model or Model(Settings(task=task), FIELDS)
    scores = model.run(list(map(packed, given)), [one.get("label") for one in given])
    rows = zip(scores.outputs.tolist(), scores.known, strict=True)
    return model, [dict(zip(model.outputs[:known], row, strict=False)) for row, known in rows]


def essence(message):
    """A message's numbers, once its prediction is seen to follow from them."""
    prediction = message["prediction"]
    if not message.get("proba") and not message.get("interval"):
        assert prediction in (None, [])
        return {}
    if message.get("interval"):
        low, high = message["interval"]
        assert low <= prediction <= high
        return {"prediction": prediction, "low": low, "high": high}
    ranked = sorted(message["proba"], key=message["proba"].get, reverse=True)
    likely = [tag for tag in ranked if message["proba"][tag] > 0.5]
    assert prediction == (likely if isinstance(prediction, list) else ranked[0])
    return message["proba"]


def state(model):
    probes = list(map(packed, records("regression", 20, seed=9)))
    return model.records_learned, model.fields, np.array(model.run(probes).outputs).tolist()
