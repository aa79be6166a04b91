"""`stream-sfm train`: a model of all the labelled records in some files."""

import argparse
import json
import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from stream_sfm.cli.options.model import add_model_arguments, starting_model
from stream_sfm.cli.options.running import (
    add_precision_argument,
    add_threads_argument,
    check_outputs,
    positive,
)
from stream_sfm.cli.options.source import add_source_arguments, open_source, remember_input
from stream_sfm.errors import StreamSFMError
from stream_sfm.support.atomic import atomic_write

if TYPE_CHECKING:
    from stream_sfm.files.source import Source
    from stream_sfm.model.model import Model
    from stream_sfm.records.block import Block
    from stream_sfm.replay.leaks import Leaks
    from stream_sfm.tasks.task import Summary
    from stream_sfm.training.trainer import Trial
    from stream_sfm.training.training_set import TrainingSet

logger = logging.getLogger(__name__)

_FEW_SCORED = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="files or folders; none or - is standard input")
    add("--save", required=True, metavar="MODEL", help="the model file to write")
    add("--epochs", type=positive, metavar="N", help="passes to make (default: as many as help)")
    add("--model", metavar="IN", help="start from this model file")
    add_threads_argument(parser)
    add("--json", action="store_true", help="print one JSON object instead of the tables")
    add_precision_argument(parser)
    add_source_arguments(parser)
    add_model_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.storage import model_file
    from stream_sfm.replay.leaks import Leaks
    from stream_sfm.tasks.registry import TASKS
    from stream_sfm.training.training_set import TrainingSet

    check_outputs(args, ["save"])
    with atomic_write(args.save) as output:  # a wrong path fails before the work, not after it
        start, shape = starting_model(args)
        start.warm_up()
        began = time.perf_counter()
        leaks = Leaks(start.fields, TASKS[start.settings.task])
        with open_source(args, args.files, need_labels=True, shape=shape) as source:
            training_set = TrainingSet(_accepted(source, start, leaks), start.settings.seed)
            remember_input(start, source)
        with closing(training_set):
            if not training_set.records:
                raise StreamSFMError("no record has a label and a weight above 0; check --label")
            model, epochs, trial = _trained(args, start, training_set)
        model_file.write(model, output)
    summary: Summary = {
        "task": model.settings.task,
        "records": source.records,
        "learned": training_set.records,
        "rejected": source.rejected,
        "epochs": epochs,
        "held_out": trial and _held_out_scores(trial, model, args.precision),
        "unused_columns": source.findings.unused,
        "warnings": list(_warnings(model, training_set, leaks)),
        "seconds": time.perf_counter() - began,
    }
    print(json.dumps(summary) if args.json else _as_text(summary, model), flush=True)
    for warning in summary["warnings"]:
        logger.warning("Warning: %s", warning)


def _accepted(source: "Source", model: "Model", leaks: "Leaks") -> Iterator["Block"]:
    """The source's blocks without the rows that the model refuses. The source is told of those."""
    from stream_sfm.engine.admission import Admission
    from stream_sfm.engine.engine import Engine, accepted_rows

    admission = Admission([Engine(model)])
    for block in source:
        refused = admission.refusals(block)
        for row in sorted(refused):
            source.reject(block, row, refused[row])
        accepted = block.select(accepted_rows(block, refused))
        admission.check_classes(accepted.labels)
        leaks.update(accepted)
        yield accepted


def _trained(
    args: argparse.Namespace, start: "Model", training_set: "TrainingSet"
) -> tuple["Model", int, "Trial | None"]:
    from stream_sfm.support.threads import available_cores
    from stream_sfm.tasks.registry import TASKS
    from stream_sfm.training.trainer import Trainer

    task = TASKS[start.settings.task]
    classes = task.known_classes(start.classes, math.inf)

    def model_labels(labels: Sequence[str]) -> Sequence[Any]:
        for label in dict.fromkeys(labels):
            classes.add(label)
        return task.model_labels(labels, classes)

    threads = args.threads or available_cores()
    trainer = Trainer(start, training_set, model_labels, threads, shows_progress=True)
    return trainer.train(args.epochs, scored=True)


def _held_out_scores(trial: "Trial", model: "Model", precisions: Sequence[float]) -> "Summary":
    """The trial's scores, under the keys of a replay's summary."""
    from stream_sfm.replay.summary import answer_summary
    from stream_sfm.tasks.registry import TASKS

    task = TASKS[model.settings.task]
    evaluation = trial.evaluation
    summary = {"labelled": evaluation.labelled, **evaluation.about_labels(), **evaluation.scores()}
    baseline = next(iter(task.baseline_titles))  # the others go by the order of a stream
    summary["baselines"] = {baseline: summary["baselines"][baseline]}
    summary["answers"] = answer_summary(task, evaluation, model.settings, precisions)
    return summary


def _warnings(model: "Model", training_set: "TrainingSet", leaks: "Leaks") -> Iterator[str]:
    from stream_sfm.tasks.registry import TASKS

    if TASKS[model.settings.task].has_one_class and len(model.classes) == 1:
        yield "All labels are of one class, so the model will give every record that class."
    if training_set.distinct_records == 1 and training_set.records > 1:
        yield "All records are the same, so the model cannot tell them apart: check --text."
    yield from leaks.warnings()


def _as_text(summary: "Summary", model: "Model") -> str:
    from stream_sfm.replay import tables
    from stream_sfm.tasks.registry import TASKS

    passes = "1 pass" if summary["epochs"] == 1 else f"{summary['epochs']} passes"
    counts = [f"{summary['rejected']:,} rejected"]
    if summary["learned"] < summary["records"]:
        counts.append(f"{summary['records'] - summary['learned']:,} with no label or no weight")
    if len(model.classes) > 1:
        counts.insert(0, f"{len(model.classes):,} {TASKS[summary['task']].classes_noun}")
    paragraphs = [
        f"Learned {summary['learned']:,} records ({', '.join(counts)}) with {passes}, "
        f"in {summary['seconds']:.2f} s"
    ]
    held_out = summary["held_out"]
    if held_out:
        method = (
            f"A trial scored {held_out['labelled']:,} records that it had not learned. The saved "
            "model has learned those too."
        )
        if held_out["labelled"] < _FEW_SCORED:
            method += "\nSo few records give only a rough idea."
        paragraphs.append(method)
        paragraphs += tables.score_tables({"task": summary["task"], "compare": {}, **held_out})
    else:
        paragraphs.append("There are too few examples to hold some out, so there is no score.")
    if summary["unused_columns"]:
        paragraphs.append(tables.unused_columns_note(summary["unused_columns"]))
    return "\n\n".join(paragraphs)
