"""Flags for the commands that talk to Kafka, made from the settings' own descriptions."""

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from stream_sfm.kafka.client.connection import Connection
from stream_sfm.support.options import checked_values, from_environment, option_names, option_type

if TYPE_CHECKING:
    from stream_sfm.model.model import Model


def add_option_arguments(parser: argparse.ArgumentParser, owner: type, title: str) -> None:
    group = parser.add_argument_group(title)
    for setting in fields(owner):
        if not setting.metadata or setting.metadata["secret"]:  # `ps` shows flags to everyone
            continue
        flag, meaning = _flag(setting.name), setting.metadata["meaning"]
        if option_type(setting) is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=meaning)
            continue
        default = "" if setting.default is None else f" (default: {setting.default})"
        metavar = "|".join(setting.metadata["choices"]) or setting.name.split("_")[-1].upper()
        group.add_argument(flag, metavar=metavar, help=meaning + default)


def given_options(args: argparse.Namespace, *owners: type) -> dict[str, tuple[Any, str]]:
    """Each setting of the dataclasses `owners` that a flag gives, and that flag."""
    values = {name: getattr(args, name, None) for name in option_names(*owners)}
    return {name: (value, _flag(name)) for name, value in values.items() if value is not None}


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    add_option_arguments(parser, Connection, "connection to Kafka")


def given_connection(args: argparse.Namespace) -> Connection:
    given = from_environment(Connection) | given_options(args, Connection)
    return Connection(**checked_values(Connection, given))


def add_model_topic_arguments(parser: argparse.ArgumentParser) -> None:
    """For a command that can take its model from Kafka, with `model_from_topic`."""
    parser.add_argument("--model-topic", metavar="TOPIC", help="take a group's shared model")
    add_connection_arguments(parser)


def model_from_topic(args: argparse.Namespace) -> "Model":
    from stream_sfm.kafka.sharing.model_topic import load_from_topic

    return load_from_topic(given_connection(args), args.model_topic)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
