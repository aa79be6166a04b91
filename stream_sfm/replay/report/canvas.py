"""The figures of one report, as a task asks for them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream_sfm.metrics.answers import AnswerCurve
from stream_sfm.metrics.arrays import Floats, Ints
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.metrics.ranking import Curve
from stream_sfm.replay.report import charts
from stream_sfm.replay.report.history import Moment
from stream_sfm.replay.run import Replay
from stream_sfm.replay.tables import Rows
from stream_sfm.support.terminal import printable
from stream_sfm.tasks.task import Levels, Summary

SHOWN_CLASSES = 100
_MIX_UPS = 10


class CaptionedChart(NamedTuple):
    """A chart with the words around it."""

    heading: str
    svg: str
    caption: str


class ReportCanvas:
    """The report's `Canvas`. It keeps each chart under the name of its place in the page."""

    def __init__(self, replay: Replay, moments: Sequence[Moment]) -> None:
        self.charts: dict[str, CaptionedChart] = {}
        self.mix_ups: Rows = []
        self._replay = replay
        self._moments = moments

    def loss_curve(self, name: str, levels: Levels) -> None:
        svg = charts.learning_curve(self._replay, self._moments, name, levels, of_misses=False)
        caption = "Vertical lines mark drift, where there is any."
        self.charts["loss"] = CaptionedChart(f"Learning curve: {name}", svg, caption)

    def miss_curve(self, name: str, axis: str, levels: Levels) -> None:
        svg = charts.learning_curve(self._replay, self._moments, axis, levels, of_misses=True)
        caption = (
            f"Each point is a mean over {self._replay.main_run.curve.stretch_length:,} labels. "
            "The baselines are means over the whole log."
        )
        self.charts["misses"] = CaptionedChart(f"Learning curve: {name}", svg, caption)

    def calibration(self, table: Calibration, subject: str, flipped: bool = False) -> None:
        svg = charts.calibration(table, flipped)
        caption = f"Of {printable(subject, 42)}. Larger dots hold more records."
        self.charts["calibration"] = CaptionedChart("Calibration", svg, caption)

    def ranking(self, curves: Mapping[str, Curve], caption: str) -> None:
        if curves:
            shown = dict(list(curves.items())[:SHOWN_CLASSES])
            self.charts["roc"] = CaptionedChart("ROC", charts.roc(shown), caption)
            svg = charts.precision_recall(shown)
            self.charts["precision"] = CaptionedChart("Precision and recall", svg, caption)

    def confusion(self, counts: Ints, names: Sequence[str]) -> None:
        shown = slice(SHOWN_CLASSES)
        svg = charts.confusion(counts[shown, shown], names[shown])
        caption = "Darker is a larger share of the row."
        if len(names) > SHOWN_CLASSES:
            caption += f" Only the {SHOWN_CLASSES} most common classes are drawn."
        self.charts["confusion"] = CaptionedChart("Confusion matrix", svg, caption)
        self.mix_ups = _mix_ups(counts, names)

    def scatter(self, labels: Floats, predictions: Floats) -> None:
        svg = charts.predicted_against_labels(labels, predictions)
        caption = "An even sample of the records."
        self.charts["scatter"] = CaptionedChart("Predictions against labels", svg, caption)

    def answers(self, curve: AnswerCurve, summary: Summary) -> None:
        """The trade that `min_probability` offers, with the summary's values marked."""
        listed = [summary["as_set"] or {}, *summary["for_precision"]]
        values = dict.fromkeys(figures.get("min_probability") for figures in listed)
        marked = [curve.at(value) for value in values if value is not None]
        svg = charts.answers(curve.points(), marked, self._replay.task.answer_share)
        caption = "A higher min_probability gives fewer answers, and fewer wrong ones."
        if marked:
            caption += " The dots are the values in the table."
        self.charts["answers"] = CaptionedChart("Answering only when sure", svg, caption)

    def head_weights(self) -> None:
        svg = charts.head_weights(self._moments)
        caption = "The blend gives more weight to the heads that predict well."
        self.charts["heads"] = CaptionedChart("Each head's weight", svg, caption)

    def guard(self) -> None:
        svg = charts.guard(self._moments)
        caption = (
            "Labels that contradict the model are held back, and then learned, discarded, or "
            "taught to a fresh model."
        )
        self.charts["guard"] = CaptionedChart("The guard against wrong labels", svg, caption)


def _mix_ups(counts: Ints, names: Sequence[str]) -> Rows:
    """The largest cells off the diagonal of the confusion matrix, under a row of titles."""
    mistakes = counts.copy()
    np.fill_diagonal(mistakes, 0)
    rows = [["label", "taken for", "times"]]
    for cell in np.argsort(-mistakes, axis=None, kind="stable")[:_MIX_UPS].tolist():
        label, prediction = divmod(cell, len(names))
        times = mistakes[label, prediction]
        if times:
            rows.append(
                [printable(names[label], 40), printable(names[prediction], 40), f"{times:,}"]
            )
    return rows
