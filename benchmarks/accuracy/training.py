"""The error of `fit` and `train` beside a tuned linear SVM, after four fifths of a data set."""

import statistics
from collections.abc import Iterator

from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_union
from sklearn.svm import LinearSVC

from benchmarks.data import read_stream
from benchmarks.tables import print_table, run_sections
from stream_sfm.sklearn import StringClassifier

SETS = ("trec6", "banking77")
_SEEDS = range(5)
_SVM_CS = (0.125, 0.25, 0.5, 1, 2, 4)
_SVM_CHARACTERS = (("char", (1, 5)), ("char_wb", (2, 5)))

Part = tuple[list[str], list[str]]  # texts and labels


def split(name: str) -> tuple[Part, Part]:
    """The first four fifths of a set that is in random order, and the rest."""
    texts, labels = read_stream(name)
    cut = len(texts) * 4 // 5
    return (texts[:cut], labels[:cut]), (texts[cut:], labels[cut:])


def svm_error(learned: Part, tested: Part) -> float:
    """The lowest error of any set-up, chosen on the test records themselves."""
    errors = []
    for analyzer, lengths in _SVM_CHARACTERS:
        vectorizer = make_union(
            TfidfVectorizer(analyzer=analyzer, ngram_range=lengths, sublinear_tf=True),
            TfidfVectorizer(ngram_range=(1, 2), sublinear_tf=True),
        )
        learned_features = vectorizer.fit_transform(learned[0])
        tested_features = vectorizer.transform(tested[0])
        for c in _SVM_CS:
            svm = LinearSVC(C=c, random_state=0).fit(learned_features, learned[1])
            errors.append(1 - svm.score(tested_features, tested[1]))
    return min(errors)


def own_errors(learned: Part, tested: Part, epochs: int | None) -> tuple[list[float], list[int]]:
    """The error and the number of passes for each seed."""
    errors = []
    passes = []
    for seed in _SEEDS:
        model = StringClassifier(seed=seed, epochs=epochs).fit(*learned)
        errors.append(1 - model.score(*tested))
        passes.append(model.epochs_)
    return errors, passes


def _rows() -> Iterator[list[str]]:
    for name in SETS:
        learned, tested = split(name)
        svm = svm_error(learned, tested)
        one_pass, _ = own_errors(learned, tested, 1)
        errors, passes = own_errors(learned, tested, None)
        yield [
            f"`{name}`",
            f"{svm:.4f}",
            f"{statistics.fmean(one_pass):.4f}",
            f"{statistics.fmean(errors):.4f} ({min(errors):.4f} to {max(errors):.4f})",
            f"{min(passes)} to {max(passes)}",
            f"{statistics.fmean(errors) / svm:.3f}",
        ]


def against_svm() -> None:
    print_table(["set", "SVM", "one pass", "`fit`", "passes", "`fit` over SVM"], _rows())


if __name__ == "__main__":
    run_sections(__doc__, {"svm": against_svm})
