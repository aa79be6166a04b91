"""The HTML report: one page that needs no script, network or other file."""

from importlib.resources import files
from typing import Any

import jinja2

from stream_sfm.model.strongest import strongest_patterns
from stream_sfm.records.canonical import canonical
from stream_sfm.replay import tables
from stream_sfm.replay.report.canvas import SHOWN_CLASSES, ReportCanvas
from stream_sfm.replay.report.charts import chart_style
from stream_sfm.replay.report.history import History
from stream_sfm.replay.run import Replay
from stream_sfm.support.terminal import printable
from stream_sfm.tasks.task import Summary

_PATTERNS = 8  # of each class


def render(replay: Replay, history: History, summary: Summary, title: str) -> bytes:
    """The page. Its template escapes every value but the charts, whose text matplotlib escapes."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = printable
    folder = files(__package__)
    template = environment.from_string((folder / "report.html").read_text("utf-8"))
    canvas = _drawn(replay, history, summary)
    page = template.render(
        style=(folder / "report.css").read_text("utf-8"),
        title=title,
        summary=summary,
        headline=tables.headline(summary),
        method=replay.labelling.describe(),
        scores=tables.score_rows(summary),
        classes=tables.class_rows(summary),
        classes_noun=replay.task.classes_noun,
        answers=tables.answer_rows(summary),
        notes=tables.notes(summary),
        charts=canvas.charts,
        mix_ups=canvas.mix_ups,
        patterns=_patterns(replay, summary),
        mistakes=history.mistakes.worst,
        misses=history.misses.rows(),
    )
    return page.encode("utf-8", "backslashreplace")


def _drawn(replay: Replay, history: History, summary: Summary) -> ReportCanvas:
    """A canvas with all the charts, or with none if no prediction was scored."""
    canvas = ReportCanvas(replay, history.moments)
    if summary["labelled"] > summary.get("unanswered", 0):
        with chart_style():
            replay.main_run.evaluation.draw(canvas)
            canvas.head_weights()
            if replay.main_run.evaluation.answers:
                canvas.answers(replay.main_run.evaluation.answers, summary["answers"])
            if tables.guard_acted(summary):
                canvas.guard()
    return canvas


def _patterns(replay: Replay, summary: Summary) -> dict[str, Any]:
    """The strongest patterns of the commonest classes, or of whatever the model has instead."""
    found = strongest_patterns(replay.model, _PATTERNS)
    strongest = {canonical(label): patterns for label, patterns in found.items()}
    names = list(summary.get("classes", strongest))[:SHOWN_CLASSES]
    return {name: strongest[name] for name in names if strongest.get(name)}
