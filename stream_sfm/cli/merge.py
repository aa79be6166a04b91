"""`stream-sfm merge`: one model from several that were trained apart."""

import argparse
import logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="+", metavar="MODEL", help="the model files")
    parser.add_argument("--output", required=True, metavar="OUT", help="the model file to write")


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.merging.merge import merge_models
    from stream_sfm.model.storage.model_file import load, save
    from stream_sfm.tasks.registry import TASKS

    merged = merge_models([load(path) for path in args.models], args.models)
    save(merged, args.output)
    kind = TASKS[merged.settings.task].classes_noun
    classes = f", {len(merged.classes):,} {kind}" if merged.classes else ""
    logging.getLogger(__name__).info(
        "Wrote %s: %s records%s.", args.output, f"{merged.records_learned:,}", classes
    )
