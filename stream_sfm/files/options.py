"""How to read a source. A choice left at None is made by looking at the source."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from stream_sfm.files.rows import role_kind

if TYPE_CHECKING:
    from stream_sfm.records.shape import Shape


@dataclass
class Findings:
    """What reading has shown, for the command to use."""

    text: str | None = None  # the name of the one text's column
    unused: list[str] = field(default_factory=list)  # the columns that have no role
    layout: dict[str, Any] = field(default_factory=dict)  # by the names in `InputLayout`


@dataclass
class FolderColumns:
    """The columns that folders named `key=value` give to all the rows of a file below them."""

    values: dict[str, str | None] = field(default_factory=dict)  # by key
    chosen: dict[str, str | None] = field(default_factory=dict)  # those that are read, by role


@dataclass(frozen=True)
class ReadOptions:
    """What the user's flags say about a source, under their names, and what the command needs."""

    shape: "Shape"
    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header: bool | None = None
    quoting: bool | None = None
    backslash_escapes: bool | None = None
    multiline: bool | None = None
    record_start: str | None = None
    records: str | None = None
    sheet: str | None = None
    id: str | None = None
    weight: str | None = None
    time: str | None = None
    time_format: str | None = None
    label_pattern: str | None = None
    label_from: str | None = None
    missing_label: Sequence[str] = ()
    absent_label: Sequence[str] = ()
    first_label: bool = False
    max_rejected: float | None = None
    max_record_bytes: int = 64 << 20

    # What the command needs, rather than what its user said.
    # "optional" labels are taken where they plainly are; "elsewhere" is in a file's name.
    labels: Literal["needed", "optional", "unused", "elsewhere"] = "needed"
    need_texts: bool = True
    need_times: bool = False
    late_labels: bool = False
    two_files: bool = False  # the records are in one file, and their labels in another
    findings: Findings = field(default_factory=Findings, compare=False)
    folder_columns: FolderColumns = field(default_factory=FolderColumns, compare=False)
    wrapper: str = ""  # the path to the records, which names may start with

    @property
    def text(self) -> str | None:
        """The first text column that is named."""
        return self._first_named("text")

    @property
    def label(self) -> str | None:
        """The first label column that is named."""
        return self._first_named("label")

    @property
    def model_text(self) -> str | None:
        """The column that a model was trained on. It is used if the source has it."""
        fields = self.shape.fields
        if not self.shape.remembered or len(fields.texts) != 1:
            return None
        # Among several fields, a column that was given by its number keeps that as its name.
        is_number = not fields.plain and fields.texts[0].removeprefix("-").isdecimal()
        return None if is_number else fields.texts[0]

    @property
    def model_labels(self) -> tuple[str, ...]:
        """The columns, or the word, that a model's labels came from, unless a flag says others."""
        if self.label_is_given or not self.reads_labels:
            return ()
        return self.shape.layout.label

    @property
    def label_is_given(self) -> bool:
        """Whether a flag says where the labels are."""
        return bool(self.shape.labels or self.label_pattern or self.label_from)

    @property
    def seeks_text(self) -> bool:
        """Whether a record has one text, whose column no flag names."""
        return self.shape.finds_text or self.model_text is not None

    @property
    def joins_lines(self) -> bool:
        return bool(self.multiline or self.record_start)

    @property
    def reads_labels(self) -> bool:
        return self.labels in ("needed", "optional")

    @property
    def too_long(self) -> str:
        """The reason for refusing a record that is over the limit."""
        return f"the record is over {self.max_record_bytes:,} bytes (see --max-record-bytes)"

    def named_columns(self) -> dict[str, str]:
        """The columns that the user named, or that a model of several fields has, by role."""
        shape = self.shape
        named = shape.field_roles()
        if self.seeks_text and named:
            first_text = next(iter(named))
            del named[first_text]
        elif not named and shape.fields.texts and not shape.remembered:
            named = {"text": shape.fields.texts[0]}
        named |= shape.label_roles()
        others = {"id": self.id, "weight": self.weight, "time": self.time}
        named |= {role: name for role, name in others.items() if name}
        return {role: name.removeprefix(self.wrapper) for role, name in named.items()}

    def _first_named(self, kind: str) -> str | None:
        for role, name in self.named_columns().items():
            if role_kind(role) == kind:
                return name
        return None
