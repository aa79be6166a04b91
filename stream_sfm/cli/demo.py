"""`stream-sfm demo`: learn a synthetic log stream, and show the error falling."""

import argparse
import csv
import io
from itertools import pairwise
from typing import TYPE_CHECKING

from stream_sfm.support.atomic import atomic_write
from stream_sfm.support.synthetic import log_stream

if TYPE_CHECKING:
    from stream_sfm.model.model import Model

_STAGES = (0, 20, 50, 100, 200, 500, 1000, 5000, 20_000)
_BAR_WIDTH = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the stream's seed")
    parser.add_argument(
        "--output",
        metavar="OUT",
        help="also write the stream, as CSV if OUT ends in .csv or else as TSV",
    )


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.model import Model

    texts, labels = log_stream(_STAGES[-1], args.seed)
    if args.output:
        _write(args.output, texts, labels)
    print(f"{len(texts):,} synthetic log lines; 1% have a random label. For example:\n")
    for label in dict.fromkeys(labels):
        print(f"  {label:9} {texts[labels.index(label)]}")
    print("\nEach line is predicted first, and then learned.\n", flush=True)

    model = Model()
    model.warm_up()
    print(f"{'lines':>17}  error")
    for start, end in pairwise(_STAGES):
        error = _error(model, texts[start:end], labels[start:end])
        lines = f"{start + 1:,} to {end:,}"
        bar = "#" * round(_BAR_WIDTH * error)
        print(f"{lines:>17}  {error:5.1%}  {bar}")
    print("\nOn a log of your own: stream-sfm replay FILE --report report.html")


def _write(path: str, texts: list[str], labels: list[str]) -> None:
    rows = zip(["label", *labels], ["text", *texts], strict=True)
    table = io.StringIO()
    if path.lower().endswith(".csv"):
        csv.writer(table, lineterminator="\n").writerows(rows)
    else:
        table.writelines(f"{label}\t{text}\n" for label, text in rows)
    with atomic_write(path) as file:
        file.write(table.getvalue().encode())


def _error(model: "Model", texts: list[str], labels: list[str]) -> float:
    """The share of the texts that the model gets wrong, each just before it learns it."""
    scores = model.run(texts, labels)
    wrong = 0
    for best, known, label in zip(scores.outputs.argmax(axis=1), scores.known, labels, strict=True):
        if not known or model.classes[best] != label:
            wrong += 1
    return wrong / len(texts)
