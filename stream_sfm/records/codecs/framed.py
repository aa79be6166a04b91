"""Values with a schema. Confluent's framing puts a zero byte and the schema's id before each."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.codecs.base import FRAME_BYTES, LIKELY_IDS, Codec, schema_id
from stream_sfm.records.registry import Registry, Schema
from stream_sfm.records.settings import SchemaSettings
from stream_sfm.support.terminal import printable

ValueReader = Callable[[bytes, int], Any]  # takes a value, and where its content starts
_FORMAT_OF_KIND = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json-schema"}
_MAX_CACHED_READERS = 1000


class FramedCodec(Codec):
    """The base of codecs that read each value by its schema, from a registry or a file."""

    kind: str  # as the registry names it
    query: ClassVar[dict[str, str]] = {}  # added to the requests for schemas
    uses_schemas = True

    def __init__(self, settings: SchemaSettings) -> None:
        super().__init__(settings)
        self._format = _FORMAT_OF_KIND[self.kind]
        self._registry = Registry(settings, self.query) if settings.schema_registry else None
        self._subject: str | None = None
        self._readers: dict[bytes, ValueReader] = {}  # by frame
        self._file_reader: ValueReader | None = None
        if settings.schema_file:
            build = partial(self.file_reader, Path(settings.schema_file))
            self._file_reader = self._build_reader(f"schema_file {settings.schema_file}", build)
        elif not self._registry:
            raise StreamSFMError(f"{self._format} needs schema_registry or schema_file")

    def reader(self, schema: Schema) -> ValueReader:
        """The reader of this schema's values. It raises a RecordError for one that does not fit."""
        raise NotImplementedError

    def file_reader(self, path: Path) -> ValueReader:
        """The reader for the schema in a file."""
        return self.reader(Schema(self.kind, path.read_text("utf-8-sig")))

    def decode_unframed(self, data: bytes) -> Any:
        """Decode a value that names no schema, when there is no schema file."""
        raise RecordError("the value is not in Schema Registry's framing (0 and a schema id)")

    def for_subject(self, subject: str) -> Self:
        codec = copy.copy(self)
        codec._subject = subject
        codec._readers = {}
        return codec

    def decode(self, data: bytes) -> Any:
        read = self._readers.get(data[:FRAME_BYTES])
        if read:
            return read(data, FRAME_BYTES)
        number = schema_id(data)
        if number is not None and self._registry:
            read = self._fetch_reader(self._registry, number)
            if len(self._readers) >= _MAX_CACHED_READERS:
                oldest = next(iter(self._readers))
                del self._readers[oldest]
            self._readers[data[:FRAME_BYTES]] = read
            return read(data, FRAME_BYTES)
        if self._file_reader is None:
            return self.decode_unframed(data)
        if number is None:
            return self._file_reader(data, 0)
        return _read_framed_or_bare(self._file_reader, data, number)

    def _fetch_reader(self, registry: Registry, number: int) -> ValueReader:
        schema = registry.schema(number, self._subject)
        if schema.kind == self.kind:
            return self._build_reader(f"schema {number}", partial(self.reader, schema))

        def refuse(data: bytes, start: int) -> None:
            format = _FORMAT_OF_KIND.get(schema.kind) or printable(schema.kind, 40)
            raise RecordError(f"the value's schema, id {number}, needs --format {format}")

        return refuse

    def _build_reader(self, place: str, build: Callable[[], ValueReader]) -> ValueReader:
        """Call `build`. A bad schema is no fault of its records, so it stops the reading."""
        try:
            return build()
        except Exception as error:  # each library has errors of its own, and lets others through
            cause = printable(getattr(error, "strerror", None) or error, 300)
            raise StreamSFMError(
                f"{place} cannot be used for {self._format}: {cause or type(error).__name__}"
            ) from None


def _read_framed_or_bare(read: ValueReader, data: bytes, number: int) -> Any:
    """Read a value that looks framed, with this id.

    Bare Avro may start with a zero too, but is unlikely to fit when read from the wrong byte.
    """
    starts = (FRAME_BYTES, 0) if number < LIKELY_IDS else (0, FRAME_BYTES)
    try:
        return read(data, starts[0])
    except RecordError:
        with suppress(RecordError):
            return read(data, starts[1])
        raise


def misfit(cause: object) -> RecordError:
    """The error for a value that does not fit its schema."""
    return RecordError(f"the value does not fit its schema: {printable(cause, 200)}")
