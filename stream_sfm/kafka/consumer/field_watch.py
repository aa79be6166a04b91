"""Notices when a field that the settings or the model name stops coming, as after a renaming."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stream_sfm.kafka.consumer.record_watch import list_names
from stream_sfm.records.block import take
from stream_sfm.records.messages import Decoded, Decoder, Message

logger = logging.getLogger(__name__)

_RECORDS_TO_EXPECT_A_LABEL = 50
# A field has stopped once this many records should have had it, going by its share so far.
_MISSED = 50
_RECORDS_TO_MISS_A_FIELD = 1000  # for one that has not come since the worker started
# Records may lack these for good. The model names a field "text" even if it only has numbers.
_OPTIONAL_ROLES = ("id", "weight", "label", "text text")


@dataclass
class _FieldPresence:
    """How often records have had one field."""

    is_optional: bool
    present: int = 0
    records: int = 0  # up to the last that had it
    absent_in_a_row: int = 0

    def add(self, values: Sequence[Any]) -> None:
        """Take in the field's values in some records, with None where it is absent."""
        present = sum(value is not None for value in values) if None in values else len(values)
        if not present:
            self.absent_in_a_row += len(values)
            return
        last = len(values) - 1
        while values[last] is None:
            last -= 1
        self.present += present
        self.records += self.absent_in_a_row + last + 1
        self.absent_in_a_row = len(values) - last - 1

    @property
    def has_stopped(self) -> bool:
        if not self.present:
            return not self.is_optional and self.absent_in_a_row >= _RECORDS_TO_MISS_A_FIELD
        return self.absent_in_a_row * self.present / self.records >= _MISSED


class FieldWatch:
    """The named fields that the answered records have stopped bringing.

    Late labels are not answered, and so do not count. A record that lacks all of its fields is
    not either: `RecordWatch` sees to that.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._presence: dict[str, _FieldPresence] = {}  # by path
        self._problems: dict[str, str] = {}  # by path
        self._awaits_first_label = decoder.has_join and not decoder.label_topic
        self._unlabelled_records = 0

    def note(self, decoded: Decoded, answered_rows: Sequence[int]) -> None:
        """Take in the rows of a block that were records."""
        if self._awaits_first_label:
            self._look_for_first_label(decoded, answered_rows)
        if not answered_rows:
            return
        for role, path in self._decoder.paths.items():
            if role not in decoded.columns:  # the model was replaced after this block was decoded
                continue
            if path not in self._presence:
                is_optional = role in _OPTIONAL_ROLES or role.startswith("label ")
                self._presence[path] = _FieldPresence(is_optional)
            presence = self._presence[path]
            presence.add(take(decoded.columns[role], answered_rows))
            if not presence.has_stopped:
                self._problems.pop(path, None)
            elif path not in self._problems:
                latest = decoded.messages[answered_rows[-1]]
                self._problems[path] = self._describe(path, latest)

    def problems(self) -> Mapping[str, str | None]:
        """For each named field, what to tell the operator; None if it still comes."""
        paths = self._decoder.paths.values()
        return {
            path: self._problems.get(path) if path in paths else None for path in self._presence
        }

    def _look_for_first_label(self, decoded: Decoded, answered_rows: Sequence[int]) -> None:
        """Warn a learner, once, if no label has come but the records have fields to spare."""
        if any(label is not None for label in decoded.block.labels):
            self._awaits_first_label = False
            return
        self._unlabelled_records += len(answered_rows)
        if self._unlabelled_records < _RECORDS_TO_EXPECT_A_LABEL:
            return
        self._awaits_first_label = False
        unused = self._unused_fields(decoded.messages[answered_rows[-1]])
        if unused:
            logger.warning(
                "none of the first %s records has a label in %r, so nothing is learned yet. Unless "
                "the labels come later, name their field in the setting label. These are not "
                "read: %s",
                f"{self._unlabelled_records:,}",
                self._decoder.label,
                list_names(unused),
            )

    def _unused_fields(self, message: Message) -> list[str]:
        named = {*self._decoder.paths.values(), *self._decoder.other_paths}
        return [name for name in self._decoder.fields(message) if name not in named]

    def _describe(self, path: str, latest: Message) -> str:
        count = self._presence[path].absent_in_a_row
        problem = f"the field {path!r} has stopped coming. The last {count:,} records lack it"
        unused = self._unused_fields(latest)
        if not unused:
            return problem
        return f"{problem}, and have these fields that are not read: {list_names(unused)}"
