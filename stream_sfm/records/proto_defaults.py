"""Allows for proto3, where a field that was never set reads as 0, false or an empty list."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

_ByRole = dict[str, list[Any]]  # a column for each role


class LabelDoubt(Enum):
    """Whether a record's label may be a field that was never set."""

    NONE = "none"
    ZERO = "zero"  # or false, or an enum's first value
    EMPTY_LIST = "empty list"


class ProtoDefaults:
    """What an unset field reads as, for each role whose field cannot tell that from a value.

    `by_name` has those defaults by the fields' own names, and `paths` each role's dotted path.
    """

    def __init__(self, by_name: Mapping[str, Any], paths: Mapping[str, str]) -> None:
        self._defaults = {}
        for role, path in paths.items():
            _, _, name = path.rpartition(".")
            if name in by_name and not path.startswith("@"):
                self._defaults[role] = by_name[name]
        self._texts = _roles_of("text", paths)
        self._others = _roles_of("numbers", paths) + _roles_of("vectors", paths)
        self._labels = _roles_of("label", paths)

    def clear_beside_labels(self, columns: _ByRole) -> None:
        """In each message that is a label and no more, take out what only reads as set."""
        has_text_in_schema = any(role in self._defaults for role in self._texts)
        for row in range(len(columns[self._labels[0]])):
            if not _are_missing(columns, self._texts, row):
                continue
            if _are_missing(columns, self._labels, row):
                continue
            if has_text_in_schema and self._are_unset(columns, self._others, row):
                for role in self._others:
                    columns[role][row] = None
            is_only_label = has_text_in_schema or _are_missing(columns, self._others, row)
            if is_only_label and "weight" in columns and self._are_unset(columns, ["weight"], row):
                columns["weight"][row] = None

    def label_doubts(self, columns: _ByRole) -> list[LabelDoubt] | None:
        """The doubt about each row's label; None if the label's field can tell unset from set."""
        if any(self._defaults.get(role) is None for role in self._labels):
            return None
        is_list = isinstance(self._defaults[self._labels[0]], list)
        doubt = LabelDoubt.EMPTY_LIST if is_list else LabelDoubt.ZERO
        doubts = [LabelDoubt.NONE] * len(columns[self._labels[0]])
        for row in range(len(doubts)):
            if self._are_unset(columns, self._labels, row):
                doubts[row] = doubt
        return doubts

    def clear_labels_of_records(self, columns: _ByRole) -> None:
        """Take the doubtful labels off the records, whose labels are known to come later."""
        for row, doubt in enumerate(self.label_doubts(columns) or ()):
            if doubt is LabelDoubt.NONE or _are_missing(columns, self._texts + self._others, row):
                continue
            for role in self._labels:
                columns[role][row] = None

    def _are_unset(self, columns: _ByRole, roles: list[str], row: int) -> bool:
        for role in roles:
            value = columns[role][row]
            if value is not None and value != self._defaults.get(role):
                return False
        return True


def _roles_of(kind: str, paths: Mapping[str, str]) -> list[str]:
    return [role for role in paths if role == kind or role.startswith(f"{kind} ")]


def _are_missing(columns: _ByRole, roles: list[str], row: int) -> bool:
    return all(columns[role][row] is None for role in roles)
