"""Values with a schema. Confluent's framing puts a zero byte and the schema's id before each."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.codecs.base import FRAME_BYTES, Codec, schema_id
from stream_sfm.records.registry import Registry, Schema
from stream_sfm.records.settings import SchemaSettings
from stream_sfm.support.terminal import printable

Reader = Callable[[bytes, int], Any]  # takes a value, and where its content starts
_FORMATS = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json-schema"}
_MAX_CACHED = 1000
_LIKELY_IDS = 1 << 24


class FramedCodec(Codec):
    kind: str  # as the registry names it
    query = ""  # added to the requests for schemas
    uses_schemas = True

    def __init__(self, settings: SchemaSettings) -> None:
        super().__init__(settings)
        self._registry = Registry(settings) if settings.schema_registry else None
        self._readers: dict[bytes, Reader] = {}
        self._local: Reader | None = None
        if path := settings.schema_file:
            self._local = self._built(f"schema_file {path}", lambda: self.file_reader(Path(path)))
        elif not self._registry:
            raise StreamSFMError(f"{_FORMATS[self.kind]} needs schema_registry or schema_file")

    def reader(self, schema: Schema) -> Reader:
        """The reader raises a RecordError for a value that does not fit."""
        raise NotImplementedError

    def file_reader(self, path: Path) -> Reader:
        return self.reader(Schema(self.kind, path.read_text("utf-8-sig")))

    def unframed(self, data: bytes) -> Any:
        raise RecordError("the value is not in Schema Registry's framing (0 and a schema id)")

    def decode(self, data: bytes) -> Any:
        if read := self._readers.get(data[:FRAME_BYTES]):
            return read(data, FRAME_BYTES)
        number = schema_id(data)
        if number is not None and self._registry:
            return self._fetch(self._registry, number, data[:FRAME_BYTES])(data, FRAME_BYTES)
        if self._local is None:
            return self.unframed(data)
        if number is None:
            return self._local(data, 0)
        # Bare Avro may start with a zero too, but is unlikely to fit when read from the wrong byte.
        first, second = (FRAME_BYTES, 0) if number < _LIKELY_IDS else (0, FRAME_BYTES)
        try:
            return self._local(data, first)
        except RecordError:
            with suppress(RecordError):
                return self._local(data, second)
            raise

    def _fetch(self, registry: Registry, number: int, frame: bytes) -> Reader:
        if len(self._readers) >= _MAX_CACHED:
            del self._readers[next(iter(self._readers))]
        schema = registry.schema(number, self.query)

        def refuse(data: bytes, start: int) -> None:
            format = _FORMATS.get(schema.kind) or printable(schema.kind, 40)
            raise RecordError(f"the value's schema, id {number}, needs --format {format}")

        fits = schema.kind == self.kind
        read = self._built(f"schema {number}", lambda: self.reader(schema)) if fits else refuse
        self._readers[frame] = read
        return read

    def _built(self, place: str, build: Callable[[], Reader]) -> Reader:
        """A schema that cannot be used is no fault of its records, so it stops the reading."""
        try:
            return build()
        except Exception as error:  # each library has errors of its own, and lets others through
            cause = printable(getattr(error, "strerror", None) or error, 300)
            raise StreamSFMError(
                f"{place} cannot be used for {_FORMATS[self.kind]}: {cause or type(error).__name__}"
            ) from None


def misfit(cause: object) -> RecordError:
    return RecordError(f"the value does not fit its schema: {printable(cause, 200)}")
