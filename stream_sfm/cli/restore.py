"""`stream-sfm restore`: make a kept model, or a model file, the model of a group."""

import argparse
from typing import TYPE_CHECKING

from stream_sfm.cli.options.group import add_group_arguments, given_group
from stream_sfm.errors import RecordError, StreamSFMError

if TYPE_CHECKING:
    from stream_sfm.kafka.sharing.relearn import TimeRange


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "wanted", metavar="ID-OR-FILE", help="an id that `history` lists, or a model file"
    )
    parser.add_argument(
        "--relearn",
        action="store_true",
        help="first teach the kept model the labels that the group has read since",
    )
    parser.add_argument(
        "--leave-out",
        nargs=2,
        metavar=("FROM", "TO"),
        help="with --relearn, skip the labels of messages from this time up to that one (UTC)",
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help="go on although the model has other settings, or the present one cannot be kept",
    )
    add_group_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.kafka.sharing.restore import restore

    config = given_group(args)
    wanted = int(args.wanted) if args.wanted.isdecimal() else args.wanted
    restored = restore(config, wanted, args.relearn, _left_out(args))
    model = restored.model
    replaced = restored.replaced
    counts = restored.relearned
    if counts:
        print(
            f"Model {wanted} has learned {counts.labels_learned:,} labels again, and left out "
            f"{counts.labels_left_out:,}."
        )
    print(f"{config.model_topic} now has the restored model, of {model.records_learned:,} records.")
    print("Running workers take it up at their next exchange, and replicas at once.")
    if replaced:
        print(
            f"The model that it replaced, of {replaced.records_learned:,} records, is kept as "
            f"model {replaced.id}."
        )


def _left_out(args: argparse.Namespace) -> "TimeRange | None":
    """The range of --leave-out, checked."""
    from stream_sfm.files.times import TimeParser
    from stream_sfm.kafka.sharing.relearn import TimeRange

    if args.leave_out is None:
        return None
    if not args.relearn:
        raise StreamSFMError("--leave-out needs --relearn")
    parser = TimeParser(None)
    parser.study("--leave-out", args.leave_out)
    try:
        start, end = map(parser.seconds, args.leave_out)
    except RecordError:
        raise StreamSFMError("--leave-out needs two times, such as 2026-03-05T14:00") from None
    if start >= end:
        raise StreamSFMError("--leave-out needs two times, the earlier one first")
    return TimeRange(start, end)
