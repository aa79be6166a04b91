"""From a Kafka record's bytes to an id, a text, a label and a weight."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import orjson

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.block import Block, Label, RecordId
from stream_sfm.records.canonical import canonical
from stream_sfm.support.packing import unpack

MAX_ID_LENGTH = 4096
_SURROGATE = re.compile("[\ud800-\udfff]")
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


_Getter = Callable[[Message, Any], Any]


@dataclass
class Decoded:
    block: Block
    messages: list[Message]  # one for each row of the block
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
        self._parse = {"json": _from_json, "msgpack": _from_msgpack, "text": _from_text}[
            self.format
        ]
        self._text, self._label = _getter("text", self.text), _getter("label", self.label)
        self._id = _getter("id", self.id)
        self._weight = _getter("weight", self.weight) if self.weight else None

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Never raises: what cannot be used is listed with the reason."""
        rows, decoded = [], Decoded(Block([], [], []), [])
        for message in messages:
            try:
                row = self._row(message)
            except RecordError as error:
                decoded.refused.append((message, str(error)))
                continue
            if row is None:
                decoded.tombstones += 1
            else:
                rows.append(row)
                decoded.messages.append(message)
        if rows:
            ids, texts, labels, weights = zip(*rows, strict=True)
            times = [message.timestamp / 1000 for message in decoded.messages]
            decoded.block = Block(ids, texts, labels, weights if self.weight else None, times)
        return decoded

    def _row(
        self, message: Message
    ) -> tuple[RecordId | None, str | None, Label | None, float] | None:
        is_label = message.topic == self.label_topic
        body = self._body(message, is_label)
        label = _checked_label(self._label(message, body))
        if message.value is None and (label is None or self.label == _KEY):
            return None
        text = None if is_label else self._text(message, body)
        if type(text) is not str:
            text = self._other_text(text, label, is_label)
        weight = _checked_weight(self._weight(message, body)) if self._weight else 1.0
        return _checked_id(self._id(message, body)), text, label, weight

    def _body(self, message: Message, is_label: bool) -> Any:
        if message.value is None:
            return {}
        if len(message.value) > self.max_record_bytes:
            raise RecordError(
                f"the record has {len(message.value):,} bytes, more than max_record_bytes"
            )
        body = self._parse(message.value)
        if self.format == "text":
            return {self.label if is_label else self.text: body}
        if type(body) is not dict:
            raise RecordError(f"the record is {_kind(body)}, not an object")
        return body

    def _other_text(self, text: Any, label: Label | None, is_label: bool) -> str | None:
        if isinstance(text, bytes):
            return _from_text(text)
        if text is not None:
            raise RecordError(f"the text ({self.text}) is {_kind(text)}, not a string")
        if label is None:
            missing = f"label ({self.label})" if is_label else f"text ({self.text})"
            raise RecordError(f"the record has no {missing}")
        return None


def _from_json(value: bytes) -> Any:
    try:
        return orjson.loads(value)
    except orjson.JSONDecodeError as error:
        try:  # real producers write byte-order marks, NaN, and halves of surrogate pairs
            return json.loads(value.decode("utf-8-sig"))
        except (ValueError, RecursionError):
            raise RecordError(f"not JSON: {error}") from None


def _from_msgpack(value: bytes) -> Any:
    try:
        return unpack(value)
    except ValueError as error:
        raise RecordError(f"not msgpack: {error}") from None


def _from_text(value: bytes) -> str:
    try:
        return value.decode("utf-8")
    except UnicodeDecodeError as error:
        raise RecordError(f"not UTF-8 text, at byte {error.start}") from None


def _getter(setting: str, path: str) -> _Getter:
    if path == _KEY:
        return lambda message, _: message.key
    if path.startswith(_HEADER):
        name = path.removeprefix(_HEADER)
        return lambda message, _: dict(message.headers).get(name)
    if path == "@header":
        raise StreamSFMError(f"{setting} must name the header, as in {_HEADER}NAME")
    if "." not in path:
        return lambda _, body: body.get(path)
    return partial(_nested, path, path.split("."))


def _nested(path: str, steps: list[str], _: Message, body: Any) -> Any:
    if path in body:  # a field's own name may have dots
        return body[path]
    for step in steps:
        if type(body) is dict:
            body = body.get(step)
        elif type(body) is list and step.isdecimal() and int(step) < len(body):
            body = body[int(step)]
        else:
            return None
    return body


def _checked_label(label: Any) -> str | None:
    if type(label) is not str:
        if label is None or label != label:  # NaN is how some producers write "none"
            return None
        if not isinstance(label, bytes | int | float):
            raise RecordError(f"the label is {_kind(label)}, not a string or a number")
        label = _from_text(label) if isinstance(label, bytes) else canonical(label)
    return _whole_unicode(label.strip(), "label") or None


def _checked_id(record_id: Any) -> RecordId | None:
    if record_id is None or (type(record_id) is int and -(1 << 63) <= record_id < 1 << 64):
        return record_id
    if isinstance(record_id, float) and not abs(record_id) < 1 << 53:
        raise RecordError("the id is too large a number to be exact; write it as a string")
    if isinstance(record_id, bytes):
        record_id = _binary_id(record_id)
    elif isinstance(record_id, int | float):
        record_id = canonical(record_id)
    if not isinstance(record_id, str):
        raise RecordError(f"the id is {_kind(record_id)}, not a string or a number")
    if len(record_id) > MAX_ID_LENGTH:
        raise RecordError(f"the id is longer than {MAX_ID_LENGTH:,} symbols")
    return _whole_unicode(record_id, "id") or None


def _whole_unicode(name: str, role: str) -> str:
    """Ids and labels are written out again, as UTF-8."""
    if not name.isascii() and _SURROGATE.search(name):
        raise RecordError(f"the {role} has half of a surrogate pair")
    return name


def _binary_id(raw: bytes) -> str:
    """Keys are often binary: a UUID or a packed number."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.hex()


def _checked_weight(weight: Any) -> float:
    try:
        value = 1.0 if weight is None else float(weight)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not 0 <= value < math.inf:
        raise RecordError("the weight is not a number of 0 or more")
    return value


def _kind(value: Any) -> str:
    kinds = {dict: "an object", list: "a list", str: "a string", bool: "a boolean"}
    others = {int: "a number", float: "a number", type(None): "null"}
    return (kinds | others).get(type(value), "binary data")
