"""A summary as rows of text, for the terminal and for the report."""

from collections.abc import Sequence

from stream_sfm.metrics.rolling import RECENT_LABELS
from stream_sfm.support.terminal import printable, table
from stream_sfm.tasks.registry import TASKS
from stream_sfm.tasks.task import Summary

_TERMINAL_CLASSES = 10
_NAME_LENGTH = 40
_LISTED_COLUMNS = 20
_LISTED_PLACES = 5
_GUARD_COUNTS = ("episodes", "labels_discarded", "labels_held", "model_switches")

Rows = list[list[str]]


def terminal_text(summary: Summary) -> str:
    """All that a replay prints."""
    speed = f"in {summary['seconds']:.2f} s, {summary['records_per_s']:,.0f} a second"
    paragraphs = [f"{headline(summary)} {speed}"]
    if summary["labelled"]:
        paragraphs += score_tables(summary)
    paragraphs.append("\n".join(notes(summary)))
    return "\n\n".join(filter(None, paragraphs))


def score_tables(summary: Summary) -> list[str]:
    """The overall scores, those of the classes, and the values for `min_probability`."""
    tables = [table(score_rows(summary)), _class_table(summary)]
    answers = answer_rows(summary)
    if len(answers) > 1:
        tables.append(table(answers))
    return list(filter(None, tables))


def _class_table(summary: Summary) -> str:
    """The table of the commonest classes, or nothing if there are no classes."""
    titles, *rows = class_rows(summary)
    if not rows:
        return ""
    text = table([titles, *rows[:_TERMINAL_CLASSES]])
    hidden = len(rows) - _TERMINAL_CLASSES
    if hidden > 0:
        text += f"\n... and {hidden:,} more: see --json"
    return text


def headline(summary: Summary) -> str:
    return (
        f"{summary['records']:,} records ({summary['labelled']:,} labelled, "
        f"{summary['rejected']:,} rejected)"
    )


def score_rows(summary: Summary) -> Rows:
    """The models and then the baselines, under a row of titles."""
    task = TASKS[summary["task"]]
    columns = task.score_columns(summary)
    scores_by_name = {"model": summary, **summary["compare"]}
    for key, scores in summary["baselines"].items():
        scores_by_name[task.baseline_titles[key]] = scores
    rows = [["", *(column.title for column in columns)]]
    for name, scores in scores_by_name.items():
        cells = [_cell(scores.get(column.key), column.style) for column in columns]
        rows.append([printable(name, _NAME_LENGTH), *cells])
    return rows


def class_rows(summary: Summary) -> Rows:
    """The classes, the most common first, under a row of titles."""
    titles = [TASKS[summary["task"]].class_noun, "labels", "precision", "recall", "F1"]
    baselines = []
    for key, scores in summary["baselines"].items():
        if "per_class" in scores:
            first_word, _, _ = key.partition("_")
            titles.append(f"F1 of {first_word}")
            baselines.append(scores["per_class"])
    rows = [titles]
    for name, count in summary.get("classes", {}).items():
        figures = [summary["per_class"][name][key] for key in ("precision", "recall", "f1")]
        figures += [per_class[name]["f1"] for per_class in baselines]
        cells = [f"{figure:.3f}" for figure in figures]
        rows.append([printable(name, _NAME_LENGTH), f"{count:,}", *cells])
    return rows


def answer_rows(summary: Summary) -> Rows:
    """The model's `min_probability` and those for the wanted precisions, under a row of titles.

    They are left out if the model has none, and none of the precisions can be had.
    """
    answers = summary["answers"]
    share = TASKS[summary["task"]].answer_share
    rows = [["", "min_probability", share, "error"]]
    if not answers or not summary["labelled"]:
        return rows
    figures_by_title = {"as set": answers["as_set"]} if answers["as_set"] else {}
    for wanted in answers["for_precision"]:
        figures_by_title[f"for {100 * wanted['precision']:g}% precision"] = wanted
    if all(figures["min_probability"] is None for figures in figures_by_title.values()):
        return rows
    for title, figures in figures_by_title.items():
        value = figures["min_probability"]
        spelled = "not reached" if value is None else f"{value:g}"
        rows.append([title, spelled, _cell(figures[share], ".1%"), _cell(figures["error"], ".2%")])
    return rows


def notes(summary: Summary) -> list[str]:
    """The sentences under the tables."""
    lines = []
    if summary["labelled"] >= 2 * RECENT_LABELS:
        lines.append(f"Over the last {RECENT_LABELS:,} labels: {_recent_scores(summary)}.")
    drift = summary["drift"]
    if drift["loss"]:
        lines.append(f"Drift: the loss rose near label {_places(drift['loss'])}.")
    if drift["input"]:
        lines.append(f"Drift: the texts changed near record {_places(drift['input'])}.")
    if guard_acted(summary):
        facts = summary["guard"]
        counts = ", ".join(f"{key.replace('_', ' ')} {facts[key]:,}" for key in _GUARD_COUNTS)
        lines.append(f"Guard: {counts}; suspicion at the end {facts['suspicion']:.2f} of 1.")
    if summary["unused_columns"]:
        lines.append(unused_columns_note(summary["unused_columns"]))
    return lines


def unused_columns_note(unused: Sequence[str]) -> str:
    names = [printable(name, _NAME_LENGTH) for name in unused[:_LISTED_COLUMNS]]
    if len(unused) > _LISTED_COLUMNS:
        names.append("...")
    return f"Unused columns: {', '.join(names)} (see --text, --numbers and --vectors)."


def guard_acted(summary: Summary) -> bool:
    return any(summary["guard"][key] for key in (*_GUARD_COUNTS, "in_episode"))


def _recent_scores(summary: Summary) -> str:
    task = TASKS[summary["task"]]
    scores = {name: summary[f"recent_{name}"] for name in task.recent_score_names}
    known = {name: value for name, value in scores.items() if value is not None}
    return ", ".join(task.describe_scores(known))


def _places(places: Sequence[int]) -> str:
    text = "; ".join(f"{place:,}" for place in places[:_LISTED_PLACES])
    return f"{text} and later" if len(places) > _LISTED_PLACES else text


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
