"""Columns from the objects of JSON and msgpack, whose fields may be nested or missing."""

from collections.abc import Callable, Sequence
from typing import Any

from stream_sfm.files.detect.choice import choose_columns
from stream_sfm.files.detect.columns import (
    SAMPLE_ROWS,
    Column,
    is_name_of,
    same_name,
)
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, Rows
from stream_sfm.records.paths import Path, paths_in, pick

_MAX_COLUMNS = 1000


class Fields:
    """Chooses the fields from the first objects, and then picks them from every batch."""

    def __init__(self, source: str, layout: str, options: ReadOptions) -> None:
        self._source = source
        self._layout = layout
        self._options = options
        self._paths: dict[str, Path] = {}
        self._wrap = False

    def rows(
        self, objects: list[Any], origin: Callable[[int], Origin], faults: dict[int, str]
    ) -> Rows:
        """`objects` holds None for each row with a fault."""
        if not self._paths:
            self._choose([value for value in objects if value is not None][:SAMPLE_ROWS])
        if self._wrap:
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
        self._wrap = not any(isinstance(value, dict) for value in sample)
        objects = [one for one in map(_as_object, sample) if one] if self._wrap else sample
        objects = [value for value in objects if isinstance(value, dict)]
        if not objects:
            self._wrap = False
            return
        spellings: dict[str, Path] = {}
        for path in dict.fromkeys(path for value in objects for path in paths_in(value)):
            name = ".".join(path)
            if name.lower() not in spellings or name in self._options.named().values():
                spellings[name.lower()] = path
        paths = self._with_tags_whole(list(spellings.values()))[:_MAX_COLUMNS]
        columns = [
            Column(
                path, number, None if path[0].isdecimal() else ".".join(path), _pick(objects, path)
            )
            for number, path in enumerate(paths, 1)
        ]
        columns += self._late_label(columns)
        columns += self._absent_fields(columns)
        chosen = choose_columns(self._source, self._layout, columns, self._options)
        self._paths = {role: column.key for role, column in chosen.items()}

    def _with_tags_whole(self, paths: list[Path]) -> list[Path]:
        """An object with a flag for each tag is one column, and not one a tag."""
        if self._options.shape.task != "multi-label":
            return paths
        asked = self._options.label
        whole = []
        for path in paths:
            if asked and ".".join(path).startswith(f"{asked}."):
                path = tuple(asked.split("."))
            elif not asked and (is_name_of("label", path[0]) or is_name_of("tags", path[0])):
                path = path[:1]
            whole.append(path)
        return list(dict.fromkeys(whole))

    def _absent_fields(self, columns: Sequence[Column]) -> list[Column]:
        """A model's field that the first records lack may yet come."""
        shape = self._options.shape
        wanted = list(shape.field_roles().values()) if shape.remembered else []
        if self._options.seeks_text and any(column.name == "text" for column in columns):
            wanted = ["text", *wanted[1:]]
        absent = [
            name
            for name in wanted
            if not name.isdecimal() and not any(same_name(name, c.name or "") for c in columns)
        ]
        return [
            Column(tuple(name.split(".")), number, name, [])
            for number, name in enumerate(absent if absent != wanted else [], len(columns) + 1)
        ]

    def _late_label(self, columns: Sequence[Column]) -> list[Column]:
        """The first records may have no label field yet: in the default form, or if labels lag."""
        names = {str(column.name).lower() for column in columns}
        asked = self._options.label
        if asked:
            is_expected = asked == "label" or (self._options.late_labels and not asked.isdecimal())
        elif self._options.late_labels:
            is_expected = not any(is_name_of(role, n) for n in names for role in ("label", "tags"))
        else:
            is_expected = "text" in names and names <= {"id", "text", "time"}
        name = asked or "label"
        if is_expected and not any(same_name(name, other) for other in names):
            return [Column(tuple(name.split(".")), len(columns) + 1, name, [])]
        return []


def _as_object(value: object) -> dict[str, object] | None:
    """A bare string is a text, and an array is a row of numbered columns."""
    if isinstance(value, list):
        return {str(number): item for number, item in enumerate(value, 1)}
    return {"text": value} if isinstance(value, str) else None


def _pick(objects: Sequence[dict[Any, Any]], path: Path) -> list[Any]:
    """A file's first key may change its case from one record to the next."""
    values = pick(objects, ".".join(path))
    if all(values) or None not in values:
        return values
    for key in set().union(*objects) - {path[0]}:
        if isinstance(key, str) and key.lower() == path[0].lower():
            others = zip(values, pick(objects, ".".join((key, *path[1:]))), strict=True)
            values = [other if value is None else value for value, other in others]
    return values


def record_origins(source: str, before: int, objects: list[Any]) -> Callable[[int], Origin]:
    """For records that have no line of their own."""

    def origin(row: int) -> Origin:
        try:
            record = repr(objects[row])
        except RecursionError:
            record = ""
        return Origin(source, "record", before + row + 1, record)

    return origin
