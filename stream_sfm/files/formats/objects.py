"""Columns from the objects of JSON and msgpack, whose fields may be nested or missing."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from stream_sfm.files.detect.choice import choose_columns
from stream_sfm.files.detect.columns import (
    SAMPLE_ROWS,
    Column,
    is_column_number,
    is_name_of,
    same_name,
)
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, OriginOfRow, Rows
from stream_sfm.records.paths import Path, paths_in, pick

_MAX_COLUMNS = 1000


class FieldPicker:
    """Makes rows of objects: it chooses the fields from the first, and picks them from all."""

    def __init__(self, source: str, description: str, options: ReadOptions) -> None:
        self._source = source
        self._description = description
        self._options = options
        self._paths: dict[str, Path] = {}
        self._are_bare_values = False  # the records are strings or arrays

    def rows(self, objects: list[Any], origin: OriginOfRow, faults: dict[int, str]) -> Rows:
        """A batch of objects as rows. `objects` holds None for each row with a fault."""
        if not self._paths:
            self._choose([value for value in objects if value is not None][:SAMPLE_ROWS])
        if self._are_bare_values:
            objects = list(map(_as_object, objects))
        if set(map(type, objects)) != {dict}:
            for row, value in enumerate(objects):
                if not isinstance(value, dict):
                    faults.setdefault(row, "the record is not an object")
                    objects[row] = {}
        paths = self._paths or {"text": ("text",)}
        columns = {role: _pick(objects, path) for role, path in paths.items()}
        return Rows(columns, origin, faults, typed=True)

    def _choose(self, sample: list[Any]) -> None:
        objects = [value for value in sample if isinstance(value, dict)]
        if not objects:
            objects = list(filter(None, map(_as_object, sample)))
            self._are_bare_values = bool(objects)
        else:
            self._are_bare_values = False
        if not objects:
            return
        columns = []
        for number, path in enumerate(self._candidate_paths(objects), 1):
            name = None if path[0].isdecimal() else ".".join(path)
            columns.append(Column(path, number, name, _pick(objects, path)))
        columns += self._late_label(columns)
        columns += self._absent_fields(columns)
        chosen = choose_columns(self._source, self._description, columns, self._options)
        self._paths = {role: column.key for role, column in chosen.items()}

    def _candidate_paths(self, objects: list[dict[Any, Any]]) -> list[Path]:
        """The paths to the objects' values. Of two that differ only by case, one is kept."""
        named = self._options.named_columns().values()
        by_name: dict[str, Path] = {}
        for path in dict.fromkeys(chain.from_iterable(map(paths_in, objects))):
            name = ".".join(path)
            if name.lower() not in by_name or name in named:
                by_name[name.lower()] = path
        return self._with_tags_whole(list(by_name.values()))[:_MAX_COLUMNS]

    def _with_tags_whole(self, paths: list[Path]) -> list[Path]:
        """An object with a flag for each tag is one column, and not one a tag."""
        if not self._options.shape.task.has_tags:
            return paths
        asked = self._options.label
        wanted = asked or self._model_label()
        whole = []
        for path in paths:
            if wanted and ".".join(path).startswith(f"{wanted}."):
                path = tuple(wanted.split("."))
            elif not asked and _is_name_of_labels(path[0]):
                path = path[:1]
            whole.append(path)
        return list(dict.fromkeys(whole))

    def _absent_fields(self, columns: Sequence[Column]) -> list[Column]:
        """Empty columns for those of a model's fields that the first records lack so far."""
        shape = self._options.shape
        wanted = list(shape.field_roles().values()) if shape.remembered else []
        if self._options.seeks_text and any(column.name == "text" for column in columns):
            wanted = ["text", *wanted[1:]]
        absent: list[Column] = []
        for name in wanted:
            if not name.isdecimal() and not any(column.is_called(name) for column in columns):
                absent.append(_empty_column(name, len(columns) + len(absent) + 1))
        return absent if len(absent) < len(wanted) else []

    def _late_label(self, columns: Sequence[Column]) -> list[Column]:
        """An empty column for a label yet to come: in the default form, or if labels lag."""
        names = {str(column.name).lower() for column in columns}
        names.update(map(str.lower, self._options.folder_columns.values))
        asked = self._options.label
        if asked:
            is_expected = asked == "label" or (self._options.late_labels and not asked.isdecimal())
        elif self._options.late_labels:
            is_expected = not any(map(_is_name_of_labels, names))
        else:
            is_expected = "text" in names and names <= {"id", "text", "time"}
        name = asked or "label"
        if not asked and self._options.late_labels:
            name = self._model_label() or name
        if is_expected and not any(same_name(name, other) for other in names):
            return [_empty_column(name, len(columns) + 1)]
        return []

    def _model_label(self) -> str | None:
        """The one field that a model's labels came from."""
        names = self._options.model_labels
        return names[0] if len(names) == 1 and not is_column_number(names[0]) else None


def _is_name_of_labels(name: str) -> bool:
    return is_name_of("label", name) or is_name_of("tags", name)


def _empty_column(name: str, number: int) -> Column:
    return Column(tuple(name.split(".")), number, name, [])


def _as_object(value: object) -> dict[str, object] | None:
    """A bare string is a text, and an array is a row of numbered columns."""
    if isinstance(value, list):
        return {str(number): item for number, item in enumerate(value, 1)}
    return {"text": value} if isinstance(value, str) else None


def _pick(objects: Sequence[dict[Any, Any]], path: Path) -> list[Any]:
    """Each object's value at the path, whose first key may change its case between records."""
    values = pick(objects, ".".join(path))
    if all(values) or None not in values:
        return values
    for key in set().union(*objects) - {path[0]}:
        if isinstance(key, str) and key.lower() == path[0].lower():
            others = pick(objects, ".".join((key, *path[1:])))
            pairs = zip(values, others, strict=True)
            values = [other if value is None else value for value, other in pairs]
    return values


def record_origins(source: str, before: int, objects: list[Any]) -> OriginOfRow:
    """Origins for records that have no line of their own, and so are counted."""

    def origin(row: int) -> Origin:
        try:
            record = repr(objects[row])
        except RecursionError:
            record = ""
        return Origin(source, "record", before + row + 1, record)

    return origin
