"""Debezium's change events as records and late labels, so that a row is learned once."""

from collections.abc import Callable
from enum import Enum

from stream_sfm.errors import RecordError
from stream_sfm.records.paths import Body, parse_nested_json

PREFIXES = ("after.", "payload.after.")


class Change(Enum):
    RECORD = "a new row, or a new text in a row with no label"
    LABEL = "an update that may have brought the row its label"
    NOTHING = "any other update, a delete, or news of the table"


def is_event(body: Body) -> bool:
    return "op" in _event(body)


def unwrap(
    body: Body, text: Callable[[Body], object], label: Callable[[Body], object]
) -> tuple[Change, Body]:
    """What the event means, and the row after it, with the event's own fields beneath the row's."""
    event = _event(body)
    if "op" not in event:
        raise RecordError("the record is not a Debezium change event: it has no op")
    if event["op"] not in ("c", "r", "u"):
        return Change.NOTHING, {}
    after = _row(event, "after")
    if after is None:
        raise RecordError("the change event has no row in after")
    if event["op"] != "u":
        return Change.RECORD, after
    # Many sources do not say what was there before. The join then ignores a repeated label.
    before = _row(event, "before")
    if before is not None and label(before) is not None:
        return Change.NOTHING, after
    if label(after) is not None:
        return Change.LABEL, after
    is_edited = before is not None and text(before) != text(after)
    return Change.RECORD if is_edited else Change.NOTHING, after


def _event(body: Body) -> Body:
    """Kafka Connect's JSON converter may wrap the event with its schema."""
    payload = body.get("payload")
    return payload if type(payload) is dict and "op" not in body else body


def _row(event: Body, side: str) -> Body | None:
    row = parse_nested_json(event.get(side))  # MongoDB's is JSON in a string
    if type(row) is not dict:
        return None
    event = {**event, "after": row}
    return {"payload": event, **event, **row}
