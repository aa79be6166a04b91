"""What every codec offers."""

from collections.abc import Sequence
from typing import Any

from stream_sfm.errors import RecordError


class Codec:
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
