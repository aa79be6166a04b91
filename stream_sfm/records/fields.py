"""The fields that a model reads, and a record's values of them packed into one string.

As one string, a record of any shape waits for its label, is shuffled and is stored like a text. The
marks between the values are noncharacters, which Unicode sets aside for such inner use.
"""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.support.compiled import Array

NEXT_TEXT, END_OF_TEXTS = "\ufdd0", "\ufdd1"
MAX_FIELDS = 1000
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
        packed = f" {NEXT_TEXT} ".join(map(_unmarked, texts))
        values = ["" if number is None else repr(float(number)) for number in numbers]
        for vector in vectors:
            raw = b"" if vector is None else np.asarray(vector, "<f4").tobytes()
            values.append(base64.b64encode(raw).decode())
        return f"{packed}{END_OF_TEXTS}{','.join(values)}" if any(values) else packed

    def unpack(self, packed: str) -> Values:
        text, _, rest = packed.partition(END_OF_TEXTS)
        first, count = len(self.numbers), len(self.numbers) + len(self.vectors)
        values = rest.split(",") if rest else [""] * count
        try:
            numbers = [float(value) if value else math.nan for value in values[:first]]
            vectors = [np.frombuffer(base64.b64decode(value), "<f4") for value in values[first:]]
            if len(values) == count and all(np.isfinite(vector).all() for vector in vectors):
                return Values(text, numbers, vectors)
        except ValueError:
            pass
        raise RecordError(f"the record does not have the model's fields ({self})")

    def readable(self, packed: str) -> str:
        """The record's texts for people to read. Each symbol keeps its place."""
        return packed if self.plain else packed.partition(END_OF_TEXTS)[0].replace(NEXT_TEXT, "|")


def _unmarked(text: str | None) -> str:
    text = (text or "").strip()
    return text.translate(_NO_MARKS) if NEXT_TEXT in text or END_OF_TEXTS in text else text
