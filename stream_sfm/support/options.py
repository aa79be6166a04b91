"""Settings that come from a file, the environment and flags, under one name in all three."""

import difflib
import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, Field, field, fields
from typing import Any, get_args

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.checks import check_choice, check_number, check_whole

ENVIRONMENT_PREFIX = "STREAM_SFM_"
_SWITCH_WORDS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option(
    default: Any,
    meaning: str,
    *,
    choices: tuple[str, ...] = (),
    between: tuple[float, float] | None = None,
    secret: bool = False,
    repeatable: bool = False,
) -> Any:
    """A dataclass field that knows its help text and its allowed values.

    A `repeatable` one is a tuple: its flag may be given several times, and its key may be a list.
    """
    metadata = {"meaning": meaning, "choices": choices, "between": between, "secret": secret}
    return field(default=default, repr=not secret, metadata=metadata | {"repeatable": repeatable})


def option_type(setting: Field[Any]) -> type:
    kind: type = (get_args(setting.type) or (setting.type,))[0]
    return kind


def option_names(*owners: type) -> list[str]:
    return [s.name for owner in owners for s in fields(owner) if s.default is not MISSING]


def check_fields(settings: Any) -> None:
    """Hold a frozen dataclass, as Python code has built it, to what its fields declare."""
    for setting in fields(settings):
        name, value, kind = setting.name, getattr(settings, setting.name), option_type(setting)
        if value is None and setting.default is None:
            continue
        if choices := setting.metadata["choices"]:
            check_choice(name, value, choices)
        elif between := setting.metadata["between"]:
            (check_whole if kind is int else check_number)(name, value, *between)
            object.__setattr__(settings, name, kind(value))


def from_environment(*owners: type) -> dict[str, tuple[Any, str]]:
    """Each setting of the dataclasses `owners` that the environment gives, and its variable."""
    names = {key: ENVIRONMENT_PREFIX + key.upper() for key in option_names(*owners)}
    return {key: (os.environ[name], name) for key, name in names.items() if os.environ.get(name)}


def refuse_unknown(given: Mapping[str, tuple[Any, str]], *owners: type) -> None:
    known = option_names(*owners)
    for key, (_, place) in given.items():
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise StreamSFMError(f"{place}: there is no such setting{hint}")


def checked_values(owner: type, given: Mapping[str, tuple[Any, str]]) -> dict[str, Any]:
    """The values in `given` (name to value and place) that are settings of `owner`."""
    return {s.name: _checked(s, *given[s.name]) for s in fields(owner) if s.name in given}


def _checked(setting: Field[Any], given: Any, place: str) -> Any:
    if setting.metadata.get("repeatable"):
        several = given if isinstance(given, list | tuple) else [given]
        return tuple(_checked_one(setting, one, place) for one in several)
    return _checked_one(setting, given, place)


def _checked_one(setting: Field[Any], given: Any, place: str) -> Any:
    kind = option_type(setting)
    value = _converted(given, kind)
    choices, between = setting.metadata.get("choices"), setting.metadata.get("between")
    if value is None:
        wanted = _TYPE_NAMES[kind]
    elif choices and value not in choices:
        wanted = f"one of {', '.join(choices)}"
    elif between and not between[0] <= value <= between[1]:
        wanted = f"from {between[0]:,} to {between[1]:,}"
    else:
        return value
    shown = "" if setting.metadata.get("secret") else f", not {given!r}"
    raise StreamSFMError(f"{place} must be {wanted}{shown}")


def _converted(value: Any, kind: type) -> Any:
    """`value` as a `kind`, or None. The environment can only give text, so text is parsed."""
    if kind is str:
        if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
            value = ",".join(value)
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        return text if isinstance(text, str) and text else None
    if kind is bool:
        return _SWITCH_WORDS.get(str(value).lower())
    try:
        number = kind(str(value))
    except ValueError:
        return None
    return number if abs(number) < math.inf else None
