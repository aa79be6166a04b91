"""The result of a replay as plain data: what `--json` prints, and the table and report show."""

from collections.abc import Sequence
from dataclasses import asdict

from stream_sfm.metrics.answers import AnswerPoint
from stream_sfm.model.settings import Settings
from stream_sfm.replay.model_run import ModelRun
from stream_sfm.replay.river_model import RiverModel
from stream_sfm.replay.run import Replay
from stream_sfm.replay.warnings import find_warnings
from stream_sfm.tasks.task import Evaluation, Summary, Task

_USUAL_PRECISIONS = (0.9, 0.95, 0.99)
_INTERVAL_SCORES = ("coverage", "recent_coverage", "interval_width")


def summarise(
    replay: Replay,
    rejected: int,
    unused: list[str],
    saving: bool = False,
    precisions: Sequence[float] = (),
) -> Summary:
    """The summary of a finished replay, given the rows and columns that its source left out."""
    main, *rivals = replay.model_runs
    late_labels = _late_labels(replay)
    fields = asdict(replay.model.fields)
    return {
        "task": replay.task.name,
        "records": replay.records,
        "labelled": main.evaluation.labelled,
        "rejected": rejected,
        **main.evaluation.about_labels(),
        **_scores(main),
        "answers": answer_summary(
            replay.task,
            main.evaluation,
            replay.model.settings,
            precisions,
        ),
        "compare": {rival.name: _scores(rival) | {"seconds": rival.seconds} for rival in rivals},
        "drift": {"loss": replay.loss_changes, "input": replay.input_changes},
        "guard": replay.guard_facts(),
        "late_labels": late_labels,
        "fields": {kind: list(names) for kind, names in fields.items()},
        "unused_columns": unused,
        "warnings": list(find_warnings(replay, late_labels, saving)),
    }


def answer_summary(
    task: Task, evaluation: Evaluation, settings: Settings, precisions: Sequence[float]
) -> Summary | None:
    """What the model's `min_probability` gave, and which value meets each wanted precision."""
    curve = evaluation.answers
    if curve is None:
        return None

    def figures(point: AnswerPoint | None) -> Summary:
        names = ("min_probability", task.answer_share, "error")
        return {name: getattr(point, name) if point else None for name in names}

    min_probability = settings.min_probability
    own = None if min_probability is None else figures(curve.at(min_probability))
    wanted = [
        {"precision": precision, **figures(curve.lowest_for(precision))}
        for precision in sorted(set(precisions or _USUAL_PRECISIONS))
    ]
    return {"as_set": own, "for_precision": wanted}


def _scores(model_run: ModelRun) -> Summary:
    """A model's scores over the whole log, and over its latest labels."""
    scores = model_run.evaluation.scores()
    recent = model_run.recent.scores()
    for name in model_run.engine.task.recent_score_names:
        scores[f"recent_{name}"] = recent.get(name)
    if isinstance(model_run.engine.model, RiverModel):  # it gives no interval
        scores |= {name: None for name in _INTERVAL_SCORES if name in scores}
    return scores


def _late_labels(replay: Replay) -> dict[str, int]:
    """What became of the labels that did not come with their records."""
    if replay.labelling.file:
        return replay.labelling.file.counters()
    join = replay.main_run.engine.join
    if replay.labelling.join_limits and join:
        waiting = {"waiting_records": join.waiting_records, "waiting_labels": join.waiting_labels}
        return join.counters | waiting
    return {}
