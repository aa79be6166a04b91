"""The result of a replay as plain data: what `--json` prints, and the table and report show."""

from typing import Any

from stream_sfm.replay.cautions import cautions
from stream_sfm.replay.model_run import ModelRun
from stream_sfm.replay.river_model import RiverModel
from stream_sfm.replay.run import Replay

Summary = dict[str, Any]


def summarise(replay: Replay, rejected: int, unused: list[str], saving: bool = False) -> Summary:
    main, *rivals = replay.model_runs
    late_labels = _late_labels(replay)
    return {
        "task": replay.model.settings.task,
        "records": replay.records,
        "labelled": main.evaluation.labelled,
        "rejected": rejected,
        **main.task.about_labels(main.evaluation),
        **_scores(main),
        "compare": {one.name: _scores(one) | {"seconds": one.seconds} for one in rivals},
        "drift": {"loss": replay.loss_changes, "input": replay.input_changes},
        "guard": replay.guard_facts(),
        "late_labels": late_labels,
        "fields": {kind: list(names) for kind, names in vars(replay.model.fields).items()},
        "unused_columns": unused,
        "warnings": list(cautions(replay, late_labels, saving)),
    }


def _scores(model_run: ModelRun) -> Summary:
    recent = model_run.evaluation.recent.scores()
    scores = model_run.task.scores(model_run.evaluation) | {
        f"recent_{k}": recent[k] for k in recent
    }
    if isinstance(model_run.engine.model, RiverModel):  # it gives no interval
        scores |= dict.fromkeys(scores.keys() & {"coverage", "recent_coverage", "interval_width"})
    return scores


def _late_labels(replay: Replay) -> dict[str, int]:
    labelling, join = replay.labelling, replay.model_runs[0].engine.join
    if labelling.file:
        return labelling.file.counters()
    if labelling.join_limits and join:
        waiting = {"waiting_records": join.waiting_records, "waiting_labels": join.waiting_labels}
        return join.counters | waiting
    return {}
