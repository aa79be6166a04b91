"""Synthetic streams for each kind of model."""

import random

from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.fields import Fields
from stream_sfm.support.synthetic import log_stream

CLASSES = ["ok", "network", "storage", "security"]
TICKETS = Fields(("service", "line"), ("size",), ("vector",))


def rotated(labels):
    return [CLASSES[CLASSES.index(label) - 1] for label in labels]


def service(text):
    return text.partition("[")[0]


def stream(kind, count, seed=0, wrong=range(0)):
    """Texts and labels. The rows in `wrong` are labelled as if they were of another class."""
    texts, classes = log_stream(count, seed)
    classes = [rotated([y])[0] if row in wrong else y for row, y in enumerate(classes)]
    chance = random.Random(seed)
    if kind == "many classes":
        return texts, [
            f"{y} {service(t)[0] < 'h'} {service(t)[0] in 'bm'}"
            for t, y in zip(texts, classes, strict=True)
        ]
    if kind == "multi-label":
        return texts, [{y, f"{y}!"} for y in classes]
    if kind == "regression":
        return texts, [5e6 + 1000 * CLASSES.index(y) + chance.gauss(0, 100) for y in classes]
    if kind == "fields":
        texts = [
            TICKETS.record(
                text.split(":", 1), [chance.choice([None, 3.5])], [[chance.random()] * 3]
            )
            for text in texts
        ]
    return texts, classes


def new_model(kind, **settings):
    task = kind if kind in ("multi-label", "regression") else "classification"
    return Model(Settings(task=task, **settings), TICKETS if kind == "fields" else None)


def mistakes(model, texts, labels):
    """The share of records that the model, as it stands, gets plainly wrong."""
    rows = model.run(texts).outputs
    if model.settings.task == "regression":
        wrong = [abs(row[0] - y) > 800 for row, y in zip(rows, labels, strict=True)]
    elif model.settings.task == "multi-label":
        found = [
            {tag for tag, p in zip(model.classes, row, strict=True) if p > 0.5} for row in rows
        ]
        wrong = [tags != y for tags, y in zip(found, labels, strict=True)]
    else:
        wrong = [model.classes[k] != y for k, y in zip(rows.argmax(axis=1), labels, strict=True)]
    return sum(wrong) / len(wrong)


KINDS = ["classification", "many classes", "fields", "multi-label", "regression"]
