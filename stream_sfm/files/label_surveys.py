"""Looking over a source's labels for signs that they are misread, and saying so.

A survey is shown each block, and has its last word when the source ends.
"""

import logging
import re
import shlex
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from stream_sfm.files.rows import OriginOfRow
from stream_sfm.records.block import Label
from stream_sfm.records.labels import unpack_tags
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

Labels = list[Label | None]

_MAX_WATCHED = 10_000  # distinct classes, or sets of tags
_ENOUGH_LABELS = 20
_ONE_SIDE = 10  # so many rejected rows of one kind are no accident
# As R, databases, Python, pandas, Excel, Weka and JavaScript write a missing value.
_OFTEN_MISSING = {"NA", "N/A", "n/a", "NULL", "null", "(null)", "\\N", "None", "nan", "NaN", "<NA>"}
_OFTEN_MISSING |= {"#N/A", "#NA", "?", "nil", "undefined", "Null", "NAN"}
# Separators, brackets and quotes; of round brackets only those that no phrase would have.
_LEFT_UNSPLIT = re.compile(r"""[,;|\[\]{}<>"]|^'|\w\(|^[^(]*\)|\([^)]*$""")
# A target is far if it lies so many times the range of all the others beyond them.
_FAR = 5
_ENOUGH_TARGETS = 10


class LabelSurvey:
    """A look at all the labels of a source. Classes, tags and targets have a subclass each."""

    def __init__(self) -> None:
        self._rows = 0
        self._labelled = 0
        self._first_spellings: dict[str, str] = {}

    def add(self, labels: Labels, origin: OriginOfRow) -> None:
        """Look at the labels of some usable rows."""
        self._rows += len(labels)
        self._labelled += len(labels) - labels.count(None)

    def add_rejected(self, label: Label) -> None:
        """Note the label of a row that was rejected for another reason."""

    def rejected_side(self) -> str | None:
        """The rows that were rejected together, in words, if their labels set them apart."""
        return None

    def finish(self, needs_labels: bool) -> None:
        """Warn of what only all the labels together show."""
        if needs_labels and self._rows >= _ENOUGH_LABELS and self._labelled < self._rows / 10:
            logger.warning(
                "%s of the %s records have a label. If more should, check --label, and that each "
                "row has its own.",
                f"Only {self._labelled:,}" if self._labelled else "None",
                f"{self._rows:,}",
            )

    def _check_name(self, name: str, noun: str, plural: str) -> None:
        """Warn of a new class or tag that may mean no label, or the same as another."""
        if name in _OFTEN_MISSING:
            logger.warning(
                "The label %s counts as a %s; if it means no label, add --missing-label %s",
                name,
                noun,
                shlex.quote(name),
            )
        loose_spelling = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        first = self._first_spellings.setdefault(loose_spelling, name)
        if first != name and first.casefold() not in ("true", "false"):
            logger.warning(
                "The labels %r and %r differ only by %s, and count as two %s",
                printable(first, 40),
                printable(name, 40),
                "case"
                if first.casefold() == name.casefold()
                else "a full stop or the letters' form",
                plural,
            )


class ClassSurvey(LabelSurvey):
    """Watches for classes that may mean no label, or the same as another."""

    def __init__(self) -> None:
        super().__init__()
        self._counts: Counter[Label | None] = Counter()
        self._rejected: Counter[Label] = Counter()

    def add(self, labels: Labels, origin: OriginOfRow) -> None:
        super().add(labels, origin)
        for label, count in Counter(labels).items():
            if label not in self._counts:
                if len(self._counts) >= _MAX_WATCHED:
                    continue
                if isinstance(label, str):
                    self._check_name(label, "class", "classes")
            self._counts[label] += count

    def add_rejected(self, label: Label) -> None:
        if label in self._rejected or len(self._rejected) < _MAX_WATCHED:
            self._rejected[label] += 1

    def rejected_side(self) -> str | None:
        if len(self._counts) >= _MAX_WATCHED:
            return None
        for label, rejected in self._rejected.most_common():
            if rejected >= max(_ONE_SIDE, self._counts[label]):
                rows = rejected + self._counts[label]
                return f"{rejected:,} of the {rows:,} rows of the class {printable(label, 40)!r}"
        return None


class TagSurvey(LabelSurvey):
    """Watches for tags that are remains of a list, and for tags that tell no records apart."""

    def __init__(self) -> None:
        super().__init__()
        self._tags: set[Label] = set()
        self._never_absent: set[Label] | None = None
        self._warned_of_unsplit = False

    def add(self, labels: Labels, origin: OriginOfRow) -> None:
        super().add(labels, origin)
        for label in dict.fromkeys(labels):
            if not isinstance(label, str):
                continue
            tags = unpack_tags(label)
            if self._never_absent is None:
                self._never_absent = {*tags.present, *tags.unknown}
            elif self._never_absent:
                self._never_absent.intersection_update(tags.present + tags.unknown)
            for tag in tags.present:
                if tag not in self._tags and len(self._tags) < _MAX_WATCHED:
                    self._tags.add(tag)
                    self._check_new(str(tag))

    def finish(self, needs_labels: bool) -> None:
        super().finish(needs_labels)
        if self._labelled < _ENOUGH_LABELS:
            return
        always = sorted(map(str, self._tags & (self._never_absent or set())))
        if not self._tags:
            logger.warning("Every label is an empty set of tags; check --label")
        elif all(set(str(tag)) <= set("01 ") for tag in self._tags):
            logger.warning(
                "The tags are all made of 0 and 1. If they are flags, write a label as a list such "
                "as [0, 1, 1, 0], or give a column for each tag"
            )
        elif always:
            logger.warning(
                "No record lacks the tag %s, so it will always be predicted. If an empty cell or "
                "another value means absent, name that with --absent-label",
                " or ".join(repr(printable(tag, 40)) for tag in always[:5]),
            )

    def _check_new(self, tag: str) -> None:
        self._check_name(tag, "tag", "tags")
        if tag in _OFTEN_MISSING or self._warned_of_unsplit or not _LEFT_UNSPLIT.search(tag):
            return
        self._warned_of_unsplit = True
        logger.warning(
            "%r counts as one tag. If it is several, or part of a list, name what separates them "
            'with --tag-separator, or write them as in JSON: ["a", "b"]',
            printable(tag, 60),
        )


@dataclass
class _ExtremeTarget:
    """One of the two smallest or two largest targets so far."""

    origin: OriginOfRow  # which is slow, and so is asked only for a warning
    first_row: int
    count: int = 0


class TargetSurvey(LabelSurvey):
    """Watches a regression for a target that is far from all the others, such as a total."""

    def __init__(self) -> None:
        super().__init__()
        self._extremes: dict[float, _ExtremeTarget] = {}
        self._rejected: list[float] = []

    def add(self, labels: Labels, origin: OriginOfRow) -> None:
        super().add(labels, origin)
        targets = np.array(labels, np.float64)  # None becomes NaN
        distinct = np.unique(targets[~np.isnan(targets)])
        extremes = _both_ends([*self._extremes, *distinct[:2].tolist(), *distinct[-2:].tolist()])
        self._extremes = {
            value: self._extremes[value] for value in extremes if value in self._extremes
        }
        for value in extremes:
            rows = np.flatnonzero(targets == value)
            if value not in self._extremes:
                self._extremes[value] = _ExtremeTarget(origin, int(rows[0]))
            self._extremes[value].count += len(rows)

    def add_rejected(self, label: Label) -> None:
        if len(self._rejected) < _MAX_WATCHED:
            self._rejected.append(float(label))

    def rejected_side(self) -> str | None:
        if not self._extremes:
            return None
        low = min(self._extremes)
        high = max(self._extremes)
        above = sum(target > high for target in self._rejected)
        below = sum(target < low for target in self._rejected)
        if above >= _ONE_SIDE:
            return f"all {above:,} rows with a target above {high:g}"
        if below >= _ONE_SIDE:
            return f"all {below:,} rows with a target below {low:g}"
        return None

    def finish(self, needs_labels: bool) -> None:
        super().finish(needs_labels)
        values = sorted(self._extremes)
        if len(values) < 4 or self._labelled < _ENOUGH_TARGETS:
            return
        lowest, low, high, highest = values
        if highest - high > _FAR * (high - lowest):
            self._warn_of_far(highest, lowest, high)
        elif low - lowest > _FAR * (highest - low):
            self._warn_of_far(lowest, low, highest)

    def _warn_of_far(self, target: float, low: float, high: float) -> None:
        extreme = self._extremes[target]
        if extreme.count > self._labelled / 10:
            return
        others = f" and {extreme.count - 1:,} more" if extreme.count > 1 else ""
        logger.warning(
            "%s%s: the target %.15g is far from all the others, which are from %g to %g. If it is "
            "a total or means no label, add --missing-label=%.15g",
            printable(extreme.origin(extreme.first_row)),
            others,
            target,
            low,
            high,
            target,
        )


def _both_ends(values: list[float]) -> list[float]:
    """The two smallest and the two largest distinct values."""
    in_order = sorted(set(values))
    return sorted({*in_order[:2], *in_order[-2:]})
