"""Flags for the commands that talk to Kafka, made from the settings' own descriptions."""

import argparse
from typing import TYPE_CHECKING

from stream_sfm.cli.options.flags import add_option_arguments, given_options
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.support.options import checked_values, from_environment

if TYPE_CHECKING:
    from stream_sfm.model.model import Model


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
