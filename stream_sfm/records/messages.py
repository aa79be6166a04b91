"""From Kafka's records to a block."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import orjson

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records import debezium
from stream_sfm.records.block import Block, take
from stream_sfm.records.codecs.base import Codec, schema_id
from stream_sfm.records.codecs.choice import codec_for
from stream_sfm.records.debezium import Body, Change
from stream_sfm.records.fields import Fields
from stream_sfm.records.paths import leaves, pick
from stream_sfm.records.settings import FormatSettings
from stream_sfm.records.validator import Faults, Shape, Validator
from stream_sfm.records.values import binary_as_text, kind_of

_KEY, _HEADER = "@key", "@header."


class Message(Protocol):
    """The fields of kafka-python's ConsumerRecord that are used here."""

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
    block: Block
    messages: Sequence[Message]  # one for each row of the block
    refused: list[tuple[Message, str]] = field(default_factory=list)
    tombstones: int = 0  # and change events that bring nothing
    passed: dict[str, list[Any]] = field(default_factory=dict)  # a column for each of pass_fields

    def with_passed_fields(self, rows: Sequence[int], outputs: list[bytes]) -> list[bytes]:
        """The JSON objects that answer `rows`, each with its record's chosen fields added."""
        if not self.passed:
            return outputs
        chosen = ({path: column[row] for path, column in self.passed.items()} for row in rows)
        pairs = zip(outputs, map(_as_json, chosen), strict=True)
        return [b'%b,"fields":%b}' % (output[:-1], fields) for output, fields in pairs]


@dataclass
class Decoder:
    """Each name, here and in `shape`, is a dotted path, `@key` or `@header.NAME`."""

    format: str = "json"
    shape: Shape = field(default_factory=Shape)
    id: str = "id"
    weight: str | None = None
    max_record_bytes: int = 16 << 20
    label_topic: str | None = None  # its records are labels, even if they repeat the text
    settings: FormatSettings = field(default_factory=FormatSettings)

    def __post_init__(self) -> None:
        settings, format = self.settings, self.format
        if format == "json" and (settings.schema_registry or settings.schema_file):
            # Plain JSON needs no extra, if the registry may be there for the output alone.
            is_for_output = settings.output_format == "avro" and not settings.schema_file
            format = format if is_for_output else "json-schema"
        self._codec = codec_for(format, settings)
        if settings.schema_file and not self._codec.uses_schemas:
            raise StreamSFMError(f"schema_file has no meaning for the format {format}")
        self._label_codec = settings.label_format and codec_for(settings.label_format, settings)
        self._given = self.shape
        self._read(self.shape)

    def follow(self, task: str, fields: Fields) -> None:
        """Read records as a model of this task and these fields needs them."""
        if (shape := self._given.for_model(task, fields)) != self.shape:
            shape.check()
            self._read(shape)

    def _read(self, shape: Shape) -> None:
        self.shape, self._validator = shape, Validator(shape)
        self._fields = shape.field_roles() or {"text": (*shape.fields.texts, "text")[0]}
        self._labels = shape.label_roles() or {"label": "label"}
        self.text, self.label = (", ".join(one.values()) for one in (self._fields, self._labels))
        # A model that was trained on another name still takes records in the default form.
        self._falls_back = (
            shape.remembered and len(texts := shape.fields.texts) == 1 and texts != ("text",)
        )
        others = {role: path for role in ("id", "weight") if (path := getattr(self, role))}
        self.paths = self._fields | self._labels | others
        for role, path in [
            *self.paths.items(),
            *(("pass_fields", p) for p in self.settings.pass_fields),
        ]:
            if path == "@header":
                raise StreamSFMError(f"{role} must name the header, as in {_HEADER}NAME")

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """What cannot be used is listed with the reason. Only a registry or a schema may raise."""
        kept, bodies, columns, faults = self.unchecked(messages)
        block = self._validator.block(columns, len(kept), faults)
        block.times = [message.timestamp / 1000 for message in kept]
        for row in () if all(block.texts) else range(len(kept)):
            if block.texts[row] is None and block.labels[row] is None:
                role = "label" if kept[row].topic == self.label_topic else "text"
                faults.setdefault(row, f"the record has no {role} ({getattr(self, role)})")
        rows = (
            [row for row in range(len(kept)) if row not in faults] if faults else range(len(kept))
        )
        refused = [(kept[row], faults[row]) for row in sorted(faults)]
        good, bodies = take(kept, rows), take(bodies, rows)
        passed = {path: _column(good, bodies, path) for path in self.settings.pass_fields}
        return Decoded(block.select(rows), good, refused, len(messages) - len(kept), passed)

    def unchecked(self, messages: Sequence[Message]) -> Unchecked:
        kept = [one for one in messages if one.value is not None or self._has_label_header(one)]
        faults: Faults = {}
        bodies = self._bodies(kept, faults)
        changes = self._unwrap(kept, bodies, faults)
        if Change.NOTHING in changes:
            rows = [row for row, change in enumerate(changes) if change is not Change.NOTHING]
            faults = {new: faults[old] for new, old in enumerate(rows) if old in faults}
            kept, bodies = [kept[row] for row in rows], [bodies[row] for row in rows]
            changes = [changes[row] for row in rows]
        columns = {role: _column(kept, bodies, path) for role, path in self.paths.items()}
        if self._falls_back and None in (texts := columns[first := next(iter(self._fields))]):
            pairs = zip(texts, pick(bodies, "text"), strict=True)
            columns[first] = [usual if own is None else own for own, usual in pairs]
        for row, message in enumerate(kept) if self.label_topic or changes else ():
            if message.topic == self.label_topic or (changes and changes[row] is Change.LABEL):
                for role in self._fields:
                    columns[role][row] = None
        return Unchecked(kept, bodies, columns, faults)

    def fields(self, message: Message) -> dict[str, Any]:
        """The value's leaves, by the paths that reach them; none if it cannot be read."""
        with suppress(StreamSFMError):
            return leaves(self._bodies([message], {})[0])
        return {}

    def _has_label_header(self, message: Message) -> bool:
        return self.label != _KEY and bool((_column([message], [{}], self.label)[0] or b"").strip())

    def _bodies(self, messages: Sequence[Message], faults: Faults) -> list[Body]:
        values = [message.value for message in messages]
        if max(map(len, filter(None, values)), default=0) > self.max_record_bytes:
            for row, value in enumerate(values):
                if value and len(value) > self.max_record_bytes:
                    faults[row] = f"the record has {len(value):,} bytes, more than max_record_bytes"
                    values[row] = None
        if not self._label_codec:
            return self._objects(self._codec, messages, values, faults)
        pairs = [
            (None, value) if message.topic == self.label_topic else (value, None)
            for message, value in zip(messages, values, strict=True)
        ]
        records = self._objects(self._codec, messages, [pair[0] for pair in pairs], faults)
        labels = self._objects(self._label_codec, messages, [pair[1] for pair in pairs], faults)
        return [record or label for record, label in zip(records, labels, strict=True)]

    def _objects(
        self, codec: Codec, messages: Sequence[Message], values: list[bytes | None], faults: Faults
    ) -> list[Body]:
        bodies = codec.decode_many(values, faults)
        for row, body in enumerate(bodies) if set(map(type, bodies)) != {dict} else ():
            if type(body) is str and codec.has_bare_strings:
                is_label = messages[row].topic == self.label_topic
                paths = self._labels if is_label else self._fields
                bodies[row] = {next(iter(paths.values())): body}
            elif type(body) is not dict:
                bodies[row], value = {}, values[row]
                if value is not None:
                    faults.setdefault(row, f"the record is {kind_of(body)}, not an object")
                if value and not codec.uses_schemas and (number := schema_id(value)) is not None:
                    faults[row] = (
                        f"the value is in Schema Registry's framing, with the schema id {number}: "
                        "give --schema-registry, and --format avro, protobuf or json-schema"
                    )
        return bodies

    def _unwrap(self, messages: list[Message], bodies: list[Body], faults: Faults) -> list[Change]:
        """Put rows in the place of change events, and say what each means; [] with no envelope."""
        envelope = self.settings.envelope
        if envelope == "none" or not (envelope or self.text.startswith(debezium.PREFIXES)):
            return []
        changes = [Change.RECORD] * len(bodies)
        for row, (message, body) in enumerate(zip(messages, bodies, strict=True)):
            is_expected = envelope and message.topic != self.label_topic
            if row in faults or not (is_expected or debezium.is_event(body)):
                continue
            try:
                change, bodies[row] = debezium.unwrap(body, self._text_of, self._label_of)
                if message.topic == self.label_topic and change is not Change.NOTHING:
                    change = Change.NOTHING if self._label_of(bodies[row]) is None else change
                changes[row] = change
            except RecordError as error:
                faults[row] = str(error)
        return changes

    def _text_of(self, body: Body) -> object:
        return [pick([body], path)[0] for path in self._fields.values()]

    def _label_of(self, body: Body) -> object:
        faults: Faults = {}
        columns = {role: pick([body], path) for role, path in self._labels.items()}
        label = self._validator.labels(columns, 1, faults)[0]
        if faults:
            raise RecordError(faults[0])
        return label


def _column(messages: Sequence[Message], bodies: Sequence[Body], path: str) -> list[Any]:
    if path == _KEY:
        return [message.key for message in messages]
    if path.startswith(_HEADER):
        name = path.removeprefix(_HEADER)
        return [dict(message.headers).get(name) for message in messages]
    return pick(bodies, path)


def _as_json(fields: dict[str, Any]) -> bytes:
    """One value that JSON cannot hold becomes null, rather than cost its record the prediction."""
    with suppress(orjson.JSONEncodeError):
        return orjson.dumps(fields, _as_text, orjson.OPT_NON_STR_KEYS)
    parts = []
    for path, value in fields.items():
        try:
            encoded = orjson.dumps(value, _as_text, orjson.OPT_NON_STR_KEYS)
        except orjson.JSONEncodeError:
            is_cut = isinstance(value, str)  # at half of a surrogate pair
            encoded = orjson.dumps(value.encode(errors="replace").decode() if is_cut else None)
        parts.append(b"%b:%b" % (json.dumps(path).encode(), encoded))
    return b"{%b}" % b",".join(parts)


def _as_text(value: object) -> str:
    return binary_as_text(value) if isinstance(value, bytes) else str(value)
