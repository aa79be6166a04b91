"""What chosen labels are worth beside random ones, with the true labels as the answers.

python -m benchmarks.accuracy.labelling [plain] [encoder]
"""

import gzip
import random
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.data import DATA, existing
from benchmarks.tables import print_table, run_sections
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.web.labelling.file_session import FileSession
from stream_sfm.web.labelling.pool import Pool, storable

ENCODER = "Xenova/all-MiniLM-L6-v2"
SPLITS = 3
TESTED = 1000
RECORDS = 5000
SCOUTED = 500  # records between two answers; a person's pause leaves time for far more
RANDOM_LABELS = 500

Pairs = list[tuple[str, str]]


class Split(NamedTuple):
    """Texts with their labels: those that may be labelled, and others to test on."""

    pooled: Pairs
    tested: Pairs


def split(name: str, seed: int) -> Split:
    """The distinct texts among a set's first records, shuffled and cut in two."""
    folder = "ordered" if name == "news_topics" else "streams"
    path = existing(DATA / folder / f"{name}.tsv.gz")
    with gzip.open(path, "rt", encoding="utf-8", newline="\n") as file:
        rows = [line.removesuffix("\n").split("\t", 1) for line in file][1 : RECORDS + 1]
    pairs = list({storable(text): label for label, text in rows if text.strip()}.items())
    random.Random(seed).shuffle(pairs)
    tested = min(TESTED, len(pairs) // 3)
    return Split(pairs[tested:], pairs[:tested])


@contextmanager
def session_for(data: Split, encoder: str | None) -> Iterator[FileSession]:
    """The session that `stream-sfm label` would have. A record's id is its place in the pool."""
    model = Model(Settings(encoder=encoder))
    with tempfile.TemporaryDirectory() as folder, closing(Pool(model.fields)) as pool:
        pool.add((row, text, None) for row, (text, _) in enumerate(data.pooled))
        pool.index()
        yield FileSession("pool", pool, model, [], str(Path(folder, "labels.csv")), None)


def error(session: FileSession, data: Split) -> float:
    """The error of the model that the session would save, on the other texts."""
    model = session.final_model()
    texts, labels = zip(*data.tested, strict=True)
    best = model.run(texts).outputs.argmax(axis=1)
    return statistics.mean(model.classes[k] != label for k, label in zip(best, labels, strict=True))


def random_error(data: Split, count: int, encoder: str | None) -> float:
    """Random labels are learned exactly as chosen ones are."""
    with session_for(data, encoder) as session:
        session.answer([{"id": row, "label": data.pooled[row][1]} for row in range(count)])
        return error(session, data)


def chosen_errors(data: Split, count: int, encoder: str | None) -> tuple[float, float]:
    """The error after so many answers, random checks included, and the page's estimate of it."""
    with session_for(data, encoder) as session:
        for _ in range(count):
            scouted = 0
            while scouted < SCOUTED and (step := session.chooser.scout()):
                scouted += step
            (offer,) = session.offer(1)
            session.answer([{"id": offer["id"], "label": data.pooled[offer["id"]][1]}])
        estimate = session.state()["estimate"]["curve"][-1]
        return error(session, data), 1 - estimate["accuracy"]


def rows(names: list[str], count: int, encoder: str | None) -> Iterator[list[str]]:
    """A row for each set, with the means over its splits, and then the mean over the sets."""
    means = []
    for name in names:
        results = []
        for seed in range(SPLITS):
            data = split(name, seed)
            many = random_error(data, RANDOM_LABELS, None)
            few = random_error(data, count, encoder)
            results.append([many, few, *chosen_errors(data, count, encoder)])
        means.append([statistics.mean(column) for column in zip(*results, strict=True)])
        yield [name, *(f"{mean:.3f}" for mean in means[-1])]
    yield ["mean", *(f"{statistics.mean(column):.3f}" for column in zip(*means, strict=True))]


def table(names: list[str], count: int, encoder: str | None) -> None:
    kind = ", encoder" if encoder else ""
    header = ["", f"{RANDOM_LABELS} random", f"{count} random{kind}", f"{count} chosen{kind}"]
    print_table([*header, "the page's estimate"], rows(names, count, encoder))


if __name__ == "__main__":
    sections = {
        "plain": lambda: table(["sms_spam", "log_bgl_2k"], 150, None),
        "encoder": lambda: table(["banking77", "trec6", "news_topics"], 200, ENCODER),
    }
    run_sections(__doc__, sections)
