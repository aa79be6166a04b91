"""What a model reads of its records: their texts, numbers and vectors, by record or by column."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from stream_sfm.support.compiled import Array

NO_VECTOR = np.empty(0, np.float32)


class FieldValues(NamedTuple):
    """One record with number or vector fields. Its values are bytes, so that it can be a key."""

    text: str  # all its texts, joined
    numbers: bytes  # a float64 for each field; NaN where one is missing
    vectors: tuple[bytes, ...]  # float32s for each field; none where one is missing


# A bare text is a record whose numbers and vectors, if the model has any, are all missing.
Record = str | FieldValues


def text_of(record: Record) -> str:
    """A record's texts, joined."""
    return record if isinstance(record, str) else record.text


@dataclass(slots=True, eq=False)
class Columns(Sequence[Record]):
    """Many records as a column for each field. No object is made for one until it is asked for."""

    texts: Sequence[str]
    numbers: Array  # float64, by record and field; NaN where one is missing
    vectors: tuple[Sequence[Array], ...] = ()  # float32, by field and record

    @classmethod
    def of(cls, records: Sequence[Record], number_fields: int, vector_fields: int) -> "Columns":
        """The columns of any sequence of records."""
        if isinstance(records, Columns):
            return records
        if not number_fields and not vector_fields:
            texts: Any = records
            return cls(texts, np.empty((len(records), 0)))
        no_numbers = np.full(number_fields, np.nan).tobytes()
        no_vectors = (b"",) * vector_fields
        rows = [
            record if isinstance(record, FieldValues) else (record, no_numbers, no_vectors)
            for record in records
        ]
        numbers = np.frombuffer(bytearray().join(row[1] for row in rows))
        vectors = tuple(
            [np.frombuffer(row[2][field], np.float32) for row in rows]
            for field in range(vector_fields)
        )
        return cls([row[0] for row in rows], numbers.reshape(len(rows), number_fields), vectors)

    @property
    def has_values(self) -> bool:
        """Whether there is any number field or vector field."""
        return bool(self.numbers.shape[1] or self.vectors)

    @property
    def size(self) -> int:
        """The symbols of the texts and the bytes of the values, together."""
        vector_bytes = sum(vector.nbytes for column in self.vectors for vector in column)
        return sum(map(len, self.texts)) + self.numbers.nbytes + vector_bytes

    def __len__(self) -> int:
        return len(self.texts)

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> "Columns": ...
    def __getitem__(self, index: int | slice) -> "Record | Columns":
        if isinstance(index, slice):
            vectors = tuple(column[index] for column in self.vectors)
            return Columns(self.texts[index], self.numbers[index], vectors)
        if not self.has_values:
            return self.texts[index]
        vector_bytes = tuple([column[index].tobytes() for column in self.vectors])
        return FieldValues(self.texts[index], self.numbers[index].tobytes(), vector_bytes)

    def __iter__(self) -> Iterator[Record]:
        if not self.has_values:
            return iter(self.texts)
        return map(self.__getitem__, range(len(self)))

    def as_keys(self) -> Iterator[Hashable]:
        """A key for each record, equal for equal records. It is quicker to make than the record."""
        number_bits = self.numbers.view(np.int64).T.tolist()
        vector_bytes = [map(np.ndarray.tobytes, column) for column in self.vectors]
        return zip(self.texts, *number_bits, *vector_bytes, strict=True)

    def take(self, rows: Sequence[int]) -> "Columns":
        """The records at `rows`, in any order."""
        texts = [self.texts[row] for row in rows]
        vectors = tuple([column[row] for row in rows] for column in self.vectors)
        return Columns(texts, self.numbers[np.asarray(rows, np.int64)], vectors)
