"""`stream-sfm replay`: what the model would have done on a log."""

import argparse
import json
import logging
import os
import re
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from stream_sfm.cli.options.model import add_model_arguments, starting_model
from stream_sfm.cli.options.running import (
    add_precision_argument,
    add_running_arguments,
    check_outputs,
    positive,
    share,
)
from stream_sfm.cli.options.source import (
    add_source_arguments,
    open_labels,
    open_source,
    remember_input,
)
from stream_sfm.errors import StreamSFMError
from stream_sfm.support.atomic import atomic_write

if TYPE_CHECKING:
    from stream_sfm.model.model import Model
    from stream_sfm.records.shape import Shape
    from stream_sfm.replay.run import Labelling, Replay
    from stream_sfm.tasks.task import Summary

_UNIT_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_OUTPUTS = ("save", "predictions", "report")


class _DelayFlag(NamedTuple):
    """The value of `--delay`: seconds if `by_time`, or else a number of records."""

    amount: float
    by_time: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="files or folders; none or - is standard input")
    add("--model", metavar="IN", help="start from this model file")
    add("--frozen", action="store_true", help="score --model without teaching it")
    add(
        "--compare",
        action="append",
        default=[],
        metavar="OTHER",
        help="score another model in the same pass: settings ('heads=sfm dim=512'), a model "
        "file, or a River model (FILE.py:NAME or MODULE:NAME); may be repeated",
    )
    add(
        "--shuffle",
        action=argparse.BooleanOptionalAction,
        help="take the records in a random order, set by --seed (default: only from folders)",
    )
    add_running_arguments(parser)

    output = parser.add_argument_group("output")
    add = output.add_argument
    add("--save", metavar="OUT", help="write the trained model")
    add("--predictions", metavar="OUT.jsonl", help="write a prediction for each record")
    add("--report", metavar="OUT.html", help="write a page of charts")
    add("--json", action="store_true", help="print one JSON object instead of the tables")
    add_precision_argument(output)

    _add_label_arguments(parser)
    add_source_arguments(parser)
    add_model_arguments(parser)


def _add_label_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("when labels come (default: each at once)").add_argument
    add(
        "--delay",
        type=_delay,
        metavar="N",
        help="a label comes just before the Nth record after its own, as in River; or after a "
        "duration on the time column, such as 90s, 15m, 2h or 7d",
    )
    add("--reveal", type=share, metavar="SHARE", help="learn only this share, such as 0.1")
    add("--labels", metavar="FILE", help="take the labels from this file, by id")
    add(
        "--late-labels",
        action="store_true",
        help="a row with an id, a label and no text labels the record with that id",
    )
    add(
        "--max-age",
        type=_duration,
        default=86_400,
        metavar="SECONDS",
        help="how long a record waits under --late-labels, by --time (default: a day)",
    )
    add(
        "--max-waiting",
        type=positive,
        default=100_000,
        metavar="N",
        help="how many records may wait for their labels (default: 100,000)",
    )


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.storage import model_file
    from stream_sfm.replay.tables import terminal_text

    _check_flags(args)
    check_outputs(args, _OUTPUTS)
    with ExitStack() as stack:
        # Opened first, so that a wrong path fails before the work and not after it.
        paths = {name: getattr(args, name) for name in _OUTPUTS if getattr(args, name)}
        outputs = {name: stack.enter_context(atomic_write(path)) for name, path in paths.items()}
        model, shape = starting_model(args)
        replay = _set_up(args, model, _labelling(args, model, shape, stack))
        replay.predictions = outputs.get("predictions")
        summary = _timed_run(args, replay, shape)
        if args.save:
            model_file.write(replay.model, outputs["save"])
        if replay.history:
            from stream_sfm.replay.report.page import render

            title = ", ".join(Path(name).name for name in args.files if name != "-")
            title = title or args.topic or "standard input"
            outputs["report"].write(render(replay, replay.history, summary, title))
    print(json.dumps(summary) if args.json else terminal_text(summary), flush=True)
    for warning in summary["warnings"]:
        logging.getLogger(__name__).warning("Warning: %s", warning)


def _check_flags(args: argparse.Namespace) -> None:
    if args.top and not args.predictions:
        raise StreamSFMError("--top shortens the lines of --predictions, which is not given")
    if args.frozen and not args.model:
        raise StreamSFMError("--frozen needs --model: a new model knows nothing")
    if args.frozen and args.reveal is not None:
        raise StreamSFMError("--frozen reveals no label, so it cannot go with --reveal")
    if args.frozen and not all(map(os.path.isfile, args.compare)):
        raise StreamSFMError("with --frozen, --compare takes only model files that exist")
    if args.late_labels and (args.delay or args.labels):
        raise StreamSFMError(
            "--late-labels takes the labels as the log has them: leave out --delay and --labels"
        )


def _labelling(
    args: argparse.Namespace, model: "Model", shape: "Shape", stack: ExitStack
) -> "Labelling":
    from stream_sfm.replay.delay import Delay
    from stream_sfm.replay.label_file import LabelFile
    from stream_sfm.replay.run import Labelling

    reveal = 0 if args.frozen else args.reveal or 1
    labelling = Labelling(reveal)
    delay = args.delay
    if args.labels:
        with open_labels(args, args.labels, shape=shape) as source:
            file = LabelFile(source, timed=bool(args.time) and not delay)
        if reveal:
            remember_input(model, source)
        labelling.file = stack.enter_context(closing(file))
        if labelling.file.has_times:
            delay = _DelayFlag(0, by_time=True)
    if delay and (delay.by_time or delay.amount > 1):
        labelling.delay = Delay(delay.amount, by_time=delay.by_time, max_waiting=args.max_waiting)
    if args.late_labels:
        labelling.join_limits = (args.max_age, args.max_waiting)
    return labelling


def _set_up(args: argparse.Namespace, model: "Model", labelling: "Labelling") -> "Replay":
    from stream_sfm.model.model import Model
    from stream_sfm.replay.model_run import rival
    from stream_sfm.replay.run import Replay
    from stream_sfm.support.threads import available_cores

    rivals = {description: rival(description, model) for description in args.compare}
    for contender in (model, *rivals.values()):
        if isinstance(contender, Model):
            contender.warm_up()
    threads = args.threads or available_cores()
    return Replay(model, rivals, labelling, threads, bool(args.report), args.top)


def _timed_run(args: argparse.Namespace, replay: "Replay", shape: "Shape") -> "Summary":
    from stream_sfm.replay.summary import summarise

    delay = replay.labelling.delay
    shuffle = _shuffles(args, replay.labelling)
    with open_source(
        args,
        args.files,
        need_labels=not args.labels,
        need_times=bool(delay and delay.by_time),
        late_labels=args.late_labels,
        shape=shape,
    ) as source:
        start = time.perf_counter()
        replay.run(source, shuffle)
        if replay.labelling.reveal:
            remember_input(replay.model, source)
        summary = summarise(
            replay, source.rejected, source.findings.unused, bool(args.save), args.precision
        )
        seconds = time.perf_counter() - start
    return summary | {"seconds": seconds, "records_per_s": replay.records / seconds}


def _shuffles(args: argparse.Namespace, labelling: "Labelling") -> bool:
    """Whether to shuffle: if asked, or by default where the records come class by class."""
    needs_order = labelling.join_limits or (labelling.delay and labelling.delay.by_time)
    if args.shuffle and needs_order:
        raise StreamSFMError(
            "--shuffle would undo the order that --late-labels and labels' times depend on"
        )
    is_by_class = args.label_from or any(map(os.path.isdir, args.files))
    if args.shuffle is None and is_by_class and labelling.reveal and not needs_order:
        logging.getLogger(__name__).info("Shuffling the records; --no-shuffle keeps their order.")
        return True
    return bool(args.shuffle)


def _duration(text: str) -> float:
    match = re.fullmatch(rf"(\d+(?:\.\d+)?) ?({'|'.join(_UNIT_SECONDS)})?", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 90s, 15m, 2h or 7d")
    return float(match[1]) * _UNIT_SECONDS[match[2] or "s"]


def _delay(text: str) -> _DelayFlag:
    if text.isdecimal():
        return _DelayFlag(int(text), by_time=False)
    if not text[-1:].isalpha():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a count nor a duration such as 15m")
    return _DelayFlag(_duration(text), by_time=True)
