"""Predicting and learning one record at a time, beside River. Run it on an idle machine."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from river import feature_extraction, linear_model

from benchmarks.data import numbered, read_stream
from benchmarks.speed.race import with_range
from benchmarks.tables import print_table, run_sections
from benchmarks.timing import median, time_call
from stream_sfm import StringClassifier

Examples = Sequence[tuple[str, bool]]

_PASSES = {"sms_spam": 15, "reviews_music": 3}


def _predict_and_learn(model: Any, examples: Examples) -> None:
    for x, y in examples:
        model.predict_proba_one(x)
        model.learn_one(x, y)


def _ours(examples: Examples) -> None:
    _predict_and_learn(StringClassifier(), examples)


def _river_pipeline(examples: Examples) -> None:
    _predict_and_learn(feature_extraction.TFIDF() | linear_model.LogisticRegression(), examples)


def _river_once(examples: Examples) -> None:
    """The pipeline transforms a text twice, to predict and to learn. We parse it once."""
    tfidf = feature_extraction.TFIDF()
    model = linear_model.LogisticRegression()
    for text, y in examples:
        tfidf.learn_one(text)
        x = tfidf.transform_one(text)
        model.predict_proba_one(x)
        model.learn_one(x, y)


def _rows() -> Iterator[Sequence[object]]:
    """Each pass starts from an empty model, and the programs take turns."""
    programs = (_ours, _river_pipeline, _river_once)
    for name, passes in _PASSES.items():
        texts, labels = read_stream(name)
        examples = list(zip(texts, (numbered(labels) == 1).tolist(), strict=True))
        for program in programs:
            program(examples[:500])  # imports and compiles
        turns = [[time_call(partial(each, examples)) for each in programs] for _ in range(passes)]
        times = [median(one).microseconds_each(len(texts)) for one in zip(*turns, strict=True)]
        over_pipeline = [pipeline.clock / own.clock for own, pipeline, _ in turns]
        over_once = [once.clock / own.clock for own, _, once in turns]
        shown = [f"{one.clock:.1f}" for one in times]
        yield name, *shown, with_range(over_pipeline), with_range(over_once)


def beside_river() -> None:
    programs = ["stream-sfm", "River's pipeline", "TF-IDF once"]
    print_table(["µs a record", *programs, "over the pipeline", "over TF-IDF once"], _rows())


if __name__ == "__main__":
    run_sections(__doc__, {"river": beside_river})
