"""What a model remembers of how it was fed, beside the names of its fields."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stream_sfm.records.block import Label
from stream_sfm.records.written_numbers import COMMA, POINT

# A new value for one of a group replaces all of them.
_ALTERNATIVES = (("label", "label_pattern", "label_from"), ("decimal_mark", "decimal_marks"))


@dataclass(frozen=True)
class InputLayout:
    """Where a model's input had its labels, ids and weights, and how it spelled them.

    None of it changes a prediction. A field that has the name of a flag is that flag's default
    when the model is used again. An empty string stands for a flag that was given as empty, which
    makes a model forget the name that it had.

    >>> InputLayout(label=("team",), id="key").overridden_by(InputLayout(id="ticket")).stored()
    {'label': ('team',), 'id': 'ticket'}
    """

    label: tuple[str, ...] = ()  # the label's column, or one for each tag
    id: str | None = None
    weight: str | None = None
    envelope: str | None = None
    tag_separator: str | None = None
    missing_label: tuple[str, ...] = ()
    absent_label: tuple[str, ...] = ()
    first_label: bool = False
    label_pattern: str | None = None
    label_from: str | None = None

    # These settle only the numbers that are ambiguous, such as 1.779.
    decimal_mark: str | None = None
    decimal_marks: tuple[str, ...] = ()  # by role, as in "numbers price: comma"

    # Where the one text was, if that was no field: a column's number, a key or a header.
    text_place: str | None = None

    # The names that a group was given for its own topic. For any other name that a message lacks,
    # its field `label` or `id` stands in.
    exact_names: tuple[str, ...] = ()

    # These give names to the columns of a matrix, which has none of its own.
    columns: tuple[str, ...] = ()  # of the table of records that the model first learned
    tag_order: tuple[Label, ...] = ()  # of its table of tags

    @classmethod
    def of_flags(cls, flags: Mapping[str, Any]) -> "InputLayout":
        """What a model should remember of a command's settings, which are given by name."""
        names = [field.name for field in dataclasses.fields(cls)]
        return cls.from_stored({name: flags[name] for name in names if _is_set(flags.get(name))})

    def decimal_mark_of(self, role: str) -> str | None:
        """The decimal mark that a column of numbers had, if it showed one."""
        for mark in (POINT, COMMA):
            if f"{role}: {mark}" in self.decimal_marks:
                return mark
        return self.decimal_mark if self.decimal_mark in (POINT, COMMA) else None

    def overridden_by(self, newer: "InputLayout") -> "InputLayout":
        """This layout, but with each value that `newer` has."""
        kept = self.stored()
        changes = newer.stored()
        for group in _ALTERNATIVES:
            if any(name in changes for name in group):
                kept = {name: value for name, value in kept.items() if name not in group}
        changes["exact_names"] = tuple(sorted({*self.exact_names, *newer.exact_names}))
        return InputLayout(**kept | changes)

    def for_another_topic(self) -> "InputLayout":
        """The layout without what holds only on its own topic: every topic has keys."""
        return dataclasses.replace(
            self,
            label=() if "@key" in self.label else self.label,
            id=None if self.id == "@key" else self.id,
            text_place=None,
            exact_names=(),
        )

    def stored(self) -> dict[str, Any]:
        """The values that are set, by name."""
        return {name: value for name, value in dataclasses.asdict(self).items() if _is_set(value)}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "InputLayout":
        """The inverse of `stored`. Anything that it cannot have written is a ValueError."""
        defaults = dataclasses.asdict(cls())
        values: dict[str, Any] = {}
        for name, value in stored.items():
            if name not in defaults or not _is_valid(name, value, defaults[name]):
                raise ValueError(f"input_layout {name}")
            values[name] = tuple(value) if isinstance(value, list) else value
        return cls(**values)


def _is_set(value: object) -> bool:
    return bool(value) or value == ""


def _is_valid(name: str, value: object, default: object) -> bool:
    """Whether a stored value has the type that its field's default stands for."""
    if isinstance(default, bool):
        return isinstance(value, bool)
    if not isinstance(default, tuple):
        return isinstance(value, str)
    if not isinstance(value, list | tuple):
        return False
    item_type = Label if name == "tag_order" else str
    return all(isinstance(item, item_type) for item in value)
