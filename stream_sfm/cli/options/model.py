"""The flags that set up a model, for every command that starts one."""

import argparse
from typing import TYPE_CHECKING, Any

from stream_sfm.cli.options.flags import add_option_argument, add_option_arguments, given_options
from stream_sfm.cli.options.source import given_shape
from stream_sfm.model.settings import Settings

if TYPE_CHECKING:
    from stream_sfm.model.model import Model
    from stream_sfm.records.shape import Shape


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add_option_arguments(parser, Settings, "model settings (none is required)", typed=True)


def add_min_probability_argument(parser: argparse.ArgumentParser) -> None:
    """The one setting that a command which only predicts can use."""
    add_option_argument(parser, Settings, "min_probability")


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave, by their names in `Settings`."""
    return {name: value for name, (value, _) in given_options(args, Settings).items()}


def starting_model(args: argparse.Namespace) -> tuple["Model", "Shape"]:
    """The model of `--model` or a new one, and what to read for it."""
    from stream_sfm.model.model import Model
    from stream_sfm.model.storage import model_file

    if args.model:
        model = model_file.load_with(args.model, given_settings(args))
        return model, given_shape(args, model)
    shape = given_shape(args)
    fields = None if shape.fields.plain else shape.fields
    return Model(Settings(**given_settings(args)), fields), shape
