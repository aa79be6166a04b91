"""The distinct records that can be labelled, in a temporary database on disk.

They are kept in the order of their digests. That order is random, whatever the source's was.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from typing import Any, NamedTuple

from stream_sfm.model.model import Model
from stream_sfm.records.block import RecordId
from stream_sfm.records.canonical import canonical
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields, pack

DIGESTS = 1 << 63
MAX_RECORD_SYMBOLS = 1_000_000
_VECTOR_ITEM_BYTES = 4
_CACHE_KB = 64 << 10
_LARGEST_EXACT_ID = 1 << 53  # a browser would round a larger number

_SCHEMA = f"""
PRAGMA journal_mode = OFF;
PRAGMA cache_size = -{_CACHE_KB};
CREATE TABLE records (
    digest INTEGER PRIMARY KEY,
    id NOT NULL,
    packed TEXT NOT NULL,
    label TEXT,
    arrival INTEGER NOT NULL
);
"""


class Candidate(NamedTuple):
    """A record that can be offered for labelling."""

    digest: int  # equal for equal records
    id: RecordId
    record: Record
    size: int


def storable(record: Record) -> str:
    """A record packed into one string that any text file can hold."""
    packed = pack(record).strip().replace("\0", "\ufffd")
    return packed if packed.isascii() else packed.encode(errors="replace").decode()


def digest_of(packed: str) -> int:
    """A number below DIGESTS for a record from `storable`."""
    return int.from_bytes(blake2b(packed.encode(), digest_size=8).digest()) >> 1


def safe_id(record_id: RecordId) -> RecordId:
    """An id that survives a trip through a browser."""
    is_huge = isinstance(record_id, int) and abs(record_id) > _LARGEST_EXACT_ID
    return str(record_id) if is_huge else record_id


class RecordCheck:
    """Keeps out of a pool what the model would refuse, and what is too long to show."""

    def __init__(self, model: Model) -> None:
        self._most_symbols = min(MAX_RECORD_SYMBOLS, model.settings.max_length)
        self._vector_lengths = list(model.vector_lengths)  # 0 until a field's first vector

    def fault(self, record: Record, packed: str) -> str | None:
        """Why a record cannot be labelled, if it cannot."""
        if len(packed) > self._most_symbols:
            return f"label takes records of up to {self._most_symbols:,} symbols"
        if isinstance(record, str):
            return None
        for field, vector in enumerate(record.vectors):
            length = len(vector) // _VECTOR_ITEM_BYTES
            expected = self._vector_lengths[field] or length
            if length not in (0, expected):
                return f"a vector has {length:,} numbers, but {expected:,} in earlier records"
            self._vector_lengths[field] = expected
        return None


class Pool:
    """Records by digest. The system deletes the database however the process ends."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        self._arrivals = 0

    def close(self) -> None:
        self._database.close()

    def add(self, rows: Iterable[tuple[RecordId, str, str | None]]) -> None:
        """Add ids, records from `storable`, and labels. Equal records keep their first label."""
        values = []
        for record_id, packed, label in rows:
            self._arrivals += 1
            values.append((digest_of(packed), safe_id(record_id), packed, label, self._arrivals))
        self._database.executemany(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?) ON CONFLICT DO "
            "UPDATE SET label = excluded.label WHERE label IS NULL AND excluded.label IS NOT NULL",
            values,
        )

    def index(self) -> None:
        """Prepare for look-ups. An id that several records share gains each one's row number."""
        self._database.executescript(
            """
            CREATE INDEX by_id ON records (id);
            CREATE INDEX unlabelled ON records (digest) WHERE label IS NULL;
            UPDATE records SET id = id || '#' || arrival
                WHERE id IN (SELECT id FROM records GROUP BY id HAVING count(*) > 1);
            """
        )

    def count_unlabelled(self) -> int:
        rows = self._database.execute("SELECT count(*) FROM records WHERE label IS NULL")
        return int(rows.fetchone()[0])

    def is_unlabelled(self, digest: int) -> bool:
        query = "SELECT 1 FROM records WHERE digest = ? AND label IS NULL"
        return self._database.execute(query, [digest]).fetchone() is not None

    def unlabelled_from(self, digest: int, before: int = DIGESTS) -> Iterator[Candidate]:
        """The records that came with no label, in a span of digests."""
        condition = "digest BETWEEN ? AND ? AND label IS NULL ORDER BY digest"
        rows = self._select(condition, digest, before - 1)
        return (candidate for candidate, _ in rows)

    def labelled(self) -> Iterator[tuple[Candidate, str]]:
        """The records that came with labels, and those labels."""
        return self._select("label IS NOT NULL ORDER BY digest")

    def find(self, record_id: RecordId) -> Candidate | None:
        """The record with this id, whether that is given as a number or as its digits."""
        spelled = canonical(record_id)
        is_number = spelled.removeprefix("-").isdecimal() and len(spelled) < 18
        number = int(spelled) if is_number and str(int(spelled)) == spelled else spelled
        for candidate, _ in self._select("id IN (?, ?, ?)", safe_id(record_id), spelled, number):
            return candidate
        return None

    def remove(self, digests: Iterable[int]) -> None:
        rows = [(digest,) for digest in digests]
        self._database.executemany("DELETE FROM records WHERE digest = ?", rows)

    def _select(self, condition: str, *values: object) -> Iterator[tuple[Candidate, Any]]:
        query = f"SELECT digest, id, packed, label FROM records WHERE {condition}"
        for digest, record_id, packed, label in self._database.execute(query, values):
            yield Candidate(digest, record_id, self._fields.unpack(packed), len(packed)), label
