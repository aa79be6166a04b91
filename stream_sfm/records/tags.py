"""The label of a record in a multi-label task."""

from typing import NamedTuple

Tag = str | int | bool


class Tags(NamedTuple):
    """Every tag that is neither `present` nor `unknown` is absent.

    `absent` only names some of those, so that a model lists them before it has met them.
    """

    present: tuple[Tag, ...] = ()
    unknown: tuple[Tag, ...] = ()
    absent: tuple[Tag, ...] = ()
