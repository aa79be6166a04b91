"""The flags of the commands that listen for HTTP: `serve` and `label`."""

import argparse
import dataclasses

from stream_sfm.cli.options.flags import add_option_arguments, given_options
from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.config import OWNERS, Config, load_config
from stream_sfm.support.options import checked_values, from_environment
from stream_sfm.web.settings import ServerSettings

_GROUP_FLAGS = ("config", "brokers", "topic", "group", "model_topic", "label_topic")


def add_server_arguments(parser: argparse.ArgumentParser) -> None:
    add_option_arguments(parser, ServerSettings, "the server")


def given_server(args: argparse.Namespace) -> ServerSettings:
    """The settings from the flags and the environment. A token's file overrides a variable."""
    given = from_environment(ServerSettings) | given_options(args, ServerSettings)
    settings = ServerSettings(**checked_values(ServerSettings, given))
    return dataclasses.replace(settings, token=None) if args.token_file else settings


def given_group_instead(args: argparse.Namespace, path: object, metavar: str) -> Config | None:
    """The group that the flags or the environment name, or None if there is a `path` instead."""
    flags = [name for name in _GROUP_FLAGS if getattr(args, name, None)]
    if path and flags:
        raise StreamSFMError(f"give either {metavar} or --{flags[0].replace('_', '-')}, not both")
    if path:
        return None
    if not flags and "topic" not in from_environment(Config):
        raise StreamSFMError(f"give {metavar}, or name a Kafka group with --topic and --group")
    given = {name: pair for name, pair in given_options(args, *OWNERS).items() if pair[0] != []}
    if "model_topic" in given and args.command == "serve":  # it reads no other topic
        given.setdefault("topic", ("unused", "--model-topic"))
    return load_config(args.config, given)
