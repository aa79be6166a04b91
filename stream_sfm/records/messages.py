"""From Kafka's messages to a block of records."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.block import Block, take
from stream_sfm.records.bodies import BareStringPaths, BodyReader
from stream_sfm.records.canonical import canonical
from stream_sfm.records.changes import Change, RowHistory
from stream_sfm.records.connect import undecodable_decimal, unwrapped
from stream_sfm.records.debezium import EventReader, RowEvent
from stream_sfm.records.fields import Fields, pack
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.records.label_form import LabelForm
from stream_sfm.records.numbers import read_number, read_vector
from stream_sfm.records.passed_fields import add_fields
from stream_sfm.records.paths import Body, leaves, pick
from stream_sfm.records.places import FieldPlaces
from stream_sfm.records.proto_defaults import LabelDoubt, ProtoDefaults
from stream_sfm.records.settings import FormatSettings
from stream_sfm.records.shape import Shape
from stream_sfm.records.validator import Faults, Validator
from stream_sfm.records.values import utf8

logger = logging.getLogger(__name__)

RECORD_HEADER = "stream-sfm.record"  # of a late label: its record, packed
_KEY = "@key"
_HEADER = "@header."


class Message(Protocol):
    """A message on a topic: the fields of kafka-python's ConsumerRecord that are used here."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class Unchecked(NamedTuple):
    """The messages that are not skipped, and their values before the validator."""

    messages: Sequence[Message]
    bodies: Sequence[Body]
    columns: dict[str, list[Any]]  # by role
    faults: Faults
    changes: Sequence[Change | None] | None = None  # as in a block

    def select(self, rows: Sequence[int]) -> "Unchecked":
        """The same for some rows, which ascend."""
        columns = {role: list(take(column, rows)) for role, column in self.columns.items()}
        faults = {new: self.faults[old] for new, old in enumerate(rows) if old in self.faults}
        changes = None if self.changes is None else take(self.changes, rows)
        return Unchecked(
            take(self.messages, rows), take(self.bodies, rows), columns, faults, changes
        )


@dataclass
class Decoded:
    """A batch of messages as a block, and what became of those that are not in it."""

    block: Block
    messages: Sequence[Message]  # one for each row of the block
    refused: list[tuple[Message, str]] = field(default_factory=list)
    tombstones: int = 0  # and change events that bring nothing
    passed: dict[str, list[Any]] = field(default_factory=dict)  # a column for each of pass_fields
    columns: dict[str, Sequence[Any]] = field(default_factory=dict)  # by role, as they came

    def with_passed_fields(self, rows: Sequence[int], outputs: list[bytes]) -> list[bytes]:
        """The JSON objects that answer `rows`, each with its record's chosen fields added."""
        if not self.passed:
            return outputs
        extended = []
        for row, output in zip(rows, outputs, strict=True):
            fields = {path: column[row] for path, column in self.passed.items()}
            extended.append(add_fields(output, fields))
        return extended


@dataclass
class Decoder:
    """Turns batches of messages into blocks.

    Each name, here and in `shape`, is a dotted path, `@key` or `@header.NAME`. A name that is
    not given is the one that the model remembers, or else that of the default form.

    A change event that does not say what has changed is left for the join to resolve, if the reader
    `has_join`. One that has none may give a `row_history`. With neither, no row counts as known.
    """

    format: str = "json"
    shape: Shape = field(default_factory=Shape)
    id: str | None = None
    weight: str | None = None
    max_record_bytes: int = 16 << 20
    label_topic: str | None = None  # its records are labels, even if they repeat the text
    settings: FormatSettings = field(default_factory=FormatSettings)
    has_join: bool = False
    row_history: RowHistory | None = None
    late_labels: bool = False  # records are known to come without, as with a label_topic

    def __post_init__(self) -> None:
        self._body_reader = BodyReader(
            self.format, self.settings, self.label_topic, self.max_record_bytes
        )
        self._given_shape = self.shape
        self._has_met_upserts = False
        self._use_shape(self.shape)

    def follow(self, task: LabelForm, fields: Fields, layout: InputLayout | None = None) -> None:
        """Read records as a model of this task, these fields and this layout needs them."""
        shape = self._given_shape.for_model(task, fields, layout=layout)
        if shape != self.shape:
            shape.check()
            self._use_shape(shape)

    def _use_shape(self, shape: Shape) -> None:
        self.shape = shape
        self._validator = Validator(shape)
        self._places = FieldPlaces(shape, self.id, self.weight)
        self._field_paths = self._places.fields
        self._label_paths = self._places.labels
        self.paths = self._places.all  # by role
        self.other_paths = self._places.others
        # For messages to the user.
        self.text = ", ".join(self._field_paths.values())
        self.label = ", ".join(self._label_paths.values())

        self._event_reader = EventReader(
            self.settings.envelope or shape.layout.envelope,
            list(self._field_paths.values()),
            list(self._label_paths.values()),
            self._label_of,
            only_events=self.settings.envelope == "debezium",
        )
        for role, path in self.paths.items():
            _check_path(role, path)
        for path in self.settings.pass_fields:
            _check_path("pass_fields", path)

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Make a block of a batch, and list the messages that cannot be used with the reason.

        Only a registry or a schema may raise.
        """
        kept, bodies, columns, faults, changes = self.unchecked(messages)
        block = self._validator.block(columns, len(kept), faults)
        block.times = [message.timestamp / 1000 for message in kept]
        block.changes = changes
        block.carried = self._carried_records(block, kept, faults)
        block.label_doubts = self._label_doubts(columns)
        self._refuse_empty_rows(block, kept, faults)

        good_rows: Sequence[int] = range(len(kept))
        if faults:
            good_rows = [row for row in good_rows if row not in faults]
        good_messages = take(kept, good_rows)
        good_bodies = take(bodies, good_rows)
        passed = {}
        for path in self.settings.pass_fields:
            passed[path] = self._column(good_messages, good_bodies, path)
        return Decoded(
            block.select(good_rows),
            good_messages,
            refused=[(kept[row], faults[row]) for row in sorted(faults)],
            tombstones=len(messages) - len(kept),
            passed=passed,
            columns={role: take(column, good_rows) for role, column in columns.items()},
        )

    def _carried_records(
        self, block: Block, messages: Sequence[Message], faults: Faults
    ) -> list[str | None] | None:
        """The record in each late label's header, or None if no label has one."""
        if all(block.texts):
            return None
        carried: list[str | None] = [None] * len(block)
        for row, message in enumerate(messages):
            if block.texts[row] is not None or not message.headers:
                continue
            data = dict(message.headers).get(RECORD_HEADER)
            if not data:
                continue
            try:
                if len(data) > self.max_record_bytes:
                    raise RecordError(f"it has {len(data):,} bytes, more than max_record_bytes")
                carried[row] = _checked_packed(self.shape.fields, utf8(data))
            except RecordError as error:
                faults.setdefault(row, f"the header {RECORD_HEADER}: {error}")
        return carried if any(carried) else None

    def _refuse_empty_rows(self, block: Block, messages: Sequence[Message], faults: Faults) -> None:
        """Give a fault to each row that is neither a record nor a label."""
        if all(block.texts):
            return
        for row, message in enumerate(messages):
            if block.texts[row] is not None or block.labels[row] is not None:
                continue
            if message.topic == self.label_topic:
                faults.setdefault(row, f"the record has no label ({self.label})")
            else:
                faults.setdefault(
                    row, f"the record has no text ({self.text}) and no label ({self.label})"
                )

    def unchecked(self, messages: Sequence[Message]) -> Unchecked:
        """Pick a batch's columns, leaving out tombstones and change events that bring nothing."""
        kept = [one for one in messages if one.value is not None or self._has_label_header(one)]
        faults: Faults = {}
        bodies = self._bodies(kept, faults)
        events = self._unwrap_events(kept, bodies, faults)
        columns = {
            role: self._plain_column(kept, bodies, path) for role, path in self.paths.items()
        }
        self._places.fill_gaps(columns, bodies)
        if self.label_topic:
            for row, message in enumerate(kept):
                if message.topic == self.label_topic:
                    self._drop_fields(columns, row)
        self._clear_unset_values(columns)

        batch = Unchecked(kept, bodies, columns, faults)
        if events:
            batch = self._with_changes(batch, events)
        for role, path in self._field_paths.items():
            if role.startswith("numbers ") and str in set(map(type, batch.columns[role])):
                for row, value in enumerate(batch.columns[role]):
                    _refuse_undecodable_decimal(path, value, row, batch.faults)
        return batch

    def _clear_unset_values(self, columns: dict[str, list[Any]]) -> None:
        """Take out the values that surely stand for fields which the producer never set."""
        reader = self._body_reader
        if reader.implicit_label_defaults:
            ProtoDefaults(reader.implicit_label_defaults, self.paths).clear_beside_labels(columns)
        if reader.implicit_defaults and (self.label_topic or self.late_labels):
            ProtoDefaults(reader.implicit_defaults, self.paths).clear_labels_of_records(columns)

    def _label_doubts(self, columns: dict[str, list[Any]]) -> list[LabelDoubt] | None:
        """The doubts that are left, which the join settles by how the other labels come."""
        defaults = self._body_reader.implicit_defaults
        if not defaults or self.label_topic or self.late_labels:
            return None
        return ProtoDefaults(defaults, self.paths).label_doubts(columns)

    def _drop_fields(self, columns: dict[str, list[Any]], row: int) -> None:
        """Make a row only a label, whatever else it holds."""
        for role in self._field_paths:
            columns[role][row] = None

    def fields(self, message: Message) -> dict[str, Any]:
        """The value's leaves, by the paths that reach them; none if it cannot be read."""
        try:
            (body,) = self._bodies([message], {})
        except StreamSFMError:
            return {}
        return leaves(body)

    def _has_label_header(self, message: Message) -> bool:
        if self.label == _KEY:
            return False
        (label,) = self._column([message], [{}], self.label)
        return bool(label and label.strip())

    def _bodies(self, messages: Sequence[Message], faults: Faults) -> list[Body]:
        topics = [message.topic for message in messages]
        values = [message.value for message in messages]
        first_field = next(iter(self._field_paths.values()))
        first_label = next(iter(self._label_paths.values()))
        paths = BareStringPaths(first_field, first_label)
        return self._body_reader.read(topics, values, paths, faults)

    def _column(self, messages: Sequence[Message], bodies: Sequence[Body], path: str) -> list[Any]:
        """Each message's value at a dotted path, in its key, or in a header."""
        if path == _KEY:
            return [self._body_reader.keys.read(one.topic, one.key) for one in messages]
        if path.startswith(_HEADER):
            name = path.removeprefix(_HEADER)
            return [dict(message.headers).get(name) for message in messages]
        return pick(bodies, path)

    def _plain_column(
        self, messages: Sequence[Message], bodies: Sequence[Body], path: str
    ) -> list[Any]:
        """A column, with the numbers and ids that came wrapped in objects taken out of them."""
        column = self._column(messages, bodies, path)
        if dict in set(map(type, column)):
            return list(map(unwrapped, column))
        return column

    def _unwrap_events(
        self, messages: list[Message], bodies: list[Body], faults: Faults
    ) -> dict[int, RowEvent]:
        """Put its row in the place of each change event. Gives the events, by their places."""
        events: dict[int, RowEvent] = {}
        if not self._event_reader.may_find_any(bodies, [message.headers for message in messages]):
            return events
        for row, message in enumerate(messages):
            if row in faults:
                continue
            is_on_label_topic = message.topic == self.label_topic
            try:
                event = self._event_reader.read(bodies[row], message.headers, is_on_label_topic)
            except RecordError as error:
                faults[row] = str(error)
                continue
            if event:
                events[row] = event
                bodies[row] = event.row
        return events

    def _with_changes(self, batch: Unchecked, events: dict[int, RowEvent]) -> Unchecked:
        """The batch with what its events mean, and without those that bring nothing."""
        self._warn_of_upserts(events)
        ids = batch.columns["id"]
        for row in events:
            message = batch.messages[row]
            # The key of a table of labels need not be that of the records.
            if ids[row] is None and message.topic != self.label_topic:
                ids[row] = self._body_reader.keys.primary_key(message.topic, message.key)

        changes: list[Change | None] = [None] * len(ids)
        for row, event in events.items():
            if event.change is Change.NOTHING:
                changes[row] = Change.NOTHING
                continue
            for role, path in self._label_paths.items():
                _refuse_undecodable_decimal(path, batch.columns[role][row], row, batch.faults)
            changes[row] = self._change_of(event, batch, row)
        rows = [row for row, change in enumerate(changes) if change is not Change.NOTHING]
        return batch._replace(changes=changes).select(rows)

    def _warn_of_upserts(self, events: dict[int, RowEvent]) -> None:
        if self._has_met_upserts or not any(one.change is Change.UPSERT for one in events.values()):
            return
        self._has_met_upserts = True
        logger.warning(
            "these flattened change events do not say whether a row is new, so an update of an old "
            "row may be predicted and learned again: give ExtractNewRecordState add.fields=op"
        )

    def _change_of(self, event: RowEvent, batch: Unchecked, row: int) -> Change:
        """What an event means, as far as is known here. If only a label, it loses its fields."""
        change = event.change
        record_id = batch.columns["id"][row]
        fields = [batch.columns[role][row] for role in self._field_paths]
        has_label = self._has_label(batch.columns, row)
        if change is Change.UPSERT and fields.count(None) == len(fields):
            return Change.RECORD  # so that a wrong name of a field is noticed as on any topic
        if self.row_history is not None and record_id is not None:
            key = canonical(str(record_id))
            change = self.row_history.add(change, key, hash(repr(fields)), has_label)
            if change is Change.RECORD and not event.has_record:
                batch.faults.setdefault(row, "the update leaves out a text: give --late-labels")
        elif change.needs_history and (record_id is None or not self.has_join):
            change = self._change_of_unknown_row(change, has_label)
        is_only_label = change is Change.LABEL or (change is Change.UPDATE and has_label)
        if is_only_label:
            self._drop_fields(batch.columns, row)
        return change

    def _change_of_unknown_row(self, change: Change, has_label: bool) -> Change:
        if change is Change.UPSERT:
            return Change.RECORD
        # To a learner, a label without an id is worth a dead letter that says so.
        return Change.LABEL if has_label and self.has_join else Change.NOTHING

    def _has_label(self, columns: dict[str, list[Any]], row: int) -> bool:
        """Whether a row has a label. One that is unusable counts, and gets its fault later."""
        faults: Faults = {}
        cells = {role: [columns[role][row]] for role in self._label_paths}
        return self._validator.labels(cells, 1, faults)[0] is not None or bool(faults)

    def _label_of(self, body: Body) -> object:
        faults: Faults = {}
        columns = {}
        for role, path in self._label_paths.items():
            columns[role] = [unwrapped(pick([body], path)[0])]
        self._places.fill_gaps(columns, [body])
        label = self._validator.labels(columns, 1, faults)[0]
        if faults:
            raise RecordError(faults[0])
        return label


def _checked_packed(fields: Fields, packed: str) -> str:
    """A packed record from outside, made anew from values that have passed the usual checks."""
    if fields.plain:
        return packed.strip()
    values = fields.by_name(fields.unpack(packed))
    texts = [values.get(name) for name in fields.texts]
    numbers = [read_number(values.get(name)) for name in fields.numbers]
    vectors = [read_vector(values.get(name)) for name in fields.vectors]
    return pack(fields.record(texts, numbers, vectors)).strip()


def _check_path(setting: str, path: str) -> None:
    if path == "@header":
        raise StreamSFMError(f"{setting} must name the header, as in {_HEADER}NAME")


def _refuse_undecodable_decimal(path: str, value: object, row: int, faults: Faults) -> None:
    fault = undecodable_decimal(path, value)
    if fault:
        faults.setdefault(row, fault)
