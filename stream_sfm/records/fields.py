"""The fields that a model reads, and a record's values of them.

A record's texts are joined, with a mark between them. To be stored, a record is packed into one
string. The marks are noncharacters, which Unicode sets aside for such inner use.
"""

import base64
import math
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.columns import Columns, FieldValues, Record, text_of
from stream_sfm.support.compiled import Array

NEXT_TEXT = "\ufdd0"
END_OF_TEXTS = "\ufdd1"
MAX_FIELDS = 1000
_BETWEEN_TEXTS = f" {NEXT_TEXT} "
_NO_MARKS = str.maketrans(NEXT_TEXT + END_OF_TEXTS, "\ufffd\ufffd")


@dataclass(frozen=True)
class Fields:
    """Names of fields or columns. With none, a record is one text from wherever its source has it.

    >>> fields = Fields(("subject", "body"), numbers=("priority",))
    >>> fields.by_name(fields.record(["Refund", None], [2.0]))
    {'subject': 'Refund', 'body': '', 'priority': 2.0}
    """

    texts: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    vectors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for kind, names in self.by_kind().items():
            is_list = isinstance(names, list | tuple)
            if not is_list or not all(isinstance(name, str) for name in names):
                raise StreamSFMError(f"{kind} must be names of fields, not {names!r:.60}")
            if len(set(names)) < len(names) or len(names) > MAX_FIELDS:
                raise StreamSFMError(f"{kind} must name each field once, and {MAX_FIELDS} at most")
            object.__setattr__(self, kind, tuple(names))

    def by_kind(self) -> dict[str, tuple[str, ...]]:
        """The names of the `texts`, the `numbers` and the `vectors`, under those keys."""
        return {"texts": self.texts, "numbers": self.numbers, "vectors": self.vectors}

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the fields."""
        return self.texts + self.numbers + self.vectors

    def has_names_of(self, other: "Fields") -> bool:
        """Whether both have the same names of each kind, in whatever order."""
        others = other.by_kind()
        return all(set(names) == set(others[kind]) for kind, names in self.by_kind().items())

    @property
    def plain(self) -> bool:
        """Whether a record is just one text."""
        return len(self.texts) < 2 and not self.numbers and not self.vectors

    def __str__(self) -> str:
        named = [f"{kind} {', '.join(names)}" for kind, names in self.by_kind().items() if names]
        return "; ".join(named) or "one text"

    def record(
        self,
        texts: Sequence[str | None],
        numbers: Sequence[float | None] = (),
        vectors: Sequence[Array | None] = (),
    ) -> Record:
        """A record from checked values in the order of the names. None is a missing value."""
        if self.plain:
            return texts[0] or ""
        text = _BETWEEN_TEXTS.join(map(_unmarked, texts))
        if not self.numbers and not self.vectors:
            return text
        floats = [math.nan if number is None else number for number in numbers]
        vector_bytes = [b"" if one is None else np.asarray(one, "f4").tobytes() for one in vectors]
        return FieldValues(text, struct.pack(f"{len(floats)}d", *floats), tuple(vector_bytes))

    def columns(self, records: Sequence[Record]) -> Columns:
        """The records as a column for each field."""
        return Columns.of(records, len(self.numbers), len(self.vectors))

    def by_name(self, record: Record) -> dict[str, Any]:
        """A record's values by field. A missing text is empty, and any other is left out."""
        texts = map(str.strip, text_of(record).split(NEXT_TEXT))
        values: dict[str, Any] = dict(zip(self.texts, texts, strict=False))
        if isinstance(record, str):
            return values
        for name, vector in zip(self.vectors, record.vectors, strict=True):
            if vector:
                values[name] = np.frombuffer(vector, np.float32)
        for name, number in zip(self.numbers, _numbers_of(record), strict=True):
            if not math.isnan(number):
                values[name] = number
        return values

    def readable(self, record: Record) -> str:
        """The record's texts for people to read. Each symbol keeps its place."""
        text = text_of(record)
        return text if self.plain else text.replace(NEXT_TEXT, "|")

    def unpack(self, stored: str) -> Record:
        """The record that `pack` stored. A RecordError if it has other fields than these."""
        if self.plain:
            return stored
        text, _, spelled = stored.partition(END_OF_TEXTS)
        if not spelled:
            return text
        values = spelled.split(",")
        first_vector = len(self.numbers)
        try:
            if len(values) != first_vector + len(self.vectors):
                raise ValueError
            numbers = [float(value or "nan") for value in values[:first_vector]]
            vectors = tuple(map(_read_vector, values[first_vector:]))
        except ValueError:
            raise RecordError(f"the record does not have the model's fields ({self})") from None
        return FieldValues(text, struct.pack(f"{len(numbers)}d", *numbers), vectors)


def pack(record: Record) -> str:
    """A record as the one string in which it is stored. docs/formats.md gives the layout."""
    if isinstance(record, str):
        return record
    values = ["" if math.isnan(number) else repr(number) for number in _numbers_of(record)]
    values += [base64.b64encode(vector).decode() for vector in record.vectors]
    if not any(values):
        return record.text
    return f"{record.text}{END_OF_TEXTS}{','.join(values)}"


def joined_texts(columns: Sequence[Sequence[str | None]]) -> list[str]:
    """Each record's texts as one string, from a column for each text field."""
    unmarked = map(_unmarked_column, columns)
    return list(map(_BETWEEN_TEXTS.join, zip(*unmarked, strict=True)))


def _unmarked_column(texts: Sequence[Any]) -> Iterable[str]:
    with suppress(TypeError):  # all at once is quicker, if none is missing
        whole = "".join(texts)
        if NEXT_TEXT not in whole and END_OF_TEXTS not in whole:
            return map(str.strip, texts)
    return map(_unmarked, texts)


def _unmarked(text: str | None) -> str:
    """A user's text must not pass for two."""
    text = (text or "").strip()
    if NEXT_TEXT in text or END_OF_TEXTS in text:
        return text.translate(_NO_MARKS)
    return text


def _numbers_of(record: FieldValues) -> list[float]:
    return list(memoryview(record.numbers).cast("d"))


def _read_vector(spelled: str) -> bytes:
    vector = base64.b64decode(spelled)
    if not np.isfinite(np.frombuffer(vector, np.float32)).all():
        raise ValueError
    return vector
