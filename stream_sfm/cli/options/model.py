"""The flags that set up a model, for every command that starts one."""

import argparse
from dataclasses import fields
from typing import Any

from stream_sfm.model.settings import HEADS, LOSSES, Settings


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    default = Settings()
    group = parser.add_argument_group("model settings (none is required)")
    group.add_argument(
        "--heads",
        metavar="LIST",
        help=f"any of {', '.join(HEADS)} (default: {','.join(default.heads)})",
    )
    group.add_argument("--loss", choices=LOSSES, help=f"default: {default.loss}")
    group.add_argument("--beta", type=float, help="SFM's kernel width (default: automatic)")
    for name, meaning in {
        "dim": "number of random features",
        "seed": "seed of the random features",
        "memory_mb": "memory budget of the whole model",
        "max_length": "refuse strings with more symbols",
        "max_classes": "refuse classes beyond this many",
    }.items():
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=int,
            metavar="N",
            help=f"{meaning} (default: {getattr(default, name):,})",
        )


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave, by their names in `Settings`."""
    values = {field.name: getattr(args, field.name) for field in fields(Settings)}
    return {name: value for name, value in values.items() if value is not None}
