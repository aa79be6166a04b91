"""What every codec offers."""

from collections.abc import Sequence
from typing import Any

from stream_sfm.errors import RecordError
from stream_sfm.records.settings import SchemaSettings

FRAME_BYTES = 5


def schema_id(data: bytes) -> int | None:
    """The id in a value that starts as Schema Registry's framing does."""
    is_framed = len(data) >= FRAME_BYTES and data[0] == 0
    return int.from_bytes(data[1:FRAME_BYTES]) if is_framed else None


class Codec:
    has_bare_strings = False  # a value that is a string is the text, or on a label topic the label
    uses_schemas = False

    def __init__(self, settings: SchemaSettings | None = None) -> None:
        self.settings = settings or SchemaSettings()

    def decode(self, data: Any) -> Any:
        """One record's bytes as dicts, lists and scalars. A RecordError says why they are none."""
        raise NotImplementedError

    def decode_many(self, records: Sequence[Any], faults: dict[int, str]) -> list[Any]:
        """A record that is None stays so. One that is bad becomes None, and gets a fault."""
        values: list[Any] = [None] * len(records)
        for row, data in enumerate(records):
            try:
                values[row] = None if data is None else self.decode(data)
            except RecordError as error:
                faults.setdefault(row, str(error))
        return values
