"""Warnings about input that a model can take, but that is probably a mistake."""

import inspect
import operator
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from stream_sfm.errors import RecordError
from stream_sfm.records.tags import Tags

WATCHED_RECORDS = 200  # the first ones; after those, learning pays nothing for the watch
_LEAST_EVIDENCE = 20  # records
_LABEL_NAMES = {"label", "labels", "target", "class", "category", "y", "tags", "sentiment"}
_FEWEST_SWITCHES = 10  # expected; with fewer, long runs are no surprise
_MOST_COUNTED = 10_000
_LIBRARIES = ("stream_sfm.", "river.", "sklearn.")


class Cautions:
    """Each is given once. `names` are the fields that the model reads, if it names any."""

    def __init__(self, names: Sequence[str]) -> None:
        self.watching = True
        self._names, self._unmet, self._records = names, list(names), 0
        self._given: set[str] = set()
        self._pairs: dict[Any, Counter[tuple[str, str]]] = {}  # of a field's value and the label
        self._counts: Counter[Hashable] = Counter()  # of the labels in all batches
        self._switches = 0
        self._last: Hashable = None

    def once(self, kind: str, message: str) -> None:
        if kind not in self._given:
            frame, level = inspect.currentframe(), 1
            while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
                frame, level = frame.f_back, level + 1
            warnings.warn(message, UserWarning, stacklevel=level)  # at the caller's own line
            self._given.add(kind)

    def watch(self, x: Any, label: Any, place: str = "") -> None:
        """Look for the label among the fields that are read, and for a name that never comes."""
        if isinstance(x, Mapping):
            read = [name for name in self._names if name in x] if self._names else list(x)
            if len(read) > 1 and (self._names or "text" not in x):
                for name in read:
                    self._compare(name, _spelled(x[name]), _spelled(label), place)
            self._unmet = [name for name in self._unmet if name not in x]
        else:
            self._unmet = []
        self._records += 1
        if self._records >= WATCHED_RECORDS and self.watching:
            self.watching = False
            self.lacking(self._unmet, "The first records have")

    def lacking(self, names: Sequence[str], subject: str) -> None:
        if names and len(self._names) > 1:
            self.once(
                "lacking",
                f"{subject} no field {', '.join(map(repr, names))}, which therefore counts as "
                "missing. Check the names in on=, numbers= and vectors=.",
            )

    def _compare(self, name: Any, value: str, label: str, place: str) -> None:
        cure = "Name the fields to read with on=, and leave that one out"
        lowered = str(name).lower()
        if value == label and lowered in ("label", "labels") and not self._names:
            raise RecordError(f"the label is among the fields that get joined, as {name!r}. {cure}")
        pairs = self._pairs.setdefault(name, Counter())
        pairs[value, label] += 1
        named = value == label and lowered in _LABEL_NAMES and value[:1].isalpha()
        if named or (self._records % 10 == 9 and _one_to_one(pairs)):
            self.once("leak", f"{place}The field {name!r} seems to give the label away. {cure}.")

    def check_order(self, labels: Sequence[Any]) -> None:
        """Classes and tags may also be sorted across batches, as with one call for each class."""
        if labels and isinstance(labels[0], float):
            in_order = any(all(map(f, labels, labels[1:])) for f in (operator.le, operator.ge))
            is_sorted = in_order and len(labels) >= _LEAST_EVIDENCE and labels[0] != labels[-1]
        else:
            labels = [one.present if isinstance(one, Tags) else one for one in labels]
            counts, switches = Counter(labels), sum(map(operator.ne, labels, labels[1:]))
            is_sorted = _is_grouped(counts, switches)
            if labels and len(self._counts) < _MOST_COUNTED:
                self._switches += switches + (bool(self._counts) and labels[0] != self._last)
                self._counts.update(counts)
                self._last = labels[-1]
                is_sorted = is_sorted or _is_grouped(self._counts, self._switches)
        if is_sorted:
            self.once(
                "sorted",
                "The records look sorted by label, so the model will favour the labels that came "
                "last. Shuffle them first, as with DataFrame.sample(frac=1), or use `fit` of "
                "stream_sfm.sklearn, which shuffles.",
            )


def _spelled(value: Any) -> str:
    """Alike for 1, 1.0 and "1", and for any collection of the same tags. Long values are cut."""
    if isinstance(value, Tags):
        value = value.present
    elif isinstance(value, Mapping):
        value = [tag for tag, present in value.items() if present is True]
    if isinstance(value, list | tuple | set | frozenset):
        return ",".join(sorted(map(str, value)))[:100].lower()
    if getattr(value, "ndim", 0):  # a vector, which is slow to spell
        return ""
    return str(value)[:100].strip().lower().removesuffix(".0")


def _one_to_one(pairs: Counter[tuple[str, str]]) -> bool:
    """Whether the values are the labels, or other names for them, too often for chance."""
    records = pairs.total()
    if records < _LEAST_EVIDENCE or records - max(pairs.values()) < 4:
        return False
    if all(value == label for value, label in pairs):
        return True
    values, labels = map(set, zip(*pairs, strict=True))
    return len(values) == len(labels) == len(pairs) <= records / 3


def _is_grouped(counts: Counter[Hashable], switches: int) -> bool:
    """Whether the label changes far less often than it would in a random order."""
    total = counts.total()
    expected = total - sum(count * count for count in counts.values()) / max(total, 1)
    share = 0.5 if switches < len(counts) else 0.1
    return expected >= _FEWEST_SWITCHES and switches <= share * expected
