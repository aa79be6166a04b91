"""Which class a label means, however it is spelled, and whether there is room for a new one."""

import math
from collections.abc import Iterable
from functools import lru_cache

from stream_sfm.errors import RecordError
from stream_sfm.records.block import Label
from stream_sfm.records.canonical import canonical
from stream_sfm.records.values import label_spelling

_TRUTHS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}


class Classes:
    """A model's classes, and those that it is about to get. Each keeps its first spelling.

    >>> classes = Classes([True, 1, "False"])
    >>> [classes.find(label) for label in ("True", "1.0", False, "spam")]
    [True, 1, 'False', None]
    """

    def __init__(self, classes: Iterable[Label] = (), limit: float = math.inf) -> None:
        self.limit = limit
        self.all = list(classes)
        # Older models may have two classes of one meaning. Each still gets its own spelling.
        self._by_spelling = {_meaning(label): label for label in reversed(self.all)}
        self._by_spelling |= {canonical(label): label for label in reversed(self.all)}

    def find(self, label: Label) -> Label | None:
        found = self._by_spelling.get(canonical(label))
        return self._by_spelling.get(_meaning(label)) if found is None else found

    def allows(self, label: Label | None) -> bool:
        return len(self.all) < self.limit or label is None or self.find(label) is not None

    def add(self, label: Label | None) -> None:
        """Make a class of the label unless it has one. A RecordError if there is no room."""
        if label is None or label in self._by_spelling or self.find(label) is not None:
            return
        if not self.allows(label):
            raise RecordError(self.reason(label))
        self.append(label)

    def append(self, label: Label) -> None:
        self.all.append(label)
        self._by_spelling[_meaning(label)] = self._by_spelling[canonical(label)] = label

    def reason(self, label: Label | None) -> str:
        return str(too_many_classes(label, int(self.limit)))


def too_many_classes(label: object, max_classes: int) -> RecordError:
    return RecordError(
        f"the label {label!r:.60} would be class number {max_classes + 1:,}, more than "
        f"max_classes ({max_classes:,}); are the labels taken from the right column?"
    )


@lru_cache(maxsize=4096, typed=True)
def _meaning(label: Label) -> str:
    spelling = label_spelling(canonical(label).strip())
    return _TRUTHS.get(spelling, spelling)
