"""A summary as rows of text, for the terminal and for the report."""

from collections.abc import Sequence

from stream_sfm.metrics.rolling import RECENT_LABELS, describe
from stream_sfm.replay.summary import Summary
from stream_sfm.replay.tasks import TASKS
from stream_sfm.support.terminal import printable, table

_TERMINAL_CLASSES = 10
_NAME_LENGTH = 40
_GUARD_COUNTS = ("episodes", "labels_discarded", "labels_held", "model_switches")

Rows = list[list[str]]


def terminal_text(summary: Summary) -> str:
    speed = f"in {summary['seconds']:.2f} s, {summary['records_per_s']:,.0f} a second"
    parts = [f"{headline(summary)} {speed}"]
    if summary["labelled"]:
        parts.append(table(score_rows(summary)))
    if len(classes := class_rows(summary)) > 1:
        hidden = len(classes) - 1 - _TERMINAL_CLASSES
        more = f"\n... and {hidden:,} more: see --report or --json" if hidden > 0 else ""
        parts.append(table(classes[: _TERMINAL_CLASSES + 1]) + more)
    return "\n\n".join(filter(None, [*parts, "\n".join(notes(summary))]))


def headline(summary: Summary) -> str:
    return (
        f"{summary['records']:,} records ({summary['labelled']:,} labelled, "
        f"{summary['rejected']:,} rejected)"
    )


def score_rows(summary: Summary) -> Rows:
    """The models and then the baselines, under a row of titles."""
    task = TASKS[summary["task"]]
    columns, lines = task.columns(summary), {"model": summary, **summary["compare"]}
    lines |= {title: summary["baselines"][key] for key, title in task.baselines.items()}
    return [["", *columns]] + [
        [printable(name, _NAME_LENGTH), *(_cell(scores.get(k), f) for k, f in columns.values())]
        for name, scores in lines.items()
    ]


def class_rows(summary: Summary) -> Rows:
    """The classes, the most common first, under a row of titles."""
    baselines = {key: one for key, one in summary["baselines"].items() if "per_class" in one}
    rows = [[TASKS[summary["task"]].class_title, "labels", "precision", "recall", "F1"]]
    rows[0] += [f"F1 of {key.partition('_')[0]}" for key in baselines]
    for name, count in summary.get("classes", {}).items():
        figures = [summary["per_class"][name][key] for key in ("precision", "recall", "f1")]
        figures += [scores["per_class"][name]["f1"] for scores in baselines.values()]
        rows.append([printable(name, _NAME_LENGTH), f"{count:,}", *(f"{f:.3f}" for f in figures)])
    return rows


def notes(summary: Summary) -> list[str]:
    lines = []
    if summary["labelled"] >= 2 * RECENT_LABELS:
        recent = {
            key[7:]: value
            for key, value in summary.items()
            if key.startswith("recent_") and value is not None
        }
        lines.append(f"Over the last {RECENT_LABELS:,} labels: {', '.join(describe(recent))}.")
    if places := summary["drift"]["loss"]:
        lines.append(f"Drift: the loss rose near label {_places(places)}.")
    if places := summary["drift"]["input"]:
        lines.append(f"Drift: the texts changed near record {_places(places)}.")
    if guard_acted(summary):
        facts = summary["guard"]
        counts = ", ".join(f"{key.replace('_', ' ')} {facts[key]:,}" for key in _GUARD_COUNTS)
        lines.append(f"Guard: {counts}; suspicion at the end {facts['suspicion']:.2f} of 1.")
    if unused := summary["unused_columns"]:
        names = ", ".join(printable(name, _NAME_LENGTH) for name in unused[:20])
        more = ", ..." * (len(unused) > 20)
        lines.append(f"Unused columns: {names}{more} (see --text, --numbers and --vectors).")
    return lines


def guard_acted(summary: Summary) -> bool:
    return any(summary["guard"][key] for key in (*_GUARD_COUNTS, "in_episode"))


def _places(places: Sequence[int]) -> str:
    return "; ".join(f"{place:,}" for place in places[:5]) + " and later" * (len(places) > 5)


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
