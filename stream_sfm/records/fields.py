"""The fields that a model reads, and a record's values of them packed into one string.

As one string, a record of any shape waits for its label, is shuffled and is stored like a text. The
marks between the values are noncharacters, which Unicode sets aside for such inner use.
"""

import base64
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.support.compiled import Array

NEXT_TEXT, END_OF_TEXTS = "\ufdd0", "\ufdd1"
MAX_FIELDS = 1000
_BETWEEN_TEXTS = f" {NEXT_TEXT} "
_NO_MARKS = str.maketrans(NEXT_TEXT + END_OF_TEXTS, "\ufffd\ufffd")


class Values(NamedTuple):
    text: str  # all the texts, with NEXT_TEXT between them
    numbers: list[float]  # NaN where one is missing
    vectors: list[Array]  # float32; empty where one is missing


@dataclass(frozen=True)
class Fields:
    """Names of fields or columns. With none, a record is one text from wherever its source has it.

    >>> fields = Fields(("subject", "body"), numbers=("priority",))
    >>> fields.unpack(fields.pack(["Refund", None], [2.0])).numbers
    [2.0]
    """

    texts: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    vectors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for kind, names in vars(self).items():
            if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
                raise StreamSFMError(f"{kind} must be names of fields, not {names!r:.60}")
            if len(set(names)) < len(names) or len(names) > MAX_FIELDS:
                raise StreamSFMError(f"{kind} must name each field once, and {MAX_FIELDS} at most")
            object.__setattr__(self, kind, tuple(names))

    @property
    def plain(self) -> bool:
        """Whether a record is just its one text, with nothing packed."""
        return len(self.texts) < 2 and not self.numbers and not self.vectors

    def __str__(self) -> str:
        named = [f"{kind} {', '.join(names)}" for kind, names in vars(self).items() if names]
        return "; ".join(named) or "one text"

    def pack(
        self,
        texts: Sequence[str | None],
        numbers: Sequence[float | None] = (),
        vectors: Sequence[Array | None] = (),
    ) -> str:
        """From checked values in the order of the names, with None for any that is missing."""
        if self.plain:
            return texts[0] or ""
        values = [*map(_spelled_number, numbers), *map(_spelled_vector, vectors)]
        return _joined(_BETWEEN_TEXTS.join(map(_unmarked, texts)), values)

    def pack_all(self, columns: Sequence[Sequence[Any]]) -> list[str]:
        """As `pack` for each row, from a column for each name. Not for one plain text."""
        count, first_vector = len(self.texts), len(self.texts) + len(self.numbers)
        texts = [map(_unmarked, column) for column in columns[:count] or [[""] * len(columns[0])]]
        packed = map(_BETWEEN_TEXTS.join, zip(*texts, strict=True))
        values = [map(_spelled_number, column) for column in columns[count:first_vector]]
        values += [map(_spelled_vector, column) for column in columns[first_vector:]]
        return list(map(_joined, packed, zip(*values, strict=True)) if values else packed)

    def unpack(self, packed: str) -> Values:
        texts, numbers, vectors = self.unpack_all([packed])
        return Values(texts[0], numbers[0].tolist(), [column[0] for column in vectors])

    def unpack_all(self, packed: Sequence[str]) -> tuple[list[str], Array, list[list[Array]]]:
        """The texts, a row of numbers for each record, and a column for each vector field."""
        first, count = len(self.numbers), len(self.numbers) + len(self.vectors)
        parts, blank = [one.partition(END_OF_TEXTS) for one in packed], [""] * count
        rows = [rest.split(",") if rest else blank for _, _, rest in parts]
        with contextlib.suppress(ValueError):
            if {count}.issuperset(map(len, rows)):
                numbers = [float(value or "nan") for row in rows for value in row[:first]]
                vectors = [[_read_vector(row[i]) for row in rows] for i in range(first, count)]
                table = np.array(numbers, np.float64).reshape(len(rows), first)
                return [part[0] for part in parts], table, vectors
        raise RecordError(f"the record does not have the model's fields ({self})")

    def readable(self, packed: str) -> str:
        """The record's texts for people to read. Each symbol keeps its place."""
        return packed if self.plain else packed.partition(END_OF_TEXTS)[0].replace(NEXT_TEXT, "|")


def _unmarked(text: str | None) -> str:
    text = (text or "").strip()
    return text.translate(_NO_MARKS) if NEXT_TEXT in text or END_OF_TEXTS in text else text


def _spelled_number(number: float | None) -> str:
    return "" if number is None else repr(float(number))


def _spelled_vector(vector: Array | None) -> str:
    return "" if vector is None else base64.b64encode(np.asarray(vector, "<f4").tobytes()).decode()


def _read_vector(spelled: str) -> Array:
    vector = np.frombuffer(base64.b64decode(spelled), "<f4")
    if not np.isfinite(vector).all():
        raise ValueError
    return vector


def _joined(texts: str, values: Sequence[str]) -> str:
    return f"{texts}{END_OF_TEXTS}{','.join(values)}" if any(values) else texts
