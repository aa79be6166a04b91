"""The report's charts, drawn by matplotlib as SVG that goes straight into the page."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator, StrMethodFormatter

from stream_sfm.metrics.answers import AnswerPoint
from stream_sfm.metrics.arrays import Floats, Ints
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.metrics.ranking import Curve
from stream_sfm.replay.report.history import Moment
from stream_sfm.replay.run import Replay
from stream_sfm.support.terminal import printable
from stream_sfm.tasks.task import Levels

# Colours that stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#999933")
_GREY = "#8a94a0"
_RED = "#d62728"
_PURPLE = "#7c3aed"
_FEW_ANSWERS = 0.02  # below this share answered, the error is mostly chance
_WIDE = (5.6, 2.9)  # inches
_SQUARE = (3.7, 3.5)
_DOTTED_POINTS = 20  # a curve with fewer shows each one
_NAMED_CURVES = 7
_NUMBERED_CLASSES = 18
_DRIFT_MARKS = 50
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9edf1",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "stream-sfm",
    "text.parse_math": False,  # a class may be named "$5 to $10"
    "xtick.color": "#4b5563",
    "ytick.color": "#4b5563",
}


@contextmanager
def chart_style() -> Iterator[None]:
    """Draw the charts within this, whatever the user's own matplotlib settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def learning_curve(
    replay: Replay, moments: Sequence[Moment], axis: str, levels: Levels, *, of_misses: bool
) -> str:
    """Each model's loss, or its share of misses, along the stream."""
    axes = _along_the_stream(replay.main_run.evaluation.labelled, axis)
    lines = {}
    for model_run in replay.model_runs:
        points = model_run.curve.points()
        values = points.miss_share if of_misses else points.loss
        marker = "o" if len(values) < _DOTTED_POINTS else ""
        lines[model_run.name] = axes.plot(points.middles, values, marker=marker, ms=3)[0]
    for (name, level), dashes in zip(levels.items(), ("--", ":"), strict=False):
        if level is not None:
            lines[name] = axes.axhline(level, color=_GREY, ls=dashes, lw=1.1)
    for place in replay.loss_changes[:_DRIFT_MARKS]:
        lines["loss rose"] = axes.axvline(place, color=_RED, lw=1, alpha=0.8)
    records = [moment.records for moment in moments]
    labels = [moment.labels for moment in moments]
    for label in np.interp(replay.input_changes[:_DRIFT_MARKS], records, labels):
        lines["texts changed"] = axes.axvline(label, color=_PURPLE, ls="-.", lw=1, alpha=0.8)
    axes.set_ylim(bottom=0)
    if of_misses:
        axes.yaxis.set_major_formatter(FuncFormatter(_percent))
    _legend(axes, lines, columns=5 if len(replay.model_runs) == 1 else 4)
    return _svg(axes)


def head_weights(moments: Sequence[Moment]) -> str:
    axes = _along_the_stream(moments[-1].labels, "weight in the blend")
    labels = [moment.labels for moment in moments]
    lines = {}
    for head in moments[-1].head_weights:
        weights = [moment.head_weights[head] for moment in moments]
        lines[head] = axes.plot(labels, weights)[0]
    axes.axhline(0, color=_GREY, lw=0.8)
    _legend(axes, lines, columns=4)
    return _svg(axes)


def guard(moments: Sequence[Moment]) -> str:
    """The labels that the guard held or discarded, and its suspicion, along the stream."""

    def course(fact: str) -> list[float]:
        return [moment.guard[fact] for moment in moments]

    axes = _along_the_stream(moments[-1].labels, "labels not learned")
    labels = [moment.labels for moment in moments]
    lines: dict[str, Any] = {
        "held": axes.plot(labels, course("labels_held"))[0],
        "discarded": axes.plot(labels, course("labels_discarded"))[0],
    }
    across = axes.get_xaxis_transform()
    lines["suspicion (top is 1)"] = axes.fill_between(
        labels, course("suspicion"), color=_COLOURS[5], alpha=0.15, lw=0, transform=across
    )
    for place in np.flatnonzero(np.diff(course("model_switches"))):
        lines["model switched"] = axes.axvline(labels[place + 1], color=_RED, lw=1)
    axes.set_ylim(bottom=0)
    _legend(axes, lines, columns=4)
    return _svg(axes)


def answers(points: Sequence[AnswerPoint], marked: Sequence[AnswerPoint], share: str) -> str:
    """The error of the answers against `share`, which names a member of the points."""
    axes = _axes(_WIDE, share, "error among the answers")
    shown = [point for point in points if point.answered >= _FEW_ANSWERS]
    shares = [getattr(point, share) for point in shown]
    errors = np.array([point.error for point in shown])
    axes.plot(shares, errors)
    for point in marked:
        if point.error is not None:
            place = (getattr(point, share), point.error)
            axes.plot(*place, "o", color=_COLOURS[5], ms=5, clip_on=False)
            text = f"{point.min_probability:g}"
            axes.annotate(text, place, xytext=(-4, 5), textcoords="offset points", ha="right")
    axes.set_xlim(0, 1)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(FuncFormatter(_percent))
    axes.yaxis.set_major_formatter(FuncFormatter(_percent))
    return _svg(axes)


def predicted_against_labels(labels: Floats, predictions: Floats) -> str:
    axes = _axes((4.2, 4), "label", "prediction")
    ends = [min(labels.min(), predictions.min()), max(labels.max(), predictions.max())]
    axes.plot(ends, ends, color=_GREY, ls="--", lw=1)
    axes.plot(labels, predictions, "o", ms=2.5, alpha=0.35, mew=0)
    return _svg(axes)


def roc(curves: dict[str, Curve]) -> str:
    axes = _unit_square("false positive rate", "recall")
    axes.plot([0, 1], [0, 1], color=_GREY, ls="--", lw=1)
    points = {
        name: (np.append(0, curve.false_positive_rate), np.append(0, curve.recall))
        for name, curve in curves.items()
    }
    _draw_curves(axes, points, "lower right")
    return _svg(axes)


def precision_recall(curves: dict[str, Curve]) -> str:
    axes = _unit_square("recall", "precision")
    points = {}
    for name, curve in curves.items():
        corners = curve.positives > 0
        # Steps, so that the area under them is the average precision.
        recall = np.append(0, curve.recall[corners].repeat(2)[:-1])
        precision = curve.precision[corners].repeat(2)
        points[name] = (recall, precision)
    _draw_curves(axes, points, "lower left")
    return _svg(axes)


def calibration(table: Calibration, flipped: bool) -> str:
    """How often each probability came true. `flipped` shows the other of two classes."""
    axes = _unit_square("probability given", "share that came true")
    promised, happened, records = table.points()
    if flipped:
        promised = 1 - promised
        happened = 1 - happened
    axes.plot([0, 1], [0, 1], color=_GREY, ls="--", lw=1)
    axes.plot(promised, happened, lw=1)
    axes.scatter(promised, happened, 8 + 150 * np.sqrt(records / records.sum()), clip_on=False)
    return _svg(axes)


def confusion(counts: Ints, names: Sequence[str]) -> str:
    """The matrix, coloured by the share of the row so that small classes show too."""
    size = len(names)
    side = min(3.2 + 0.22 * size, 11)
    axes = _axes((side, side), "prediction", "label")
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", norm=PowerNorm(0.5, 0, 1), interpolation="none")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, labelsize=9 if size <= 40 else 540 / size)
    shown = [printable(name, 28) for name in names]
    upright = size <= 5 and max(map(len, shown)) <= 9
    axes.set_xticks(range(size), shown, rotation=0 if upright else 90)
    axes.set_yticks(range(size), shown)
    if size <= _NUMBERED_CLASSES:
        font_size = min(10, 5 + 24 / size)
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.4 else "#111827"
            count = counts[row, column]
            text = f"{count:,}" if size <= 4 or count < 10_000 else _short(count)
            axes.text(column, row, text, ha="center", va="center", color=colour, size=font_size)
    return _svg(axes)


def _short(count: int) -> str:
    return f"{count / 1e6:.1f}M" if count >= 999_500 else f"{count / 1e3:.0f}k"


def _percent(share: float, position: object = None) -> str:
    return f"{100 * share:.3g}%"


def _draw_curves(axes: Axes, curves: dict[str, tuple[Floats, Floats]], corner: Any) -> None:
    """Draw a few classes with a colour and a name each, or many as a faint bundle."""
    named = len(curves) <= _NAMED_CURVES
    style: Any = {} if named else {"color": _COLOURS[0], "alpha": 0.3, "lw": 0.8}
    lines = [
        axes.plot(*_thinned(x, y, 400 if named else 40), clip_on=False, **style)[0]
        for x, y in curves.values()
    ]
    if named:
        axes.legend(lines, [_legend_name(name) for name in curves], loc=corner)


def _thinned(x: Floats, y: Floats, per_unit: int) -> tuple[Floats, Floats]:
    """Points spaced evenly along the line, whatever the number of records."""
    length = np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])).cumsum()
    moves = np.diff((length * per_unit).astype(int)) > 0
    kept = np.append(True, moves) | np.append(moves, True)
    return x[kept], y[kept]


def _axes(size: tuple[float, float], x: str, y: str) -> Axes:
    return Figure(size, layout="constrained").add_subplot(xlabel=x, ylabel=y)


def _along_the_stream(labels: int, y: str) -> Axes:
    axes = _axes(_WIDE, "labels scored", y)
    axes.set_xlim(0, labels)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return axes


def _unit_square(x: str, y: str) -> Axes:
    axes = _axes(_SQUARE, x, y)
    axes.set(xlim=(0, 1), ylim=(0, 1))
    return axes


def _legend(axes: Axes, lines: dict[str, Any], columns: int) -> None:
    axes.figure.legend(
        lines.values(),
        [_legend_name(name) for name in lines],
        loc="outside upper center",
        ncols=columns,
        columnspacing=1.1,
        handlelength=1.5,
        handletextpad=0.5,
    )


def _legend_name(name: str) -> str:
    return printable(name, 24)


def _svg(axes: Axes) -> str:
    """The chart as SVG, without the XML preamble and without a font of its own."""
    page = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    axes.get_figure(root=True).savefig(page, format="svg", metadata=metadata)  # type: ignore[union-attr]
    svg = page.getvalue()
    svg = re.sub(r"font-family: [^;\"<>]*sans-serif;? ?", "", svg[svg.index("<svg") :])
    return re.sub(r"\n\s*", " ", svg)
