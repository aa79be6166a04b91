"""Flags made from the settings' own declarations."""

import argparse
from dataclasses import Field, fields
from typing import Any

from stream_sfm.support.options import option_names, option_type


def add_option_arguments(
    parser: argparse.ArgumentParser, owner: type, title: str, typed: bool = False
) -> None:
    """Add a flag for each setting of the dataclass `owner`.

    With `typed`, argparse converts the values. Otherwise `checked_values` does so later.
    """
    group = parser.add_argument_group(title)
    for setting in fields(owner):
        if setting.metadata and not setting.metadata["secret"]:  # `ps` shows flags to everyone
            group.add_argument(_flag(setting.name), **_argument(setting, typed))


def add_option_argument(parser: argparse.ArgumentParser, owner: type, name: str) -> None:
    """Add the flag of one setting of the dataclass `owner`. argparse converts its value."""
    (setting,) = (setting for setting in fields(owner) if setting.name == name)
    parser.add_argument(_flag(name), **_argument(setting, typed=True))


def _argument(setting: Field[Any], typed: bool) -> dict[str, Any]:
    """The keywords of `add_argument` for a setting."""
    meaning = setting.metadata["meaning"]
    if option_type(setting) is bool:
        return {"action": argparse.BooleanOptionalAction, "help": meaning}
    choices = setting.metadata["choices"]
    default = ",".join(setting.default) if isinstance(setting.default, tuple) else setting.default
    keywords = {
        "action": "append" if setting.metadata["repeatable"] else "store",
        "metavar": "|".join(choices) or setting.name.split("_")[-1].upper(),
        "help": meaning if default in (None, "") else f"{meaning} (default: {default})",
    }
    if typed:
        keywords["type"] = option_type(setting)
        keywords["choices"] = choices or None
    return keywords


def given_options(args: argparse.Namespace, *owners: type) -> dict[str, tuple[Any, str]]:
    """Each setting of the dataclasses `owners` that a flag gives, and that flag."""
    values = {name: getattr(args, name, None) for name in option_names(*owners)}
    return {name: (value, _flag(name)) for name, value in values.items() if value is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
