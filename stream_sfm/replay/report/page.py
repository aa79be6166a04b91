"""The HTML report: one page that needs no script, network or other file."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from stream_sfm.evaluation.classification import Evaluation
from stream_sfm.model.explain import strongest_patterns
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
        stretch=replay.contenders[0].curve.stretch,
        shown_classes=_SHOWN_CLASSES,
        mix_ups=_mix_ups(replay.contenders[0].evaluation),
        patterns=_patterns(replay, list(summary["classes"])[:_SHOWN_CLASSES]),
        mistakes=history.mistakes.worst,
    )
    return page.encode("utf-8", "backslashreplace")


def _charts(replay: Replay, history: History, summary: Summary) -> dict[str, str]:
    if summary["error"] is None:
        return {}
    evaluation, positive = replay.contenders[0].evaluation, summary["positive_class"]
    shown = np.argsort(-evaluation.counts, kind="stable")[:_SHOWN_CLASSES].tolist()
    names = [evaluation.classes[column] for column in shown]
    curves = evaluation.ranking.curves()
    named = {name: curves[c] for name, c in zip(names, shown, strict=True) if c in curves}
    if positive in named:
        named = {positive: named[positive]}
    with charts.chart_style():
        drawn = {
            "log_loss": charts.learning_curve(replay, summary, history.moments, "log_loss"),
            "error": charts.learning_curve(replay, summary, history.moments, "error"),
            "heads": charts.head_weights(history.moments),
            "calibration": charts.calibration(
                evaluation.calibration, flipped=positive not in (None, evaluation.classes[0])
            ),
            "confusion": charts.confusion(evaluation.confusion.counts[np.ix_(shown, shown)], names),
        }
        if named:
            drawn |= {"roc": charts.roc(named), "precision": charts.precision_recall(named)}
    return drawn


def _mix_ups(evaluation: Evaluation) -> tables.Rows:
    """The largest cells off the diagonal of the confusion matrix, under a row of titles."""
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
