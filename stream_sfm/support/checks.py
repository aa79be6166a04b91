"""Checks on the settings of embeddings and maps."""

from collections.abc import Collection
from numbers import Integral, Real

from stream_sfm.errors import StreamSFMError


def check_whole(name: str, value: object, low: int, high: int) -> None:
    """Refuse all but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise StreamSFMError(
            f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}"
        )


def check_number(name: str, value: object, low: float, high: float) -> None:
    """Refuse all but a number from `low` to `high`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high:  # type: ignore[operator]
        raise StreamSFMError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse all but one of `choices`."""
    if value not in tuple(choices):  # a dict or a set would raise for a value with no hash
        listed = ", ".join(map(str, choices))
        raise StreamSFMError(f"{name} must be one of {listed}, not {value!r}")


def check_flag(name: str, value: object) -> None:
    check_choice(name, value, (False, True))


def check_seed(seed: object) -> None:
    check_whole("seed", seed, 0, (1 << 64) - 1)


def check_beta(beta: object) -> None:
    check_number("beta", beta, 1e-30, 1e30)
