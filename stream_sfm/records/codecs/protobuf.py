"""Protocol Buffers, by Google's runtime. `proto_files` makes the descriptors."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from google.protobuf import json_format, message_factory
from google.protobuf.message import DecodeError

from stream_sfm.records.codecs import proto_files
from stream_sfm.records.codecs.framed import FramedCodec, Reader, misfit
from stream_sfm.records.registry import Schema

_Convert = Callable[[Any], Any]


class ProtobufCodec(FramedCodec):
    kind = "PROTOBUF"
    query = "?format=serialized"

    def reader(self, schema: Schema) -> Reader:
        return _Reader(*proto_files.from_registry(schema), None)

    def file_reader(self, path: Path) -> Reader:
        return _Reader(*proto_files.from_file(path), self.settings.schema_message)


class _Reader:
    """The framing ends with a path of indexes, which picks one of the file's messages."""

    def __init__(self, file: Any, pool: Any, name: str | None) -> None:
        self._file, self._pool = file, pool
        self._prefix = f"{file.package}." if file.package else ""
        self._classes: dict[tuple[int, ...], Any] = {}
        self._plans: dict[str, list[tuple[str, bool, _Convert | None]]] = {}
        self._named = name and self._class(self._prefix + name.removeprefix(self._prefix))

    def __call__(self, data: bytes, start: int) -> Any:
        try:
            indexes, start = _indexes(data, start) if start else ((0,), 0)
            kind = self._named or self._classes.get(indexes) or self._indexed(indexes)
            return self._message(kind.FromString(data[start:]))
        except IndexError:
            raise misfit("it names no message of the schema") from None
        except (DecodeError, json_format.Error, ValueError, RecursionError) as error:
            raise misfit(error) from None

    def _class(self, name: str) -> Any:
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(name))

    def _indexed(self, indexes: tuple[int, ...]) -> Any:
        messages, names = self._file.message_type, []
        for index in indexes:
            names.append(messages[index].name)
            messages = messages[index].nested_type
        kind = self._classes[indexes] = self._class(self._prefix + ".".join(names))
        return kind

    def _message(self, message: Any) -> dict[str, Any]:
        descriptor = message.DESCRIPTOR
        plan = self._plans.get(descriptor.full_name)
        if plan is None:
            plan = [(one.name, one.has_presence, self._field(one)) for one in descriptor.fields]
            self._plans[descriptor.full_name] = plan
        body = {}
        for name, is_optional, convert in plan:
            value = getattr(message, name) if not is_optional or message.HasField(name) else None
            body[name] = convert(value) if convert and value is not None else value
        return body

    def _field(self, field: Any) -> _Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            item = self._value(field.message_type.fields_by_name["value"]) or _same
            return lambda entries: {str(key): item(entries[key]) for key in entries}
        convert = self._value(field)
        if field.is_repeated:
            return (lambda items: list(map(convert, items))) if convert else list
        if not field.has_presence and field.type in (field.TYPE_STRING, field.TYPE_BYTES):
            return lambda value: value or None  # on the wire, empty and missing are the same
        return convert

    def _value(self, field: Any) -> _Convert | None:
        if field.enum_type:
            return partial(_enum, {one.number: one.name for one in field.enum_type.values[::-1]})
        if not field.message_type:
            return None
        source = field.message_type.file.name
        if source == "google/protobuf/wrappers.proto":
            return lambda wrapper: wrapper.value
        return (
            json_format.MessageToDict if source.endswith("protobuf/struct.proto") else self._message
        )


def _same(value: Any) -> Any:
    return value


def _enum(names: dict[int, str], number: int) -> str | int | None:
    name = names.get(number)
    if name is None:
        return number
    return None if number == 0 and name.upper().endswith("UNSPECIFIED") else name


def _indexes(data: bytes, at: int) -> tuple[tuple[int, ...], int]:
    """A count and then that many indexes, as zigzag varints. No count means the first message."""
    count, at = _varint(data, at)
    indexes = []
    for _ in range(count):
        index, at = _varint(data, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _varint(data: bytes, at: int) -> tuple[int, int]:
    low = data[at]
    value, size = (low, 1) if low < 0x80 else (low & 0x7F | data[at + 1] << 7, 2)
    if value & 1 or value >> 14:  # negative, or more than any file has messages
        raise IndexError
    return value >> 1, at + size
