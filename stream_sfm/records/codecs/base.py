"""What every codec offers, and Confluent's framing: a zero byte and a schema's id."""

from collections.abc import Sequence
from typing import Any, Self

from stream_sfm.errors import RecordError
from stream_sfm.records.settings import SchemaSettings

FRAME_BYTES = 5
LIKELY_IDS = 1 << 24  # registries count their schemas from 1, or from 100,001


def schema_id(data: bytes) -> int | None:
    """The id in a value that starts as Schema Registry's framing does."""
    is_framed = len(data) >= FRAME_BYTES and data[0] == 0
    return int.from_bytes(data[1:FRAME_BYTES]) if is_framed else None


def frame(number: int) -> bytes:
    """The bytes that go before a value whose schema has this id."""
    return number.to_bytes(FRAME_BYTES)


class Codec:
    """Turns the bytes of one format into dicts, lists and scalars."""

    has_bare_strings = False  # a value that is a string is the text, or on a label topic the label
    uses_schemas = False

    def __init__(self, settings: SchemaSettings | None = None) -> None:
        self.settings = settings or SchemaSettings()
        # What each field met so far reads as when it is unset, if it cannot tell that. By name.
        self.implicit_defaults: dict[str, Any] = {}

    def for_subject(self, subject: str) -> Self:
        """A codec for the values whose schemas a registry keeps under this subject."""
        return self

    def decode(self, data: Any) -> Any:
        """Decode one value, or raise a RecordError that says why it is not in this format."""
        raise NotImplementedError

    def decode_many(self, records: Sequence[Any], faults: dict[int, str]) -> list[Any]:
        """Decode several values. None stays None; a bad value becomes None and gets a fault."""
        values: list[Any] = [None] * len(records)
        for row, data in enumerate(records):
            if data is None:
                continue
            try:
                values[row] = self.decode(data)
            except RecordError as error:
                faults.setdefault(row, str(error))
        return values
