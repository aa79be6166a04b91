"""The HTML report: one page that needs no script, network or other file."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from stream_sfm.metrics.classification import Evaluation
from stream_sfm.metrics.multi_label import TagEvaluation
from stream_sfm.metrics.regression import NumberEvaluation
from stream_sfm.model.strongest import strongest_patterns
from stream_sfm.records.canonical import canonical
from stream_sfm.replay import tables
from stream_sfm.replay.report import charts
from stream_sfm.replay.report.history import History
from stream_sfm.replay.run import Replay
from stream_sfm.replay.summary import Summary
from stream_sfm.support.terminal import printable

_SHOWN_CLASSES = 100
_PATTERNS = 8
_MIX_UPS = 10

_Curve = Callable[[str, str, dict[str, float | None]], str]


def render(replay: Replay, history: History, summary: Summary, title: str) -> bytes:
    """The template escapes every value but the charts, whose text matplotlib escapes."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = printable
    folder = files(__package__)
    page = environment.from_string((folder / "report.html").read_text("utf-8")).render(
        style=(folder / "report.css").read_text("utf-8"),
        title=title,
        summary=summary,
        headline=tables.headline(summary),
        method=replay.labelling.describe(),
        scores=tables.score_rows(summary),
        classes=tables.class_rows(summary),
        notes=tables.notes(summary),
        charts=_charts(replay, history, summary),
        stretch=replay.model_runs[0].curve.stretch,
        shown_classes=_SHOWN_CLASSES,
        mix_ups=_mix_ups(replay.model_runs[0].evaluation),
        patterns=_patterns(
            replay, list(summary.get("classes", ("higher", "lower")))[:_SHOWN_CLASSES]
        ),
        mistakes=history.mistakes.worst,
        misses=history.misses.rows(),
    )
    return page.encode("utf-8", "backslashreplace")


def _charts(replay: Replay, history: History, summary: Summary) -> dict[str, str]:
    if summary["labelled"] == summary.get("unanswered", 0):
        return {}
    curve = partial(charts.learning_curve, replay, summary, history.moments)
    with charts.chart_style():
        drawn = _TASK_CHARTS[summary["task"]](replay.model_runs[0].evaluation, summary, curve)
        drawn["heads"] = charts.head_weights(history.moments)
        if tables.guard_acted(summary):
            drawn["guard"] = charts.guard(history.moments)
    return drawn


def _of_tags(evaluation: TagEvaluation, summary: Summary, curve: _Curve) -> dict[str, str]:
    majority = summary["baselines"]["majority"]
    return {
        "error": curve(
            "error", "likeliest tag is wrong", {"commonest tag": 1 - majority["precision_at_1"]}
        ),
        "log_loss": curve("log_loss", "log loss", {"commonest tags": majority["log_loss"]}),
        "calibration": charts.calibration(evaluation.calibration, flipped=False),
    }


def _of_numbers(evaluation: NumberEvaluation, summary: Summary, curve: _Curve) -> dict[str, str]:
    running_mean = summary["baselines"]["running_mean"]["mae"]
    return {
        "error": curve("error", "outside the interval", {"aim": 0.1}),
        "log_loss": curve("log_loss", "absolute error", {"running mean": running_mean}),
        "scatter": charts.predicted_against_labels(evaluation.sample),
    }


def _of_classes(evaluation: Evaluation, summary: Summary, curve: _Curve) -> dict[str, str]:
    positive = summary["positive_class"]
    shown = np.argsort(-evaluation.counts, kind="stable")[:_SHOWN_CLASSES].tolist()
    names = [evaluation.classes[column] for column in shown]
    curves = evaluation.ranking.curves()
    named = {name: curves[c] for name, c in zip(names, shown, strict=True) if c in curves}
    if positive in named:
        named = {positive: named[positive]}
    levels = {key.replace("_", " "): scores for key, scores in summary["baselines"].items()}
    drawn = {
        key: curve(key, key.replace("_", " "), {name: levels[name].get(key) for name in levels})
        for key in ("log_loss", "error")
    }
    flipped = positive not in (None, evaluation.classes[0])
    drawn["calibration"] = charts.calibration(evaluation.calibration, flipped)
    drawn["confusion"] = charts.confusion(evaluation.confusion.counts[np.ix_(shown, shown)], names)
    if named:
        drawn |= {"roc": charts.roc(named), "precision": charts.precision_recall(named)}
    return drawn


_TASK_CHARTS: dict[str, Callable[[Any, Summary, _Curve], dict[str, str]]] = {
    "classification": _of_classes,
    "multi-label": _of_tags,
    "regression": _of_numbers,
}


def _mix_ups(evaluation: object) -> tables.Rows:
    """The largest cells off the diagonal of the confusion matrix, under a row of titles."""
    if not isinstance(evaluation, Evaluation):
        return []
    counts = evaluation.confusion.counts.copy()
    np.fill_diagonal(counts, 0)
    largest = np.unravel_index(np.argsort(-counts, None, "stable")[:_MIX_UPS], counts.shape or 1)
    names = [printable(name, 40) for name in evaluation.classes]
    return [["label", "taken for", "times"]] + [
        [names[label], names[prediction], f"{counts[label, prediction]:,}"]
        for label, prediction in zip(*largest, strict=True)
        if counts[label, prediction]
    ]


def _patterns(replay: Replay, classes: Sequence[str]) -> dict[str, Any]:
    found = strongest_patterns(replay.model, _PATTERNS)
    strongest = {canonical(label): patterns for label, patterns in found.items()}
    return {name: strongest[name] for name in classes if strongest.get(name)}
