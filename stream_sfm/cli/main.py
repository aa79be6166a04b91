"""Picks the subcommand, and turns errors into one line on standard error."""

import argparse
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

from stream_sfm.cli import (
    consume,
    demo,
    explain,
    features,
    history,
    inspect,
    label,
    merge,
    predict,
    produce,
    replay,
    restore,
    serve,
    train,
)
from stream_sfm.cli.options.parser import FlagParser
from stream_sfm.errors import StreamSFMError, described
from stream_sfm.support.terminal import printable


class Command(NamedTuple):
    """A subcommand. Its module has `add_arguments(parser)` and `run(args)`.

    Every start imports all the modules, so NumPy and the like are imported only inside `run`.
    """

    module: ModuleType
    summary: str


COMMANDS = {
    "demo": Command(demo, "learn a synthetic log stream and watch the error fall"),
    "train": Command(train, "make a model of the labelled records in a file, and score it"),
    "replay": Command(replay, "predict and then learn each record of a log, and score the result"),
    "predict": Command(predict, "predict each record of a file with a saved model"),
    "label": Command(label, "label a file or a topic in the browser, with the model's help"),
    "serve": Command(serve, "answer predictions and explanations over HTTP"),
    "explain": Command(explain, "show which substrings pushed a prediction"),
    "inspect": Command(inspect, "describe a model"),
    "merge": Command(merge, "join models that were trained apart"),
    "features": Command(features, "write random features for another system's model"),
    "produce": Command(produce, "send a file's records to a Kafka topic"),
    "consume": Command(consume, "predict and learn from a Kafka topic"),
    "history": Command(history, "list the older models that a group of consumers keeps"),
    "restore": Command(restore, "make a kept model, or a model file, the model of a group"),
}


class _ShowVersion(argparse.Action):
    """The action of `--version`, which looks the version up only when asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"stream-sfm {version('stream-sfm')}")
        parser.exit()


def build_parser(commands: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """The parser, with flags for `commands` only, which saves time at the start."""
    parser = FlagParser(
        prog="stream-sfm", description="A streaming string classifier.", allow_abbrev=False
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (module, summary) in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if name in commands:
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def start() -> int:
    """Run as a program of its own."""
    # Collections that walk the imports would take a third of start-up.
    gc.set_threshold(200_000)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the words name, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = build_parser(words[:1]).parse_args(words)
    logger = logging.getLogger("stream_sfm")
    logger.handlers = [logging.StreamHandler()]
    logger.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows has few symbols
    try:
        status: int | None = args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except StreamSFMError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(described(error))
    except MemoryError:
        return _fail("out of memory")
    return status or 0


def _fail(message: str) -> int:
    print("stream-sfm:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return 1
