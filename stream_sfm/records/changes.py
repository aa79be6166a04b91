"""What an event about a row of a table means to a learner, which must learn each row once.

Many events show only how a row is now. What they mean depends on what came before, so `resolve`
is called by whoever remembers that: the join of late labels, or else a `RowHistory`.
"""

from collections import OrderedDict
from enum import Enum

_MAX_REMEMBERED_ROWS = 1_000_000


class Change(Enum):
    """The meaning of a change event. The last two have yet to be resolved."""

    RECORD = "a new row, or new fields in a row with no label"
    LABEL = "the first label of a row"
    NOTHING = "any other update, a delete, or news of the table"
    UPDATE = "an update that does not say what the row was before"
    UPSERT = "a row that may be new or updated"

    @property
    def needs_history(self) -> bool:
        return self is Change.UPDATE or self is Change.UPSERT


def resolve(
    change: Change, *, has_label: bool, is_waiting: bool, is_edited: bool, was_labelled: bool
) -> Change:
    """What an UPDATE or an UPSERT comes to: a RECORD, a LABEL or NOTHING.

    A row `is_waiting` if it was predicted and has had no label, and `is_edited` if its fields
    differ from those that were predicted.
    """
    if is_waiting and has_label:
        return Change.LABEL
    if is_waiting:
        return Change.RECORD if is_edited else Change.NOTHING
    if change is Change.UPSERT and not was_labelled:
        return Change.RECORD
    return Change.NOTHING


class RowHistory:
    """The rows that a command has met, if it reads a stretch of a topic once and keeps no state.

    `first_label` is what a row's first label is to that command: a late LABEL, a RECORD with its
    label if the command joins nothing, or NOTHING if it has no use for labels.
    """

    def __init__(self, first_label: Change) -> None:
        self._first_label = first_label
        # By id, a hash of a waiting row's fields, or None once the row has had a label.
        self._rows: OrderedDict[str, int | None] = OrderedDict()

    def add(self, change: Change, key: str, fields: int, has_label: bool) -> Change:
        """Note an event about the row `key`, whose fields have this hash; say what it comes to."""
        if change.needs_history:
            waiting = self._rows.get(key)
            change = resolve(
                change,
                has_label=has_label,
                is_waiting=waiting is not None,
                is_edited=waiting != fields,
                was_labelled=key in self._rows,
            )
        if change is not Change.NOTHING:
            self._rows[key] = None if has_label else fields
            if len(self._rows) > _MAX_REMEMBERED_ROWS:
                self._rows.popitem(last=False)
        return self._first_label if change is Change.LABEL else change
