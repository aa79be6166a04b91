"""Flags that name a group of consumers, for the commands that act on its models."""

import argparse
import dataclasses

from stream_sfm.cli.options.flags import given_options
from stream_sfm.cli.options.kafka import add_connection_arguments
from stream_sfm.kafka.config import OWNERS, Config, load_config


def add_group_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the group, named as for consume")
    group.add_argument("--config", metavar="FILE.toml", help="the consumer's settings")
    group.add_argument("--topic", action="append", help="the topic that it reads")
    group.add_argument("--group", help="the consumer group (default: stream-sfm-TOPIC)")
    group.add_argument("--model-topic", metavar="TOPIC", help="its model topic; enough by itself")
    add_connection_arguments(parser)


def given_group(args: argparse.Namespace) -> Config:
    """The group's settings.

    The workers' file and environment may say `force` for reasons of their own, so only the flag
    counts here.
    """
    given = given_options(args, *OWNERS)
    if "model_topic" in given:
        given.setdefault("topic", ("unused", "--model-topic"))
    # These commands write no predictions, so they need no registry for those.
    given["output_format"] = ("json", "this command")
    config = load_config(args.config, given)
    return dataclasses.replace(config, force=getattr(args, "force", False))
