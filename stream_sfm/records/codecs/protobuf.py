"""Protocol Buffers, by Google's runtime. `proto_files` makes the descriptors."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from google.protobuf import json_format, message_factory
from google.protobuf.message import DecodeError

from stream_sfm.records.codecs import proto_files
from stream_sfm.records.codecs.framed import FramedCodec, ValueReader, misfit
from stream_sfm.records.registry import Schema

_Convert = Callable[[Any], Any]  # from the runtime's value to a plain one
_FIRST_MESSAGE = (0,)


class ProtobufCodec(FramedCodec):
    """Reads Protobuf's binary encoding."""

    kind = "PROTOBUF"
    query: ClassVar[dict[str, str]] = {"format": "serialized"}

    def reader(self, schema: Schema) -> ValueReader:
        file, pool = proto_files.from_registry(schema)
        return _ProtoFileReader(file, pool, None, self.implicit_defaults)

    def file_reader(self, path: Path) -> ValueReader:
        file, pool = proto_files.from_file(path)
        return _ProtoFileReader(file, pool, self.settings.schema_message, self.implicit_defaults)


class _FieldPlan(NamedTuple):
    """How one field of a message is read."""

    name: str
    has_presence: bool  # unset can be told from the default
    convert: _Convert | None


class _ProtoFileReader:
    """Reads the messages of one .proto file.

    Unless a name is given, a path of indexes at the end of the framing picks the message.
    """

    def __init__(
        self, file: Any, pool: Any, message_name: str | None, implicit_defaults: dict[str, Any]
    ) -> None:
        self._implicit_defaults = implicit_defaults  # the codec's, to which each plan adds
        self._file = file
        self._pool = pool
        self._package_prefix = f"{file.package}." if file.package else ""
        self._classes: dict[tuple[int, ...], Any] = {}  # by their paths of indexes
        self._plans: dict[str, list[_FieldPlan]] = {}  # by the messages' full names
        self._named_class = None
        if message_name:
            self._named_class = self._class_named(message_name.removeprefix(self._package_prefix))

    def __call__(self, data: bytes, start: int) -> Any:
        try:
            indexes: tuple[int, ...] = _FIRST_MESSAGE
            if start:
                indexes, start = _read_indexes(data, start)
            message_class = self._named_class or self._class_at(indexes)
            return self._as_dict(message_class.FromString(data[start:]))
        except IndexError:
            raise misfit("it names no message of the schema") from None
        except (DecodeError, json_format.Error, ValueError, RecursionError) as error:
            raise misfit(error) from None

    def _class_named(self, name: str) -> Any:
        descriptor = self._pool.FindMessageTypeByName(self._package_prefix + name)
        return message_factory.GetMessageClass(descriptor)

    def _class_at(self, indexes: tuple[int, ...]) -> Any:
        if indexes not in self._classes:
            messages = self._file.message_type
            names = []
            for index in indexes:
                names.append(messages[index].name)
                messages = messages[index].nested_type
            self._classes[indexes] = self._class_named(".".join(names))
        return self._classes[indexes]

    def _as_dict(self, message: Any) -> dict[str, Any]:
        descriptor = message.DESCRIPTOR
        plan = self._plans.get(descriptor.full_name)
        if plan is None:
            plan = [self._plan_field(field) for field in descriptor.fields]
            self._plans[descriptor.full_name] = plan
        body: dict[str, Any] = {}
        for name, has_presence, convert in plan:
            if has_presence and not message.HasField(name):
                body[name] = None
            elif convert:
                body[name] = convert(getattr(message, name))
            else:
                body[name] = getattr(message, name)
        return body

    def _plan_field(self, field: Any) -> _FieldPlan:
        convert = self._converter(field)
        if field.message_type and field.message_type.GetOptions().map_entry:
            value_field = field.message_type.fields_by_name["value"]
            convert = partial(_convert_map, self._converter(value_field))
        elif field.is_repeated:
            convert = partial(_convert_list, convert) if convert else list
        elif not field.has_presence and field.type in (field.TYPE_STRING, field.TYPE_BYTES):
            convert = _none_if_empty
        if not field.has_presence:
            default = [] if field.is_repeated else field.default_value
            self._implicit_defaults[field.name] = convert(default) if convert else default
        return _FieldPlan(field.name, field.has_presence, convert)

    def _converter(self, field: Any) -> _Convert | None:
        """What makes one value of the field's type plain; None if it is so already."""
        if field.enum_type:
            # Of several names for one number, the first counts.
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return partial(_enum_name, names)
        if not field.message_type:
            return None
        source = field.message_type.file.name
        if source == "google/protobuf/wrappers.proto":
            return attrgetter("value")
        if source == "google/protobuf/struct.proto":
            as_dict: _Convert = json_format.MessageToDict
            return as_dict
        return self._as_dict


def _convert_list(convert: _Convert, items: Any) -> list[Any]:
    return list(map(convert, items))


def _convert_map(convert: _Convert | None, entries: Any) -> dict[str, Any]:
    if convert is None:
        return {str(key): entries[key] for key in entries}
    return {str(key): convert(entries[key]) for key in entries}


def _none_if_empty(value: str | bytes) -> str | bytes | None:
    """On the wire, an empty string and a missing one are the same."""
    return value or None


def _enum_name(names: dict[int, str], number: int) -> str | int | None:
    name = names.get(number)
    if name is None:
        return number
    if number == 0 and name.upper().endswith("UNSPECIFIED"):
        return None
    return name


def _read_indexes(data: bytes, at: int) -> tuple[tuple[int, ...], int]:
    """A count and then that many indexes, and where they end. A count of 0 is the first message."""
    count, at = _read_index(data, at)
    indexes = []
    for _ in range(count):
        index, at = _read_index(data, at)
        indexes.append(index)
    return tuple(indexes) or _FIRST_MESSAGE, at


def _read_index(data: bytes, at: int) -> tuple[int, int]:
    """A zigzag varint of one or two bytes, and where it ends."""
    zigzag = data[at]
    if zigzag >= 0x80:
        at += 1
        zigzag = zigzag & 0x7F | data[at] << 7
    if zigzag & 1 or zigzag >> 14:  # negative, or more than any file has messages
        raise IndexError
    return zigzag >> 1, at + 1
