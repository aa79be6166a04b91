"""Which class a label means, however it is spelled, and whether there is room for a new one."""

import math
from collections.abc import Iterable
from functools import lru_cache

from stream_sfm.errors import RecordError
from stream_sfm.records.block import Label
from stream_sfm.records.canonical import canonical
from stream_sfm.records.values import label_spelling

_BOOLEAN_SPELLINGS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}


class Classes:
    """A model's classes, and those that it is about to get. Each keeps its first spelling.

    >>> classes = Classes([True, 1, "False"])
    >>> [classes.find(label) for label in ("True", "1.0", False, "spam")]
    [True, 1, 'False', None]
    """

    def __init__(self, classes: Iterable[Label] = (), limit: float = math.inf) -> None:
        self.limit = limit
        self.all = list(classes)
        self._by_spelling: dict[str, Label] = {}
        for label in reversed(self.all):
            self._by_spelling[_meaning(label)] = label
        # Older models may have two classes of one meaning. Each still gets its own spelling.
        for label in reversed(self.all):
            self._by_spelling[canonical(label)] = label

    def find(self, label: Label) -> Label | None:
        """The class that the label means, or None if it would be a new one."""
        found = self._by_spelling.get(canonical(label))
        if found is not None:
            return found
        return self._by_spelling.get(_meaning(label))

    def allows(self, label: Label | None) -> bool:
        """Whether the label has a class already, or there is room for one."""
        if label is None or len(self.all) < self.limit:
            return True
        return self.find(label) is not None

    def add(self, label: Label | None) -> None:
        """Make a class of the label unless it has one. A RecordError if there is no room."""
        if label is None or label in self._by_spelling or self.find(label) is not None:
            return
        if not self.allows(label):
            raise RecordError(self.reason(label))
        self.append(label)

    def append(self, label: Label) -> None:
        """Make a new class of the label, with no check."""
        self.all.append(label)
        self._by_spelling[_meaning(label)] = label
        self._by_spelling[canonical(label)] = label

    def reason(self, label: Label | None) -> str:
        """What to tell a user whose label there is no room for."""
        max_classes = int(self.limit)
        return (
            f"the label {label!r:.60} would be class number {max_classes + 1:,}, more than "
            f"max_classes ({max_classes:,}); are the labels taken from the right column?"
        )


@lru_cache(maxsize=4096, typed=True)
def _meaning(label: Label) -> str:
    """What all spellings of one class have in common."""
    spelling = label_spelling(canonical(label).strip())
    return _BOOLEAN_SPELLINGS.get(spelling, spelling)
