"""How to read a source. A choice left at None is made by looking at the source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

ROLES = ("text", "label", "id", "weight", "time")


@dataclass(frozen=True)
class ReadOptions:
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
    text: str | None = None
    label: str | None = None
    id: str | None = None
    weight: str | None = None
    time: str | None = None
    time_format: str | None = None
    label_pattern: str | None = None
    label_from: str | None = None
    missing_label: Sequence[str] = ()
    first_label: bool = False
    max_record_bytes: int = 64 << 20

    # What the command needs, rather than what its user said.
    labels: Literal["needed", "optional", "unused", "elsewhere"] = "needed"
    need_texts: bool = True
    need_times: bool = False
    late_labels: bool = False
    two_files: bool = False  # the records are in one file, and their labels in another
    NEEDS = ("labels", "need_texts", "need_times", "late_labels", "two_files")

    @property
    def joins_lines(self) -> bool:
        return bool(self.multiline or self.record_start)

    @property
    def reads_labels(self) -> bool:
        return self.labels in ("needed", "optional")

    @property
    def too_long(self) -> str:
        return f"the record is over {self.max_record_bytes:,} bytes (see --max-record-bytes)"

    def named(self) -> dict[str, str]:
        """The columns that the user named, by role."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}
