"""`stream-sfm restore`: make a kept model, or a model file, the model of a group."""

import argparse

from stream_sfm.cli.options.group import add_group_arguments, given_group


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "wanted", metavar="ID-OR-FILE", help="an id that `history` lists, or a model file"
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
    model, replaced = restore(config, int(args.wanted) if args.wanted.isdecimal() else args.wanted)
    print(f"{config.model_topic} now has the restored model, of {model.records_learned:,} records.")
    print("Running workers take it up at their next exchange, and replicas at once.")
    if replaced:
        print(
            f"The model that it replaced, of {replaced.records_learned:,} records, is kept as "
            f"model {replaced.id}."
        )
