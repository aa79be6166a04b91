"""What a person has said of a record, and the two kinds of label: a class, or a set of tags."""

from enum import StrEnum
from typing import Any, NamedTuple

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.labels import read_tags, unpack_tags
from stream_sfm.records.values import read_label
from stream_sfm.tasks.multi_label import MultiLabel
from stream_sfm.tasks.registry import TASKS
from stream_sfm.web.labelling.pool import Candidate


class Picked(StrEnum):
    """How a record came to be labelled."""

    CHOSEN = "chosen"  # by the model
    RANDOM = "random"  # so it counts in the estimate
    GIVEN = "given"  # the input had its label, whose class has been renamed since


class Answer(NamedTuple):
    """A record with its label, as the one string that any task's label is. None is a skip."""

    candidate: Candidate
    label: str | None
    picked: Picked


class LabelKind:
    """Labels that are one class each."""

    has_tags = False

    def read(self, value: Any) -> str | None:
        """The label for a value from a request or a cell; None if it is missing."""
        return read_label(value)

    def names(self, label: str) -> list[str]:
        """The classes that a label gives its record."""
        return [label]

    def mentioned(self, label: str) -> list[str]:
        """The classes that a label says anything about."""
        return [label]

    def as_json(self, label: str) -> Any:
        return label

    def for_model(self, label: str) -> Any:
        return label

    def renamed(self, label: str, old: str, new: str) -> str:
        return new if label == old else label


class TagsKind(LabelKind):
    """Labels that are any number of tags each."""

    has_tags = True

    def read(self, value: Any) -> str | None:
        return read_tags(value)

    def names(self, label: str) -> list[str]:
        return list(map(str, unpack_tags(label).present))

    def mentioned(self, label: str) -> list[str]:
        return [str(tag) for tags in unpack_tags(label) for tag in tags]

    def as_json(self, label: str) -> Any:
        return MultiLabel().label_as_json(label)

    def for_model(self, label: str) -> Any:
        return unpack_tags(label)

    def renamed(self, label: str, old: str, new: str) -> str:
        tags = unpack_tags(label)
        flags: dict[object, bool | None] = {}
        # Where two tags become one, the later of these wins.
        for some, flag in ((tags.absent, False), (tags.unknown, None), (tags.present, True)):
            for tag in some:
                flags[new if tag == old else tag] = flag
        renamed = read_tags(flags)
        if renamed is None:
            raise RecordError(f"a record would be left with no tag that is known: {label}")
        return renamed


def kind_for(task: str) -> LabelKind:
    """The kind of label of a task that can be labelled."""
    if TASKS[task].has_one_class:
        return LabelKind()
    if TASKS[task].has_tags:
        return TagsKind()
    raise StreamSFMError(f"label is for classes and tags, not for the task {task}")
