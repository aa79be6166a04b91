"""The answers as a CSV file, which `train` and a spreadsheet both read.

The whole file is replaced at each change, so that no crash can leave half a row.
"""

import csv
import io
import json
import os
from collections.abc import Iterable, Sequence
from typing import Any

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.records.fields import Fields
from stream_sfm.records.validator import Faults
from stream_sfm.support.atomic import atomic_write
from stream_sfm.web.labelling.answers import Answer, LabelKind, Picked
from stream_sfm.web.labelling.pool import Candidate, digest_of, storable
from stream_sfm.web.objects import ObjectReader, as_object, field_names

# A spreadsheet takes a cell that starts so for a formula, unless a tab stands before it. Unlike
# the usual apostrophe, the tab changes nothing for a model, which ignores white space at the ends.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


class ChangedElsewhereError(StreamSFMError):
    """Another program has written the labels file, so writing it would lose that work."""


class LabelsFile:
    """A row for each answer, in order: the id, the record's fields, the label, and `picked`."""

    def __init__(self, path: str, fields: Fields, kind: LabelKind) -> None:
        self.path = path
        self._fields = fields
        self._kind = kind
        self._header = ["id", *field_names(fields), "label", "picked"]
        self._stamp = self._current_stamp()
        self._lines: dict[Answer, bytes] = {}  # as last written

    def read(self) -> list[Answer]:
        """The answers so far; none if there is no file. Of two for a record, the later counts."""
        if self._stamp is None:
            return []
        answers = {}
        reader = ObjectReader(self._fields)
        for line, cells in self._rows():
            try:
                answer = self._answer(dict(zip(self._header, cells, strict=True)), reader)
            except RecordError as error:
                raise StreamSFMError(f"{self.path}, line {line}: {error}") from None
            answers[answer.candidate.digest] = answer
        return list(answers.values())

    def _rows(self) -> list[tuple[int, list[str]]]:
        """The rows after the header, each with the number of its last line."""
        try:
            with open(self.path, encoding="utf-8-sig", newline="") as file:
                text = file.read()
        except UnicodeError:
            raise StreamSFMError(f"{self.path} is not UTF-8: save it as 'CSV UTF-8'") from None
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))
        # In many countries a spreadsheet saves with semicolons.
        separator = ";" if text.startswith(("id;", '"id";')) else ","
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
        try:
            rows = [(reader.line_num, cells) for cells in reader if any(cells)]
        except csv.Error as error:
            raise StreamSFMError(f"{self.path}, line {reader.line_num}: {error}") from None
        if rows and rows[0][1] != self._header:
            raise StreamSFMError(
                f"{self.path} does not have the columns {', '.join(self._header)}: give the "
                "fields that it was begun with, or name another file with --labels"
            )
        for line, cells in rows:
            if len(cells) != len(self._header):
                count = len(self._header)
                raise StreamSFMError(f"{self.path}, line {line}: {len(cells)} cells, not {count}")
        return rows[1:]

    def _answer(self, cells: dict[str, str], reader: ObjectReader) -> Answer:
        faults: Faults = {}
        (record,) = reader.block([cells], faults).records
        if faults:
            raise RecordError(faults[0])
        try:
            picked = Picked(cells["picked"] or Picked.CHOSEN)
        except ValueError:
            raise RecordError(f"picked must be one of {', '.join(Picked)}") from None
        packed = storable(record)
        record_id = cells["id"].removeprefix("\t")
        candidate = Candidate(
            digest_of(packed), record_id, self._fields.unpack(packed), len(packed)
        )
        return Answer(candidate, self._kind.read(cells["label"]), picked)

    def write(self, answers: Sequence[Answer]) -> None:
        """Replace the file, and return once it is on disk."""
        if self._current_stamp() != self._stamp:
            raise ChangedElsewhereError(
                f"another program has changed {self.path}; start the command again to read it"
            )
        lines = {answer: self._lines.get(answer) or self._line(answer) for answer in answers}
        with atomic_write(self.path) as file:
            file.write("\ufeff".encode())  # or Excel would guess at the encoding
            file.write(_csv_line(self._header))
            file.writelines(lines.values())
        self._lines = lines
        self._stamp = self._current_stamp()

    def _line(self, answer: Answer) -> bytes:
        values = as_object(self._fields, answer.candidate.record)
        values["id"] = answer.candidate.id
        values["label"] = None if answer.label is None else self._kind.as_json(answer.label)
        values["picked"] = answer.picked.value
        return _csv_line(values.get(name) for name in self._header)

    def _current_stamp(self) -> tuple[int, ...] | None:
        try:
            status = os.stat(self.path)
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns


def _csv_line(values: Iterable[Any]) -> bytes:
    return (",".join(map(_cell, values)) + "\r\n").encode()


def _cell(value: Any) -> str:
    """Text is always quoted, so that no guess at the separator can cut a formula out of it."""
    if value is None:
        return ""
    if isinstance(value, int | float):
        return repr(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "\t" + text
    return '"' + text.replace('"', '""') + '"'
