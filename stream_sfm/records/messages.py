"""From Kafka's messages to a block of records."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records import debezium
from stream_sfm.records.block import Block, take
from stream_sfm.records.bodies import BareStringPaths, BodyReader
from stream_sfm.records.debezium import Change
from stream_sfm.records.fields import Fields
from stream_sfm.records.passed_fields import add_fields
from stream_sfm.records.paths import Body, leaves, pick
from stream_sfm.records.settings import FormatSettings
from stream_sfm.records.shape import Shape
from stream_sfm.records.validator import Faults, Validator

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


@dataclass
class Decoded:
    """A batch of messages as a block, and what became of those that are not in it."""

    block: Block
    messages: Sequence[Message]  # one for each row of the block
    refused: list[tuple[Message, str]] = field(default_factory=list)
    tombstones: int = 0  # and change events that bring nothing
    passed: dict[str, list[Any]] = field(default_factory=dict)  # a column for each of pass_fields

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

    Each name, here and in `shape`, is a dotted path, `@key` or `@header.NAME`.
    """

    format: str = "json"
    shape: Shape = field(default_factory=Shape)
    id: str = "id"
    weight: str | None = None
    max_record_bytes: int = 16 << 20
    label_topic: str | None = None  # its records are labels, even if they repeat the text
    settings: FormatSettings = field(default_factory=FormatSettings)

    def __post_init__(self) -> None:
        self._body_reader = BodyReader(
            self.format, self.settings, self.label_topic, self.max_record_bytes
        )
        self._given_shape = self.shape
        self._use_shape(self.shape)

    def follow(self, task: str, fields: Fields) -> None:
        """Read records as a model of this task and these fields needs them."""
        shape = self._given_shape.for_model(task, fields)
        if shape != self.shape:
            shape.check()
            self._use_shape(shape)

    def _use_shape(self, shape: Shape) -> None:
        self.shape = shape
        self._validator = Validator(shape)
        texts = shape.fields.texts
        self._field_paths = shape.field_roles() or {"text": texts[0] if texts else "text"}
        self._label_paths = shape.label_roles() or {"label": "label"}
        # For messages to the user.
        self.text = ", ".join(self._field_paths.values())
        self.label = ", ".join(self._label_paths.values())
        # A model that was trained on another name still takes records in the default form.
        self._falls_back = shape.remembered and len(texts) == 1 and texts != ("text",)

        self.paths = self._field_paths | self._label_paths  # by role
        if self.id:
            self.paths["id"] = self.id
        if self.weight:
            self.paths["weight"] = self.weight
        for role, path in self.paths.items():
            _check_path(role, path)
        for path in self.settings.pass_fields:
            _check_path("pass_fields", path)

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Make a block of a batch, and list the messages that cannot be used with the reason.

        Only a registry or a schema may raise.
        """
        kept, bodies, columns, faults = self.unchecked(messages)
        block = self._validator.block(columns, len(kept), faults)
        block.times = [message.timestamp / 1000 for message in kept]
        self._refuse_empty_rows(block, kept, faults)

        good_rows: Sequence[int] = range(len(kept))
        if faults:
            good_rows = [row for row in good_rows if row not in faults]
        good_messages = take(kept, good_rows)
        good_bodies = take(bodies, good_rows)
        passed = {}
        for path in self.settings.pass_fields:
            passed[path] = _column(good_messages, good_bodies, path)
        return Decoded(
            block.select(good_rows),
            good_messages,
            refused=[(kept[row], faults[row]) for row in sorted(faults)],
            tombstones=len(messages) - len(kept),
            passed=passed,
        )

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
                faults.setdefault(row, f"the record has no text ({self.text})")

    def unchecked(self, messages: Sequence[Message]) -> Unchecked:
        """Pick a batch's columns, leaving out tombstones and change events that bring nothing."""
        kept = [one for one in messages if one.value is not None or self._has_label_header(one)]
        faults: Faults = {}
        bodies = self._bodies(kept, faults)
        changes = self._unwrap(kept, bodies, faults)
        if Change.NOTHING in changes:
            rows = [row for row, change in enumerate(changes) if change is not Change.NOTHING]
            faults = {new: faults[old] for new, old in enumerate(rows) if old in faults}
            kept = [kept[row] for row in rows]
            bodies = [bodies[row] for row in rows]
            changes = [changes[row] for row in rows]

        columns = {role: _column(kept, bodies, path) for role, path in self.paths.items()}
        if self._falls_back:
            self._fall_back_on_text(columns, bodies)
        for row in self._label_rows(kept, changes):
            for role in self._field_paths:
                columns[role][row] = None
        return Unchecked(kept, bodies, columns, faults)

    def _fall_back_on_text(self, columns: dict[str, list[Any]], bodies: list[Body]) -> None:
        """Fill the gaps in the model's one text from the field `text`."""
        role = next(iter(self._field_paths))
        if None in columns[role]:
            pairs = zip(columns[role], pick(bodies, "text"), strict=True)
            columns[role] = [usual if own is None else own for own, usual in pairs]

    def _label_rows(self, messages: list[Message], changes: list[Change]) -> list[int]:
        """The rows that are only labels, whatever else they hold."""
        rows = [row for row, change in enumerate(changes) if change is Change.LABEL]
        if self.label_topic:
            rows += [row for row, one in enumerate(messages) if one.topic == self.label_topic]
        return rows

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
        (label,) = _column([message], [{}], self.label)
        return bool(label and label.strip())

    def _bodies(self, messages: Sequence[Message], faults: Faults) -> list[Body]:
        topics = [message.topic for message in messages]
        values = [message.value for message in messages]
        first_field = next(iter(self._field_paths.values()))
        first_label = next(iter(self._label_paths.values()))
        paths = BareStringPaths(first_field, first_label)
        return self._body_reader.read(topics, values, paths, faults)

    def _unwrap(self, messages: list[Message], bodies: list[Body], faults: Faults) -> list[Change]:
        """Put rows in the place of change events, and say what each means; [] with no envelope."""
        envelope = self.settings.envelope
        if envelope == "none":
            return []
        if not envelope and not self.text.startswith(debezium.PREFIXES):
            return []
        changes = [Change.RECORD] * len(bodies)
        for row, (message, body) in enumerate(zip(messages, bodies, strict=True)):
            is_on_label_topic = message.topic == self.label_topic
            is_expected = envelope and not is_on_label_topic
            if row in faults or not (is_expected or debezium.is_event(body)):
                continue
            try:
                change, bodies[row] = debezium.unwrap(body, self._text_of, self._label_of)
                if is_on_label_topic and self._label_of(bodies[row]) is None:
                    change = Change.NOTHING
                changes[row] = change
            except RecordError as error:
                faults[row] = str(error)
        return changes

    def _text_of(self, body: Body) -> object:
        return [pick([body], path)[0] for path in self._field_paths.values()]

    def _label_of(self, body: Body) -> object:
        faults: Faults = {}
        columns = {role: pick([body], path) for role, path in self._label_paths.items()}
        label = self._validator.labels(columns, 1, faults)[0]
        if faults:
            raise RecordError(faults[0])
        return label


def _check_path(setting: str, path: str) -> None:
    if path == "@header":
        raise StreamSFMError(f"{setting} must name the header, as in {_HEADER}NAME")


def _column(messages: Sequence[Message], bodies: Sequence[Body], path: str) -> list[Any]:
    """Each message's value at a dotted path, in its key, or in a header."""
    if path == _KEY:
        return [message.key for message in messages]
    if path.startswith(_HEADER):
        name = path.removeprefix(_HEADER)
        return [dict(message.headers).get(name) for message in messages]
    return pick(bodies, path)
