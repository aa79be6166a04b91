"""`stream-sfm merge`: one model from several that were trained apart."""

import argparse
import logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="+", metavar="MODEL")
    parser.add_argument("--output", required=True, metavar="OUT", help="the model file to write")


def run(args: argparse.Namespace) -> None:
    from stream_sfm.model.merging.merge import merge_models
    from stream_sfm.model.storage.model_file import load, save
    from stream_sfm.records.canonical import canonical

    models = [load(path) for path in args.models]
    # As everywhere outside Python, the labels 1 and "1" are one class.
    spellings = {canonical(label): label for model in models[::-1] for label in model.classes}
    for model in models:
        renamed = [spellings[canonical(label)] for label in model.classes]
        if len(set(renamed)) == len(renamed):
            model.classes = renamed
    merged = merge_models(models, args.models)
    save(merged, args.output)
    logging.getLogger(__name__).info(
        "Wrote %s: %s records, %d classes.",
        args.output,
        f"{merged.records_learned:,}",
        len(merged.classes),
    )
