"""The latest ids that a worker has met."""

from collections.abc import Hashable, Sequence

_GENERATION_SIZE = 50_000


class RecentIds:
    """A set of at least the latest 50,000 ids, and about twice as many at most.

    It holds their hashes, since an id may be long. The older half is forgotten all at once, which
    costs far less than keeping an order.
    """

    def __init__(self) -> None:
        self._newer: set[int] = set()
        self._older: set[int] = set()

    def __contains__(self, record_id: Hashable) -> bool:
        hashed = hash(record_id)
        return hashed in self._newer or hashed in self._older

    def add(self, ids: Sequence[Hashable]) -> int:
        """Add some ids, and return how many of them had been met before."""
        if len(self._newer) >= _GENERATION_SIZE:
            self._older = self._newer
            self._newer = set()
        hashes = set(map(hash, ids))
        new = hashes - self._newer - self._older
        self._newer |= hashes
        return len(ids) - len(new)
