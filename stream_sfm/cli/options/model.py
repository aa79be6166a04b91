"""The flags that set up a model, for every command that starts one."""

import argparse
from typing import Any

from stream_sfm.cli.options.flags import add_option_argument, add_option_arguments, given_options
from stream_sfm.model.settings import Settings


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add_option_arguments(parser, Settings, "model settings (none is required)", typed=True)


def add_min_probability_argument(parser: argparse.ArgumentParser) -> None:
    """The one setting that a command which only predicts can use."""
    add_option_argument(parser, Settings, "min_probability")


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave, by their names in `Settings`."""
    return {name: value for name, (value, _) in given_options(args, Settings).items()}
