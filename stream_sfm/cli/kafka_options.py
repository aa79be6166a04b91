"""Flags for the commands that talk to Kafka, made from the settings' own descriptions."""

import argparse
from dataclasses import fields
from typing import Any

from stream_sfm.kafka.connection import Connection
from stream_sfm.kafka.options import checked_values, from_environment, option_type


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
    values = {s.name: getattr(args, s.name, None) for owner in owners for s in fields(owner)}
    return {name: (value, _flag(name)) for name, value in values.items() if value is not None}


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    add_option_arguments(parser, Connection, "connection to Kafka")


def given_connection(args: argparse.Namespace) -> Connection:
    given = from_environment(Connection) | given_options(args, Connection)
    return Connection(**checked_values(Connection, given))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
