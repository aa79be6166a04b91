"""Warnings about input that a model can take, but that is probably a mistake."""

import inspect
import operator
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from stream_sfm.errors import RecordError
from stream_sfm.records.block import Label
from stream_sfm.records.canonical import canonical
from stream_sfm.records.labels import look_like_measurements
from stream_sfm.records.tags import Tags
from stream_sfm.records.values import read_label, shown

WATCHED_RECORDS = 200  # the first ones; after those, learning pays nothing for the watch
_RECORDS_BETWEEN_CHECKS = 10
_LEAST_EVIDENCE = 20  # records
_LEAST_EXCEPTIONS = 4  # records that differ from the commonest
_COMPARED_SYMBOLS = 100
_LABEL_NAMES = {"label", "labels", "target", "class", "category", "y", "tags", "sentiment"}
_FEWEST_SWITCHES = 10  # expected; with fewer, long runs are no surprise
_MOST_COUNTED = 10_000
_LIBRARIES = ("stream_sfm.", "river.", "sklearn.")
_LEAK_CURE = "Name the fields to read with on=, and leave that one out"

Pairs = Counter[tuple[str, str]]  # how often each value of a field came with each label


def warn(message: str) -> None:
    """Give a UserWarning that points at the caller's own line, outside any library."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)


class InputWarnings:
    """Looks for common mistakes in the input of one estimator, and warns of each kind once.

    `names` are the fields that the model reads, if it names any.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.watching = True  # whether `watch` still wants records
        self._names = names
        self._unseen_names = list(names)
        self._records = 0
        self._kinds_given: set[str] = set()
        self._pairs_by_field: dict[Any, Pairs] = {}
        self._label_order = _LabelOrder()

    def once(self, kind: str, message: str) -> None:
        """Warn, unless a warning of this kind has been given."""
        if kind not in self._kinds_given:
            warn(message)
            self._kinds_given.add(kind)

    def watch(self, x: Any, label: Any, place: str = "") -> None:
        """Look for the label among the fields that are read, and for a name that never comes."""
        if isinstance(x, Mapping):
            read = self._fields_read(x)
            if len(read) > 1:
                for name in read:
                    self._check_leak(name, _comparable(x[name]), _comparable(label), place)
            self._unseen_names = [name for name in self._unseen_names if name not in x]
        else:
            self._unseen_names = []
        self._records += 1
        if self._records >= WATCHED_RECORDS and self.watching:
            self.watching = False
            self.lacking(self._unseen_names, "The first records have")

    def lacking(self, names: Sequence[str], subject: str) -> None:
        """Warn that some of the model's several fields are not in the input."""
        if names and len(self._names) > 1:
            self.once(
                "lacking",
                f"{subject} no field {', '.join(map(repr, names))}, which therefore counts as "
                "missing. Check the names in on=, numbers= and vectors=.",
            )

    def check_order(self, labels: Sequence[Any]) -> None:
        """Warn if a batch, or all batches together, are sorted by label."""
        if self._label_order.looks_sorted(labels):
            self.once(
                "sorted",
                "The records look sorted by label, so the model will learn less from them than "
                "it could. Shuffle them first, as with DataFrame.sample(frac=1), or use `fit` of "
                "stream_sfm.sklearn, which shuffles.",
            )

    def check_new_classes(self, classes: Sequence[Label], first_new: int, records: int) -> None:
        """Hold a model's new classes or tags to what files and topics ask of theirs."""
        new = classes[first_new:]
        for label in new:
            self._check_class(label)
        has_fraction = any(isinstance(label, float) for label in new)
        if has_fraction and look_like_measurements(list(map(canonical, classes)), records):
            self.once(
                "measurements",
                "The labels look like measurements: StringRegressor predicts a number. As it is, "
                "each counts as a class.",
            )

    def _check_class(self, label: Label) -> None:
        """Earlier releases let Python learn any string, so this does not refuse one."""
        try:
            if read_label(label) is not None:
                return
            problem = "it means that the record has no label"
        except RecordError as error:
            problem = f"it is refused: {error}"
        self.once(
            problem,
            f"The label {shown(label)} is learned, but in a file or a topic {problem}.",
        )

    def _fields_read(self, x: Mapping[Any, Any]) -> list[Any]:
        if self._names:
            return [name for name in self._names if name in x]
        return ["text"] if "text" in x else list(x)

    def _check_leak(self, name: Any, value: str, label: str, place: str) -> None:
        """Notice a field that is the label, or another name for it."""
        lowered = str(name).lower()
        if value == label and lowered in ("label", "labels") and not self._names:
            raise RecordError(
                f"the label is among the fields that get joined, as {name!r}. {_LEAK_CURE}"
            )
        pairs = self._pairs_by_field.setdefault(name, Counter())
        pairs[value, label] += 1
        is_obvious = value == label and lowered in _LABEL_NAMES and value[:1].isalpha()
        is_check_due = (self._records + 1) % _RECORDS_BETWEEN_CHECKS == 0
        if is_obvious or (is_check_due and _are_one_to_one(pairs)):
            message = f"{place}The field {name!r} seems to give the label away. {_LEAK_CURE}."
            self.once("leak", message)


class _LabelOrder:
    """Tells whether labels come sorted: in a batch, or across them, as with one call a class."""

    def __init__(self) -> None:
        self._counts: Counter[Hashable] = Counter()  # of the labels in all batches
        self._switches = 0  # how often a label differed from the one before
        self._last: Hashable = None

    def looks_sorted(self, labels: Sequence[Any]) -> bool:
        """Count one more batch, and judge it and the whole."""
        if not labels:
            return False
        if all(isinstance(label, float) for label in labels):
            return _are_sorted_numbers(labels)
        labels = [label.present if isinstance(label, Tags) else label for label in labels]
        counts = Counter(labels)
        switches = list(map(operator.ne, labels, labels[1:])).count(True)
        if len(self._counts) >= _MOST_COUNTED:
            return _is_grouped(counts, switches)
        if self._counts and labels[0] != self._last:
            self._switches += 1
        self._switches += switches
        self._counts.update(counts)
        self._last = labels[-1]
        return _is_grouped(counts, switches) or _is_grouped(self._counts, self._switches)


def _are_sorted_numbers(numbers: Sequence[float]) -> bool:
    if len(numbers) < _LEAST_EVIDENCE or numbers[0] == numbers[-1]:
        return False
    in_order = operator.le if numbers[0] < numbers[-1] else operator.ge
    return all(map(in_order, numbers, numbers[1:]))


def _is_grouped(counts: Counter[Hashable], switches: int) -> bool:
    """Whether the label changes far less often than it would in a random order."""
    total = counts.total()
    expected_repeats = sum(count * count for count in counts.values()) / total
    expected_switches = total - expected_repeats
    has_one_run_each = switches < len(counts)
    share = 0.5 if has_one_run_each else 0.1
    return expected_switches >= _FEWEST_SWITCHES and switches <= share * expected_switches


def _comparable(value: Any) -> str:
    """A short string that is alike for 1, 1.0 and "1", and for any collection of the same tags."""
    if isinstance(value, Tags):
        value = value.present
    elif isinstance(value, Mapping):
        value = [tag for tag, present in value.items() if present is True]
    if isinstance(value, list | tuple | set | frozenset):
        return ",".join(sorted(map(str, value)))[:_COMPARED_SYMBOLS].lower()
    if getattr(value, "ndim", 0):  # a vector, which is slow to spell
        return ""
    return str(value)[:_COMPARED_SYMBOLS].strip().lower().removesuffix(".0")


def _are_one_to_one(pairs: Pairs) -> bool:
    """Whether the values are the labels, or other names for them, too often for chance."""
    records = pairs.total()
    if records < _LEAST_EVIDENCE or records - max(pairs.values()) < _LEAST_EXCEPTIONS:
        return False
    if all(value == label for value, label in pairs):
        return True
    values = {value for value, _ in pairs}
    labels = {label for _, label in pairs}
    return len(values) == len(labels) == len(pairs) <= records / 3
