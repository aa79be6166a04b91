"""stream-sfm predict: a prediction line for each record, from a model that stays as it is."""

import argparse
import sys

from stream_sfm.cli.options.source import add_source_arguments, open_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "files", metavar="FILE", nargs="*", help="read in order (default: standard input)"
    )
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.engine.engine import Engine
    from stream_sfm.model.storage.model_file import load

    engine = Engine(load(args.model), learn=False)
    with open_source(args, args.files, need_labels=None) as source:
        for block in source:
            outcome = engine.process(block)
            sys.stdout.buffer.write(outcome.predictions.lines())
            sys.stdout.buffer.flush()  # whoever sent these lines may be waiting for the answers
            for row, reason in outcome.refused.items():
                source.reject(block, row, reason)
