"""Labels from a second file, looked up by id. The index is on disk, so the file may be any size."""

import sqlite3
from collections.abc import Iterable
from dataclasses import replace
from itertools import repeat

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.block import Block, Label, RecordId
from stream_sfm.records.canonical import canonical


class LabelFile:
    """An index of labels. The first of an id counts, and it labels every record with that id."""

    def __init__(self, blocks: Iterable[Block], *, timed: bool) -> None:
        """With `timed`, the labels' own times are kept, if the file has any."""
        self.has_times = False
        self._rows = 0
        self._index = sqlite3.connect("")  # a temporary file that goes when it is closed
        try:
            self._index.execute(
                "CREATE TABLE labels (id BLOB PRIMARY KEY, label BLOB, time REAL, used INT)"
                " WITHOUT ROWID"
            )
            for block in blocks:
                self._add(block if timed else replace(block, times=None))
        except sqlite3.OperationalError as error:
            raise StreamSFMError(f"cannot index the labels in a temporary file: {error}") from None

    def _add(self, block: Block) -> None:
        if block.times is not None:
            self.has_times = True
        times = repeat(None) if block.times is None else map(float, block.times)
        rows = [
            (_stored(record_id), _stored(label), time)
            for record_id, label, time in zip(block.ids, block.labels, times, strict=False)
            if record_id is not None and label is not None
        ]
        self._rows += len(rows)
        self._index.executemany("INSERT OR IGNORE INTO labels VALUES (?, ?, ?, 0)", rows)

    def attach(self, block: Block) -> tuple[Block, list[float | None]]:
        """The block with this file's labels in place of its own, and the time of each."""
        keys = [(None if one is None else _stored(one),) for one in block.ids]
        query = "SELECT label, time FROM labels WHERE id = ?"
        found = [self._index.execute(query, key).fetchone() or (None, None) for key in keys]
        self._index.executemany("UPDATE labels SET used = 1 WHERE id = ?", keys)
        labels = [label and label.decode("utf-8", "surrogatepass") for label, _ in found]
        times = [time for _, time in found]
        return replace(block, labels=labels), times

    def counters(self) -> dict[str, int]:
        """How many labels were of no use, by the reason."""
        ids, used = self._index.execute("SELECT count(*), total(used) FROM labels").fetchone()
        return {"unmatched_labels": ids - int(used), "repeated_labels": self._rows - ids}

    def close(self) -> None:
        self._index.close()


def _stored(value: RecordId | Label) -> bytes:
    """An id or a label as bytes, since SQLite's own text refuses lone surrogates."""
    return canonical(value).encode("utf-8", "surrogatepass")
