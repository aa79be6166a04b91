"""What a model makes of its first examples, of a class that comes late, and of repeated records."""

import random
import statistics
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MultiLabelBinarizer
from sklearn.svm import LinearSVC

import stream_sfm.sklearn
from benchmarks.data import read_records, read_stream
from benchmarks.peers.fields import SETS
from benchmarks.tables import print_table, run_sections
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings

FEW_SETS = ("banking77", "names_language", "trec6", "news_topics", "hadoop_templates")
EXAMPLES_A_CLASS = (1, 2, 5, 10)
REPEATED_SETS = (
    "sms_spam",
    "trec6",
    "banking77",
    "names_language",
    "smiles_hiv",
    "protein_amp",
    "dna_splice",
    "news_topics",
)
_TESTED = 1000
_MATURE = 3000  # records before the late class comes
_LATE_EXAMPLES = 5
_LATE_CLASSES = 3
_MOST_REPEATED = 6400
_REPEATS_A_RECORD = 4
_FIRST_RECORDS = (10, 30, 100)


class Examples(NamedTuple):
    texts: list[str]
    labels: list[Any]

    def take(self, rows: Sequence[int]) -> "Examples":
        return Examples([self.texts[row] for row in rows], [self.labels[row] for row in rows])


def _peer(learner: Any) -> Any:
    """A scikit-learn model on the sublinear TF-IDF of character 1- to 5-grams."""
    grams = TfidfVectorizer(analyzer="char", ngram_range=(1, 5), sublinear_tf=True)
    return make_pipeline(grams, learner)


def _streamed(examples: Examples, task: str = "classification") -> Model:
    """One pass in the order given, as `learn_one`, replay and the consumer make it."""
    model = Model(Settings(task=task))
    model.run(*examples)
    return model


def _guesses(model: Model, texts: Sequence[str]) -> list[Any]:
    return [model.classes[k] for k in model.run(texts).outputs.argmax(axis=1)]


def _error(guesses: Sequence[Any], examples: Examples) -> float:
    return float(np.mean(np.array(guesses) != np.array(examples.labels)))


def _log_loss(model: Model, examples: Examples) -> float:
    columns = [model.classes.index(label) for label in examples.labels]
    right = model.run(examples.texts).outputs[np.arange(len(columns)), columns]
    return float(-np.log(right.clip(1e-6)).mean())


def _rows_by_class(labels: Sequence[str]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, label in enumerate(labels):
        rows[label].append(row)
    return rows


def first_of_each_class(name: str, count: int) -> tuple[Examples, Examples]:
    """Each class's first examples, listed class by class, and other records to test on."""
    whole = Examples(*read_stream(name))
    taught = [row for rows in _rows_by_class(whole.labels).values() for row in rows[:count]]
    others = sorted(set(range(len(whole.texts))) - set(taught))
    return whole.take(taught), whole.take(random.Random(0).sample(others, _TESTED))


def few_errors(name: str, count: int) -> tuple[float, float, float, float]:
    """The error of the SVM, of `fit` and of one pass; and that of one pass on its own examples."""
    taught, tested = first_of_each_class(name, count)
    with warnings.catch_warnings(action="ignore"):  # so many classes look odd to scikit-learn
        svm = _peer(LinearSVC()).fit(*taught)
    fitted = stream_sfm.sklearn.StringClassifier().fit(*taught)
    streamed = _streamed(taught)
    return (
        _error(svm.predict(tested.texts), tested),
        _error(fitted.predict(tested.texts), tested),
        _error(_guesses(streamed, tested.texts), tested),
        _error(_guesses(streamed, taught.texts), taught),
    )


def classes() -> None:
    errors = np.array([[few_errors(name, k) for k in EXAMPLES_A_CLASS] for name in FEW_SETS])
    means = dict(zip(FEW_SETS, errors.mean(axis=1), strict=True))
    for count, mean in zip(EXAMPLES_A_CLASS, errors.mean(axis=0), strict=True):
        means[f"all five, {count} a class"] = mean
    means["mean"] = errors.mean(axis=(0, 1))
    rows = ((title, *(f"{error:.3f}" for error in mean)) for title, mean in means.items())
    print_table(["error", "SVM", "`fit`", "class by class", "on its own examples"], rows)


def _late_class_scores(whole: Examples, late: str) -> tuple[float, float, float, float]:
    """The class's recall by us and by the SVM, and our error on the others before and after."""
    own = [row for row, label in enumerate(whole.labels) if label == late]
    others = [row for row, label in enumerate(whole.labels) if label != late]
    random.Random(0).shuffle(others)
    learned = others[: min(_MATURE, len(others) * 4 // 5)]
    other_tests = whole.take(others[len(learned) :][:_TESTED])
    own_tests = whole.take(own[_LATE_EXAMPLES:][:_TESTED])
    model = _streamed(whole.take(learned))
    before = _error(_guesses(model, other_tests.texts), other_tests)
    model.run(*whole.take(own[:_LATE_EXAMPLES]))
    svm = _peer(LinearSVC()).fit(*whole.take(learned + own[:_LATE_EXAMPLES]))
    return (
        1 - _error(_guesses(model, own_tests.texts), own_tests),
        1 - _error(svm.predict(own_tests.texts), own_tests),
        before,
        _error(_guesses(model, other_tests.texts), other_tests),
    )


def late_class() -> None:
    def rows() -> Iterator[Sequence[object]]:
        for name in FEW_SETS:
            whole = Examples(*read_stream(name))
            common = [label for label, size in Counter(whole.labels).most_common() if size >= 30]
            chosen = common[1 :: len(common) // _LATE_CLASSES][:_LATE_CLASSES]
            scores = np.mean([_late_class_scores(whole, late) for late in chosen], axis=0)
            yield name, *(f"{score:.2f}" for score in scores)

    titles = ["recall of the late class", "the SVM's", "error on the others before", "after"]
    print_table(["set", *titles], rows())


def repeat_ratios(name: str) -> tuple[float, float]:
    """Log loss on unseen records over one pass's: of three passes, and of mostly repeats."""
    whole = Examples(*read_stream(name))
    cut = min(_MOST_REPEATED, len(whole.texts) * 4 // 5)
    known = set(whole.labels[:cut])
    learned = set(whole.texts[:cut])
    unseen = [
        row
        for row in range(cut, len(whole.texts))
        if whole.labels[row] in known and whole.texts[row] not in learned
    ]
    tested = whole.take(unseen[: 2 * _TESTED])
    chance = random.Random(0)
    mostly_repeats = []
    for row in range(cut):
        mostly_repeats += [row, *chance.choices(range(row + 1), k=_REPEATS_A_RECORD)]
    orders = (range(cut), list(range(cut)) * 3, mostly_repeats)
    once, thrice, mixed = (_log_loss(_streamed(whole.take(rows)), tested) for rows in orders)
    return thrice / once, mixed / once


def repeats() -> None:
    ratios = {name: repeat_ratios(name) for name in REPEATED_SETS}
    thrice, mixed = zip(*ratios.values(), strict=True)
    ratios["geometric mean"] = statistics.geometric_mean(thrice), statistics.geometric_mean(mixed)
    rows = ((name, *(f"{ratio:.2f}" for ratio in pair)) for name, pair in ratios.items())
    print_table(["log loss over one pass's", "three passes", "four repeats in five"], rows)


def _joined_records(name: str) -> Examples:
    records = read_records(name)
    random.Random(0).shuffle(records)
    texts = [SETS[name].joined(record) for record in records]
    return Examples(texts, [record["label"] for record in records])


def _precisions_at_1(taught: Examples, tested: Examples) -> list[float]:
    """Of an SVM for each tag, of `fit` and of one pass."""
    tags = MultiLabelBinarizer()
    with warnings.catch_warnings(action="ignore"):
        svm = _peer(OneVsRestClassifier(LinearSVC()))
        svm.fit(taught.texts, tags.fit_transform(taught.labels))
    fitted = stream_sfm.sklearn.StringMultiLabelClassifier().fit(*taught)
    likeliest = (
        tags.classes_[svm.decision_function(tested.texts).argmax(axis=1)],
        fitted.classes_[fitted.predict_proba(tested.texts).argmax(axis=1)],
        _guesses(_streamed(taught, "multi-label"), tested.texts),
    )
    return [np.mean(list(map(list.__contains__, tested.labels, best))) for best in likeliest]


def _relative_squared_errors(taught: Examples, tested: Examples) -> list[float]:
    """Of ridge regression, of `fit` and of one pass, over that of the examples' mean."""
    guesses = (
        _peer(Ridge()).fit(*taught).predict(tested.texts),
        stream_sfm.sklearn.StringRegressor().fit(*taught).predict(tested.texts),
        _streamed(taught, "regression").run(tested.texts).outputs[:, 0],
    )
    truth = np.array(tested.labels)
    of_the_mean = np.square(truth - np.mean(taught.labels)).mean()
    return [np.square(truth - guess).mean() / of_the_mean for guess in guesses]


def tags_and_numbers() -> None:
    measures = {
        "multi-label": ("precision at 1", _precisions_at_1),
        "regression": ("squared error over the mean's", _relative_squared_errors),
    }

    def rows() -> Iterator[Sequence[object]]:
        for name, fields in SETS.items():
            if fields.task in measures:
                title, measure = measures[fields.task]
                whole = _joined_records(name)
                tested = whole.take(range(-_TESTED, 0))
                scores = [measure(whole.take(range(count)), tested) for count in _FIRST_RECORDS]
                yield name, title, *(f"{score:.2f}" for score in np.mean(scores, axis=0))

    print_table(["set", "measure", "scikit-learn", "`fit`", "one pass"], rows())


if __name__ == "__main__":
    sections = {
        "classes": classes,
        "late-class": late_class,
        "repeats": repeats,
        "tags-and-numbers": tags_and_numbers,
    }
    run_sections(__doc__, sections)
