"""One class a record."""

from collections.abc import Iterator
from statistics import fmean

from stream_sfm.metrics import baselines
from stream_sfm.metrics.baselines import shuffled_switches
from stream_sfm.metrics.classification import Evaluation
from stream_sfm.metrics.confusion import Confusion
from stream_sfm.replay.tasks.task import Summary, Task

_SWITCH_SHARE = 0.1  # of the label switches that a shuffled log would have
_FEWEST_SWITCHES = 10  # expected; with fewer, long runs are no surprise


def _about_labels(evaluation: Evaluation) -> Summary:
    counts = zip(evaluation.classes, evaluation.counts.tolist(), strict=True)
    return {
        "classes": {name: count for name, count in sorted(counts, key=lambda c: -c[1]) if count},
        "baselines": {
            "majority": {
                "log_loss": baselines.entropy(evaluation.counts),
                **_answer_scores(baselines.majority(evaluation.counts), evaluation),
            },
            "previous_label": _answer_scores(evaluation.previous_label.confusion, evaluation),
        },
    }


def _scores(evaluation: Evaluation) -> Summary:
    curves = {evaluation.classes[column]: c for column, c in evaluation.ranking.curves().items()}
    scores = _answer_scores(evaluation.confusion, evaluation)
    per_class = scores.pop("per_class")
    for name, figures in per_class.items():
        figures["auc"] = curves[name].auc if name in curves else None
        figures["average_precision"] = curves[name].average_precision if name in curves else None
    positive = _positive_class(evaluation)
    ranked = [per_class[name] for name in curves]
    return {
        "log_loss": evaluation.log_loss,
        **scores,
        "positive_class": positive,
        **{key: per_class.get(positive, {}).get(key) for key in ("auc", "average_precision")},
        **{
            f"macro_{key}": fmean(figures[key] for figures in ranked) if ranked else None
            for key in ("auc", "average_precision")
        },
        "auc_max_error": max((curve.auc_max_error for curve in curves.values()), default=None),
        "calibration_error": evaluation.calibration.error,
        "recent_log_loss": evaluation.recent.log_loss,
        "recent_error": evaluation.recent.error,
        "unanswered": evaluation.unanswered,
        "unknown_class": evaluation.unforeseen,
        "per_class": per_class,
    }


def _positive_class(evaluation: Evaluation) -> str | None:
    """Of two classes the rarer, which is usually the one to be found."""
    if len(evaluation.classes) != 2:
        return None
    return min(zip(evaluation.counts.tolist(), evaluation.classes, strict=True))[1]


def _answer_scores(confusion: Confusion, evaluation: Evaluation) -> Summary:
    """The scores that need no probabilities."""
    columns = (confusion.precision.tolist(), confusion.recall.tolist(), confusion.f1.tolist())
    return {
        "error": confusion.error,
        "macro_f1": confusion.macro_f1,
        "per_class": {
            name: {"precision": precision, "recall": recall, "f1": f1}
            for name, precision, recall, f1 in zip(evaluation.classes, *columns, strict=True)
        },
    }


def _columns(summary: Summary) -> dict[str, tuple[str, str]]:
    macro = "" if summary["positive_class"] is not None else "macro_"
    return {
        "log loss": ("log_loss", ".4f"),
        "error": ("error", ".2%"),
        "macro F1": ("macro_f1", ".3f"),
        f"{macro.replace('_', ' ')}ROC AUC": (f"{macro}auc", ".4f"),
        "avg precision": (f"{macro}average_precision", ".4f"),
        "calibration error": ("calibration_error", ".3f"),
    }


def _cautions(evaluation: Evaluation, learns: bool, saving: bool) -> Iterator[str]:
    if evaluation.counts.max() == evaluation.labelled:
        yield "All labels are of one class, so the scores say little."
    if not learns:
        if evaluation.unforeseen:
            yield f"Labels of classes that the model never learned: {evaluation.unforeseen:,}."
        return
    switches, expected = evaluation.previous_label.switches, shuffled_switches(evaluation.counts)
    is_grouped = switches < (evaluation.counts > 0).sum() and switches <= expected / 2
    if expected >= _FEWEST_SWITCHES and (is_grouped or switches <= _SWITCH_SHARE * expected):
        harm = ", and the saved model favours the classes that came last" if saving else ""
        yield (
            f"The log looks sorted by label: label changes number {switches:,}, against about "
            f"{expected:,.0f} in a random order. That flatters the result{harm}. Add --shuffle "
            "unless this is the order of the live stream."
        )
    if evaluation.unanswered > max(1, 0.05 * evaluation.labelled):
        yield (
            f"{evaluation.unanswered:,} records were predicted before any label was learned. They "
            "count in the log loss alone."
        )


TASK = Task(
    evaluation=Evaluation,
    scores=_scores,
    about_labels=_about_labels,
    columns=_columns,
    baselines={"majority": "majority class", "previous_label": "previous label"},
    cautions=_cautions,
)
