"""From Kafka's records to a block."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.block import Block, take
from stream_sfm.records.codecs import codec_for
from stream_sfm.records.paths import pick
from stream_sfm.records.validator import Faults, Validator
from stream_sfm.records.values import kind_of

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


@dataclass
class Decoded:
    block: Block
    messages: Sequence[Message]  # one for each row of the block
    refused: list[tuple[Message, str]] = field(default_factory=list)
    tombstones: int = 0


@dataclass
class Decoder:
    """Each of text, label, id and weight is a dotted path, `@key` or `@header.NAME`."""

    format: str = "json"
    text: str = "text"
    label: str = "label"
    id: str = "id"
    weight: str | None = None
    max_record_bytes: int = 16 << 20
    label_topic: str | None = None  # its records are labels, even if they repeat the text

    def __post_init__(self) -> None:
        self._codec, self._validator = codec_for(self.format), Validator()
        roles = ("text", "label", "id", "weight")
        self._paths = {role: path for role in roles if (path := getattr(self, role))}
        for role, path in self._paths.items():
            if path == "@header":
                raise StreamSFMError(f"{role} must name the header, as in {_HEADER}NAME")

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """What cannot be used is listed with the reason."""
        kept, columns, faults = self.columns(messages)
        block = self._validator.block(columns, len(kept), faults)
        block.times = [message.timestamp / 1000 for message in kept]
        for row in _rows_of_none(block.texts):
            if block.labels[row] is None:
                role = "label" if kept[row].topic == self.label_topic else "text"
                faults.setdefault(row, f"the record has no {role} ({self._paths[role]})")
        rows = (
            [row for row in range(len(kept)) if row not in faults] if faults else range(len(kept))
        )
        refused = [(kept[row], faults[row]) for row in sorted(faults)]
        return Decoded(block.select(rows), take(kept, rows), refused, len(messages) - len(kept))

    def columns(
        self, messages: Sequence[Message]
    ) -> tuple[Sequence[Message], dict[str, list[Any]], Faults]:
        """The messages that are not tombstones, their unchecked values by role, and the faults."""
        kept = [one for one in messages if one.value is not None or self._has_label_header(one)]
        faults: Faults = {}
        bodies = self._bodies(kept, faults)
        columns = {role: _column(kept, bodies, path) for role, path in self._paths.items()}
        if self.label_topic:
            texts = zip(kept, columns["text"], strict=True)
            columns["text"] = [None if m.topic == self.label_topic else text for m, text in texts]
        return kept, columns, faults

    def _has_label_header(self, message: Message) -> bool:
        return self.label != _KEY and bool((_column([message], [{}], self.label)[0] or b"").strip())

    def _bodies(self, messages: Sequence[Message], faults: Faults) -> list[dict[Any, Any]]:
        values = [message.value for message in messages]
        if max(map(len, filter(None, values)), default=0) > self.max_record_bytes:
            for row, value in enumerate(values):
                if value and len(value) > self.max_record_bytes:
                    faults[row] = f"the record has {len(value):,} bytes, more than max_record_bytes"
                    values[row] = None
        bodies = self._codec.decode_many(values, faults)
        if self.format == "text":
            names = (self.label if one.topic == self.label_topic else self.text for one in messages)
            return [{name: body} for name, body in zip(names, bodies, strict=True)]
        for row, body in enumerate(bodies) if set(map(type, bodies)) != {dict} else ():
            if type(body) is not dict:
                bodies[row] = {}
                if values[row] is not None:
                    faults.setdefault(row, f"the record is {kind_of(body)}, not an object")
        return bodies


def _column(messages: Sequence[Message], bodies: list[dict[Any, Any]], path: str) -> list[Any]:
    if path == _KEY:
        return [message.key for message in messages]
    if path.startswith(_HEADER):
        name = path.removeprefix(_HEADER)
        return [dict(message.headers).get(name) for message in messages]
    return pick(bodies, path)


def _rows_of_none(values: Sequence[object]) -> list[int]:
    return [] if all(values) else [row for row, value in enumerate(values) if value is None]
