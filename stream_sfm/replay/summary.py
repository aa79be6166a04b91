"""The result of a replay as plain data: what `--json` prints, and the table and report show."""

from statistics import fmean
from typing import Any

from stream_sfm.evaluation import baselines
from stream_sfm.evaluation.classification import Evaluation
from stream_sfm.evaluation.confusion import Confusion
from stream_sfm.replay.cautions import cautions
from stream_sfm.replay.run import Replay

Summary = dict[str, Any]


def summarise(replay: Replay, rejected: int, saving: bool = False) -> Summary:
    main, *rivals = replay.contenders
    evaluation = main.evaluation
    counts = zip(evaluation.classes, evaluation.counts.tolist(), strict=True)
    late_labels = _late_labels(replay)
    return {
        "records": replay.records,
        "labelled": evaluation.labelled,
        "rejected": rejected,
        "classes": {name: count for name, count in sorted(counts, key=lambda c: -c[1]) if count},
        **_scores(evaluation),
        "baselines": {
            "majority": {
                "log_loss": baselines.entropy(evaluation.counts),
                **_answer_scores(baselines.majority(evaluation.counts), evaluation),
            },
            "previous_label": _answer_scores(evaluation.previous_label.confusion, evaluation),
        },
        "compare": {one.name: _scores(one.evaluation) | {"seconds": one.seconds} for one in rivals},
        "drift": {"loss": replay.loss_changes, "input": replay.input_changes},
        "late_labels": late_labels,
        "warnings": list(cautions(replay, late_labels, saving)),
    }


def _scores(evaluation: Evaluation) -> Summary:
    curves = {evaluation.classes[column]: c for column, c in evaluation.ranking.curves().items()}
    scores = _answer_scores(evaluation.confusion, evaluation)
    per_class = scores.pop("per_class")
    for name, figures in per_class.items():
        figures["auc"] = curves[name].auc if name in curves else None
        figures["average_precision"] = curves[name].average_precision if name in curves else None
    positive = positive_class(evaluation)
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


def positive_class(evaluation: Evaluation) -> str | None:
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


def _late_labels(replay: Replay) -> dict[str, int]:
    labelling, join = replay.labelling, replay.contenders[0].engine.join
    if labelling.file:
        return labelling.file.counters()
    if labelling.join_limits and join:
        waiting = {"waiting_records": join.waiting_records, "waiting_labels": join.waiting_labels}
        return join.counters | waiting
    return {}
