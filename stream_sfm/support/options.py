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
    may_be_empty: bool = False,
) -> Any:
    """A dataclass field that knows its help text and its allowed values.

    A `repeatable` one is a tuple: its flag may be given several times, and its key may be a list.
    """
    metadata = {
        "meaning": meaning,
        "choices": choices,
        "between": between,
        "secret": secret,
        "repeatable": repeatable,
        "may_be_empty": may_be_empty,
    }
    return field(default=default, repr=not secret, metadata=metadata)


def option_type(setting: Field[Any]) -> type:
    """The type of a setting's value: `int` for `int`, `int | None` and `tuple[int, ...]`."""
    parts = get_args(setting.type)
    kind: type = parts[0] if parts else setting.type  # type: ignore[assignment]
    return kind


def option_names(*owners: type) -> list[str]:
    """The names of the settings of the dataclasses `owners`."""
    names = []
    for owner in owners:
        names += [setting.name for setting in fields(owner) if setting.default is not MISSING]
    return names


def check_fields(settings: Any) -> None:
    """Hold a frozen dataclass, as Python code has built it, to what its fields declare."""
    for setting in fields(settings):
        value = getattr(settings, setting.name)
        if value is None and setting.default is None:
            continue
        choices = setting.metadata.get("choices")
        between = setting.metadata.get("between")
        if choices:
            check_choice(setting.name, value, choices)
        elif between:
            kind = option_type(setting)
            check = check_whole if kind is int else check_number
            check(setting.name, value, *between)
            object.__setattr__(settings, setting.name, kind(value))


def from_environment(*owners: type) -> dict[str, tuple[Any, str]]:
    """Each setting of the dataclasses `owners` that the environment gives, and its variable."""
    given = {}
    for name in option_names(*owners):
        variable = ENVIRONMENT_PREFIX + name.upper()
        if os.environ.get(variable):
            given[name] = (os.environ[variable], variable)
    return given


def refuse_unknown(given: Mapping[str, tuple[Any, str]], *owners: type) -> None:
    """Refuse a name in `given` that is no setting of `owners`, and suggest the nearest."""
    known = option_names(*owners)
    for key, (_, place) in given.items():
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise StreamSFMError(f"{place}: there is no such setting{hint}")


def checked_values(owner: type, given: Mapping[str, tuple[Any, str]]) -> dict[str, Any]:
    """The values in `given` (name to value and place) that are settings of `owner`."""
    values = {}
    for setting in fields(owner):
        if setting.name in given:
            value, place = given[setting.name]
            values[setting.name] = _checked(setting, value, place)
    return values


def _checked(setting: Field[Any], given: Any, place: str) -> Any:
    if setting.metadata.get("repeatable"):
        several = given if isinstance(given, list | tuple) else [given]
        return tuple(_checked_one(setting, one, place) for one in several)
    return _checked_one(setting, given, place)


def _checked_one(setting: Field[Any], given: Any, place: str) -> Any:
    if given == "" and setting.metadata.get("may_be_empty"):
        return given
    kind = option_type(setting)
    value = _converted(given, kind)
    choices = setting.metadata.get("choices")
    between = setting.metadata.get("between")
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
