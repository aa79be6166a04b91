"""Debezium's change events, whole or flattened, as rows and what each event means for its row."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stream_sfm.errors import RecordError
from stream_sfm.records.changes import Change
from stream_sfm.records.paths import Body, parse_nested_json, pick

Headers = Sequence[tuple[str, bytes | None]]

_ROW_PREFIXES = ("after.", "payload.after.")
_NEW_ROW = ("c", "r")  # an insert, and a snapshot's read
_UPDATE = "u"
# What ExtractNewRecordState may add to a row. It can also put the first in a header.
_FLAT_OPERATION = "__op"
_FLAT_DELETED = "__deleted"
_CONNECTOR_HEADER = "__debezium.context.connectorName"
_OUTBOX_HEADER = "id"  # the outbox router's messages are an application's own, and no rows
# In place of a long value that an update has not changed.
_PLACEHOLDER = "__debezium_unavailable_value"
_PLACEHOLDERS = (_PLACEHOLDER, _PLACEHOLDER.encode(), [_PLACEHOLDER])


class RowEvent(NamedTuple):
    """One event: what it means, and the row after it."""

    change: Change
    row: Body
    has_record: bool = True  # the row has fields for the model, and none is a placeholder


_NO_CHANGE = RowEvent(Change.NOTHING, {}, has_record=False)


class EventReader:
    """Reads the change events among a topic's messages.

    `label_of` gives a row's label or None, and raises a RecordError for one that is unusable.
    With `only_events`, any other message is refused.
    """

    def __init__(
        self,
        envelope: str | None,
        field_paths: Sequence[str],
        label_paths: Sequence[str],
        label_of: Callable[[Body], object],
        only_events: bool = False,
    ) -> None:
        self._only_events = only_events
        self._envelope = envelope
        self._field_paths = field_paths
        self._label_paths = label_paths
        self._label_of = label_of
        self._reads_whole_events = bool(envelope) or field_paths[0].startswith(_ROW_PREFIXES)

    def may_find_any(self, bodies: Sequence[Body], headers: Sequence[Headers]) -> bool:
        """A quick look at a batch, which spares an ordinary topic a call of `read` for each."""
        if self._envelope == "none":
            return False
        if self._reads_whole_events:
            return True
        names: set[Any] = set().union(*bodies)
        if not names.isdisjoint((_FLAT_OPERATION, _FLAT_DELETED, "schema")):
            return True
        return any(map(_has_row_headers, filter(None, headers)))

    def read(self, body: Body, headers: Headers, is_on_label_topic: bool) -> RowEvent | None:
        """The event in a message, or None if it is an ordinary message."""
        event = self._event(body, headers)
        if not is_on_label_topic:
            if event is None and self._only_events:
                raise RecordError(
                    "the record is not a Debezium change event: it has no op; for rows from "
                    "ExtractNewRecordState, give --envelope debezium-flat"
                )
            return event
        if event is None or event.change is Change.NOTHING:
            return event
        # Its record is on another topic, and may still be on its way.
        change = Change.LABEL if self._has_label(event.row) else Change.NOTHING
        return event._replace(change=change)

    def _event(self, body: Body, headers: Headers) -> RowEvent | None:
        content = _without_schema(body)
        has_row_marks = _FLAT_OPERATION in content or _FLAT_DELETED in content
        if has_row_marks or self._envelope == "debezium-flat":
            return self._flat_event(content, headers)
        if _has_row_headers(headers) and not {"op", "source"} <= content.keys():
            return self._flat_event(content, headers)
        if "op" in content and self._reads_whole_events:
            return self._whole_event(content)
        return None

    def _whole_event(self, event: Body) -> RowEvent:
        if event["op"] not in (*_NEW_ROW, _UPDATE):
            return _NO_CHANGE
        after = _row(event, "after")
        if after is None:
            raise RecordError("the change event has no row in after")
        if event["op"] == _UPDATE:
            return self._update(after, _row(event, "before"))
        return self._new_row(after)

    def _flat_event(self, columns: Body, headers: Headers) -> RowEvent:
        if columns.get(_FLAT_DELETED) in ("true", True):
            return _NO_CHANGE
        in_header = dict(headers).get(_FLAT_OPERATION) or b""
        operation = columns.get(_FLAT_OPERATION) or in_header.decode(errors="replace").strip('"')
        row = {"payload": columns, **columns}  # so that `payload.body` reaches into it too
        if operation in _NEW_ROW:
            return self._new_row(row)
        if operation and operation != _UPDATE:
            return _NO_CHANGE
        if operation == _UPDATE or _any_unavailable(row, self._field_paths):
            return self._update(row, None)
        return RowEvent(Change.UPSERT, row)

    def _new_row(self, row: Body) -> RowEvent:
        if _any_unavailable(row, self._field_paths):  # a row whose key was changed
            return _NO_CHANGE
        return RowEvent(Change.RECORD, row)

    def _update(self, after: Body, before: Body | None) -> RowEvent:
        """An update's meaning, as far as `before` tells it. It may hold the key alone."""
        has_record = self._has_record(after)
        if before is not None and self._has_label(before):
            return _NO_CHANGE
        if _any_unavailable(after, self._label_paths):
            return _NO_CHANGE
        if self._has_label(after):
            is_first = before is not None and _has_columns(before, self._label_paths)
            return RowEvent(Change.LABEL if is_first else Change.UPDATE, after, has_record)
        if not has_record:
            return _NO_CHANGE
        if before is None or not _has_columns(before, self._field_paths):
            return RowEvent(Change.UPDATE, after)
        if _values(before, self._field_paths) == _values(after, self._field_paths):
            return _NO_CHANGE
        return RowEvent(Change.RECORD, after)

    def _has_record(self, row: Body) -> bool:
        has_any = any(value is not None for value in _values(row, self._field_paths))
        return has_any and not _any_unavailable(row, self._field_paths)

    def _has_label(self, row: Body) -> bool:
        return not _any_unavailable(row, self._label_paths) and self._label_of(row) is not None


def _has_row_headers(headers: Headers) -> bool:
    names = dict(headers)
    if _FLAT_OPERATION in names:
        return True
    return _CONNECTOR_HEADER in names and _OUTBOX_HEADER not in names


def _without_schema(body: Body) -> Body:
    """The event itself, which Kafka Connect's JSON converter may wrap with its schema."""
    payload = body.get("payload")
    if type(payload) is not dict or "op" in body:
        return body
    return payload if "schema" in body or "op" in payload else body


def _row(event: Body, side: str) -> Body | None:
    """The row `before` or `after` an event, which `body` and `after.body` both reach into."""
    columns = parse_nested_json(event.get(side))  # MongoDB's is JSON in a string
    if type(columns) is not dict:
        return None
    event = {**event, "after": columns}
    return {"payload": event, **event, **columns}


def _values(row: Body, paths: Sequence[str]) -> list[Any]:
    return [pick([row], path)[0] for path in paths]


def _column_of(path: str) -> str:
    """The column that a path leads to, or into."""
    return path.removeprefix("payload.").removeprefix("after.").partition(".")[0]


def _has_columns(row: Body, paths: Sequence[str]) -> bool:
    """Whether the row shows what these paths held, be it null."""
    return all(_column_of(path) in row for path in paths) and not _any_unavailable(row, paths)


def _any_unavailable(row: Body, paths: Sequence[str]) -> bool:
    return any(row.get(_column_of(path)) in _PLACEHOLDERS for path in paths)
