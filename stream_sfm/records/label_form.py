"""What readers of files and topics know of a task: what its labels are, and how to read one."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from stream_sfm.records.values import read_label


class LabelForm(ABC):
    """The form of a task's labels. Each class in `stream_sfm.tasks` is one."""

    name: ClassVar[str]

    # Readers go by these to find the label's column, and to open its cells.
    has_one_class: ClassVar[bool] = False
    has_tags: ClassVar[bool] = False
    has_numbers: ClassVar[bool] = False

    @abstractmethod
    def read_label(
        self, value: Any, separator: str | None = None, first: bool = False
    ) -> str | None:
        """The string for a value from a file or a topic, or None if it is missing.

        `separator` stands between tags. With `first`, a list of classes means its first one.
        """

    def label_as_json(self, label: str) -> object:
        """A label as a record in JSON has it."""
        return label


class _NoTask(LabelForm):
    """The labels of a command that knows of no task. They are read as classes."""

    name = "none"
    has_one_class = True

    def read_label(
        self, value: Any, separator: str | None = None, first: bool = False
    ) -> str | None:
        return read_label(value, first=first)


NO_TASK: LabelForm = _NoTask()
