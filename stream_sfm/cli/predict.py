"""stream-sfm predict: a prediction line for each record, from a model that stays as it is."""

import argparse
import sys
from functools import partial
from typing import TYPE_CHECKING

from stream_sfm.cli.options.model import add_min_probability_argument, given_settings
from stream_sfm.cli.options.running import add_running_arguments
from stream_sfm.cli.options.source import add_source_arguments, given_shape, open_source

if TYPE_CHECKING:
    from stream_sfm.engine.engine import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "files", metavar="FILE", nargs="*", help="read in order (default: standard input)"
    )
    add_running_arguments(parser)
    add_min_probability_argument(parser)
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.engine.engine import Engine
    from stream_sfm.model.storage.model_file import load_with
    from stream_sfm.replay.pipeline import BlockPipeline
    from stream_sfm.support.threads import available_cores

    threads = args.threads or available_cores()
    model = load_with(args.model, given_settings(args))
    engine = Engine(model, learn=False, threads=threads, top=args.top)
    model.warm_up()  # here, where Ctrl-C can stop it
    shape = given_shape(args, model)
    with (
        open_source(args, args.files, need_labels=None, shape=shape) as source,
        BlockPipeline(threads) as overlap,
    ):
        for block in source:
            overlap.submit(partial(engine.process, block), _write)
            for row, reason in sorted(engine.refusals(block).items()):
                source.reject(block, row, reason)


def _write(outcome: "Outcome") -> None:
    sys.stdout.buffer.write(outcome.predictions.lines())
    sys.stdout.buffer.flush()  # whoever sent these lines may be waiting for the answers
