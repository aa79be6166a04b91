"""From the bytes of messages' values to objects, each by the codec of its topic."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from operator import contains
from typing import Any, NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.codecs.base import Codec, schema_id
from stream_sfm.records.codecs.choice import codec_for
from stream_sfm.records.connect import decode_decimals
from stream_sfm.records.keys import KeyReader
from stream_sfm.records.paths import Body
from stream_sfm.records.settings import FormatSettings
from stream_sfm.records.values import kind_of


class BareStringPaths(NamedTuple):
    """Where a value that is only a string is put: as the text, or on the label topic the label."""

    text: str
    label: str


class BodyReader:
    """Decodes values into objects. One that is too large, damaged or no object gets a fault."""

    def __init__(
        self, format: str, settings: FormatSettings, label_topic: str | None, max_record_bytes: int
    ) -> None:
        self._label_topic = label_topic
        self._max_record_bytes = max_record_bytes
        self._codec = codec_for(_format_in_use(format, settings), settings)
        if settings.schema_file and not self._codec.uses_schemas:
            raise StreamSFMError(f"schema_file has no meaning for the format {format}")
        self._label_codec = self._codec
        if settings.label_format:
            self._label_codec = codec_for(settings.label_format, settings)
        self._codec_of_topic: dict[str, Codec] = {}
        has_registry = settings.schema_registry and self._codec.uses_schemas
        self.keys = KeyReader(self._codec if has_registry else None)

    @property
    def implicit_defaults(self) -> Mapping[str, Any]:
        """What the records' fields read as when they are unset, if they cannot tell that."""
        return self._codec.implicit_defaults

    @property
    def implicit_label_defaults(self) -> Mapping[str, Any]:
        """The same for the messages that bring late labels."""
        return self._label_codec.implicit_defaults

    def read(
        self,
        topics: Sequence[str],
        values: list[bytes | None],
        paths: BareStringPaths,
        faults: dict[int, str],
    ) -> list[Body]:
        """An object for each value, which is empty if the value is None or has a fault."""
        self._drop_oversized(values, faults)
        distinct_topics = set(topics)
        if len(distinct_topics) == 1:
            return self._read_topic(topics[0], values, paths, faults)

        bodies: dict[int, Body] = {}
        for topic in sorted(distinct_topics):
            rows = [row for row, name in enumerate(topics) if name == topic]
            topic_faults: dict[int, str] = {}
            topic_values = [values[row] for row in rows]
            topic_bodies = self._read_topic(topic, topic_values, paths, topic_faults)
            bodies.update(zip(rows, topic_bodies, strict=True))
            for index, fault in topic_faults.items():
                faults.setdefault(rows[index], fault)
        return [bodies[row] for row in range(len(values))]

    def _drop_oversized(self, values: list[bytes | None], faults: dict[int, str]) -> None:
        largest = max(map(len, filter(None, values)), default=0)
        if largest <= self._max_record_bytes:
            return
        for row, value in enumerate(values):
            if value and len(value) > self._max_record_bytes:
                faults[row] = f"the record has {len(value):,} bytes, more than max_record_bytes"
                values[row] = None

    def _read_topic(
        self, topic: str, values: list[bytes | None], paths: BareStringPaths, faults: dict[int, str]
    ) -> list[Body]:
        is_label_topic = topic == self._label_topic
        codec = self._codec_of_topic.get(topic)
        if codec is None:
            codec = self._label_codec if is_label_topic else self._codec
            codec = codec.for_subject(f"{topic}-value")
            self._codec_of_topic[topic] = codec
        bodies = codec.decode_many(values, faults)
        if set(map(type, bodies)) != {dict}:
            string_path = paths.label if is_label_topic else paths.text
            _replace_other_values(bodies, values, codec, string_path, faults)
        if any(map(contains, bodies, repeat("schema"))):
            for body in bodies:
                decode_decimals(body)
        return bodies


def _replace_other_values(
    bodies: list[Any],
    values: list[bytes | None],
    codec: Codec,
    string_path: str,
    faults: dict[int, str],
) -> None:
    """Put an object in the place of each body that is none: with a bare string, or else empty."""
    for row, body in enumerate(bodies):
        if type(body) is dict:
            continue
        if type(body) is str and codec.has_bare_strings:
            bodies[row] = {string_path: body}
            continue
        bodies[row] = {}
        value = values[row]
        if value is not None:
            faults[row] = _why_no_object(codec, value, body, faults.get(row))


def _format_in_use(format: str, settings: FormatSettings) -> str:
    """With a schema, json means json-schema, unless the registry may be for the output alone."""
    if format != "json":
        return format
    if settings.schema_file:
        return "json-schema"
    if settings.schema_registry and settings.output_format != "avro":
        return "json-schema"
    return format


def _why_no_object(codec: Codec, value: bytes, body: Any, fault: str | None) -> str:
    number = schema_id(value)
    if number is not None and not codec.uses_schemas:
        return (
            f"the value is in Schema Registry's framing, with the schema id {number}: "
            "give --schema-registry, and --format avro, protobuf or json-schema"
        )
    return fault or f"the record is {kind_of(body)}, not an object"
