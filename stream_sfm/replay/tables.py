"""A summary as rows of text, for the terminal and for the report."""

from collections.abc import Sequence

from stream_sfm.evaluation.rolling import RECENT_LABELS
from stream_sfm.replay.summary import Summary
from stream_sfm.support.terminal import printable, table

_TERMINAL_CLASSES = 10
_NAME_LENGTH = 40

Rows = list[list[str]]


def terminal_text(summary: Summary) -> str:
    speed = f"in {summary['seconds']:.2f} s, {summary['records_per_s']:,.0f} a second"
    parts = [f"{headline(summary)} {speed}"]
    if summary["labelled"]:
        classes = class_rows(summary)
        hidden = len(classes) - 1 - _TERMINAL_CLASSES
        more = f"\n... and {hidden:,} more: see --report or --json" if hidden > 0 else ""
        parts += [table(score_rows(summary)), table(classes[: _TERMINAL_CLASSES + 1]) + more]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes(summary))]))


def headline(summary: Summary) -> str:
    return (
        f"{summary['records']:,} records ({summary['labelled']:,} labelled, "
        f"{summary['rejected']:,} rejected)"
    )


def score_rows(summary: Summary) -> Rows:
    """The models and then the baselines, under a row of titles."""
    macro = "" if summary["positive_class"] is not None else "macro_"
    columns = {
        "log loss": ("log_loss", ".4f"),
        "error": ("error", ".2%"),
        "macro F1": ("macro_f1", ".3f"),
        f"{macro.replace('_', ' ')}ROC AUC": (f"{macro}auc", ".4f"),
        "avg precision": (f"{macro}average_precision", ".4f"),
        "calibration error": ("calibration_error", ".3f"),
    }
    lines = {
        "model": summary,
        **summary["compare"],
        "majority class": summary["baselines"]["majority"],
        "previous label": summary["baselines"]["previous_label"],
    }
    return [["", *columns]] + [
        [printable(name, _NAME_LENGTH), *(_cell(scores.get(k), f) for k, f in columns.values())]
        for name, scores in lines.items()
    ]


def class_rows(summary: Summary) -> Rows:
    """The classes, the most common first, under a row of titles."""
    rows = [["class", "labels", "precision", "recall", "F1", "F1 of majority", "F1 of previous"]]
    for name, count in summary["classes"].items():
        figures = [summary["per_class"][name][key] for key in ("precision", "recall", "f1")]
        figures += [scores["per_class"][name]["f1"] for scores in summary["baselines"].values()]
        rows.append([printable(name, _NAME_LENGTH), f"{count:,}", *(f"{f:.3f}" for f in figures)])
    return rows


def notes(summary: Summary) -> list[str]:
    lines = []
    if summary["labelled"] >= 2 * RECENT_LABELS:
        lines.append(
            f"Over the last {RECENT_LABELS:,} labels: log loss {summary['recent_log_loss']:.4f}, "
            f"error {summary['recent_error']:.2%}."
        )
    if places := summary["drift"]["loss"]:
        lines.append(f"Drift: the loss rose near label {_places(places)}.")
    if places := summary["drift"]["input"]:
        lines.append(f"Drift: the texts changed near record {_places(places)}.")
    return lines


def _places(places: Sequence[int]) -> str:
    return "; ".join(f"{place:,}" for place in places[:5]) + " and later" * (len(places) > 5)


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
