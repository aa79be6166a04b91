"""How soon the two drift signals report a change, and how often they cry wolf."""

import random
from collections.abc import Iterator

from benchmarks.data import DATA, read_stream
from benchmarks.tables import print_table, run_sections
from stream_sfm.engine.engine import Engine
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.input_drift import InputDrift
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Block

_CHANGE_AT = 5000
_STEADY_RECORDS = 300_000
_TEXT_CHANGES = (
    ("sms_spam", "trec6"),
    ("trec6", "banking77"),
    ("protein_amp", "protein_ec"),
    ("dna_ctcf", "dna_splice"),
    ("sms_spam/ham", "sms_spam/spam"),
    ("names_language/Russian", "names_language/English"),
    ("sms_spam/ham", "sms_spam"),
)


def loss_changes(texts: list[str], labels: list[str], guard: str = "follow") -> list[int]:
    outcome = Engine(Model(Settings(guard=guard))).process(Block(range(len(texts)), texts, labels))
    return LossDrift().update(outcome.labelled.losses)


def drawn(source: str, count: int) -> list[str]:
    """Texts drawn with replacement from STREAM or STREAM/CLASS."""
    name, _, wanted = source.partition("/")
    texts = [text for text, label in zip(*read_stream(name), strict=True) if wanted in ("", label)]
    return random.Random(0).choices(texts, k=count)


def wait(found: list[int], change: int) -> str:
    return next((f"{place - change:,}" for place in found if place > change), "missed")


def change_rows() -> Iterator[list[str]]:
    for name in ("sms_spam", "trec6"):
        texts, labels = read_stream(name)
        middle, classes = len(texts) // 2, sorted(set(labels))
        labels[middle:] = [classes[classes.index(label) - 1] for label in labels[middle:]]
        yield [
            "loss",
            f"labels of {name} rotated",
            wait(loss_changes(texts, labels, "off"), middle),
        ]
    for before, after in _TEXT_CHANGES:
        found = InputDrift().update(drawn(before, _CHANGE_AT) + drawn(after, _CHANGE_AT))
        yield ["input", f"{before} to {after}", wait(found, _CHANGE_AT)]


def changes() -> None:
    print_table(["signal", "change", "records until reported"], change_rows())


def false_alarms() -> None:
    names = sorted(path.name.split(".")[0] for path in (DATA / "streams").iterdir())
    records, loss_alarms, input_alarms = 0, 0, 0
    for name in names:
        pairs = list(zip(*read_stream(name), strict=True))
        random.Random(0).shuffle(pairs)
        records += len(pairs)
        loss_alarms += len(loss_changes([text for text, _ in pairs], [label for _, label in pairs]))
        input_alarms += len(InputDrift().update(drawn(name, _STEADY_RECORDS)))
    rows = [
        ["loss", f"{records:,}", loss_alarms],
        ["input", f"{_STEADY_RECORDS * len(names):,}", input_alarms],
    ]
    print_table(["signal", "records in random order", "false alarms"], rows)


if __name__ == "__main__":
    run_sections(__doc__, {"changes": changes, "false-alarms": false_alarms})
