"""Any number of tags a record."""

from stream_sfm.metrics.multi_label import TagEvaluation
from stream_sfm.replay.tasks.task import Summary, Task

_COLUMNS = {
    "log loss": ("log_loss", ".4f"),
    **{f"P@{k}": (f"precision_at_{k}", ".3f") for k in (1, 3, 5)},
    **{f"R@{k}": (f"recall_at_{k}", ".3f") for k in (1, 3, 5)},
    "micro F1": ("micro_f1", ".3f"),
    "macro F1": ("macro_f1", ".3f"),
}


def _scores(evaluation: TagEvaluation) -> Summary:
    figures = evaluation.per_tag()
    per_tag = {
        name: {key: float(values[column]) for key, values in figures.items()}
        for name, column in evaluation.columns.items()
    }
    return {**evaluation.scores(), "per_class": per_tag}


def _about_labels(evaluation: TagEvaluation) -> Summary:
    counts = zip(evaluation.columns, evaluation.counts.tolist(), strict=True)
    return {
        "classes": {name: count for name, count in sorted(counts, key=lambda c: -c[1]) if count},
        "baselines": {"majority": evaluation.majority_scores()},
    }


def _cautions(evaluation: TagEvaluation, *_: bool) -> list[str]:
    if evaluation.labelled < 20 or evaluation.counts.sum() != evaluation.labelled:
        return []
    return ["The records have one tag each: check --tag-separator, or leave out --task."]


TASK = Task(
    evaluation=TagEvaluation,
    scores=_scores,
    about_labels=_about_labels,
    columns=lambda _: _COLUMNS,
    baselines={"majority": "commonest tags"},
    cautions=_cautions,
    class_title="tag",
)
