"""Columns from the objects of JSON and msgpack, whose fields may be nested or missing."""

from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any

from stream_sfm.files.detect.columns import (
    SAMPLE_ROWS,
    Column,
    choose_columns,
    is_name_of,
    same_name,
)
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, Rows

_MAX_DEPTH = 8
_MAX_COLUMNS = 1000

Path = tuple[str, ...]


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
        return Rows({role: _pick(objects, path) for role, path in paths.items()}, origin, faults)

    def _choose(self, sample: list[Any]) -> None:
        self._wrap = not any(isinstance(value, dict) for value in sample)
        objects = [one for one in map(_as_object, sample) if one] if self._wrap else sample
        objects = [value for value in objects if isinstance(value, dict)]
        if not objects:
            self._wrap = False
            return
        spellings: dict[str, Path] = {}
        for path in dict.fromkeys(path for value in objects for path in _paths(value, ())):
            name = ".".join(path)
            if name.lower() not in spellings or name in self._options.named().values():
                spellings[name.lower()] = path
        paths = list(spellings.values())[:_MAX_COLUMNS]
        columns = [
            Column(
                path, number, None if path[0].isdecimal() else ".".join(path), _pick(objects, path)
            )
            for number, path in enumerate(paths, 1)
        ]
        columns += self._late_label(columns)
        chosen = choose_columns(self._source, self._layout, columns, self._options)
        self._paths = {role: column.key for role, column in chosen.items()}

    def _late_label(self, columns: Sequence[Column]) -> list[Column]:
        """The first records may have no label field yet: in the default form, or if labels lag."""
        names = {str(column.name).lower() for column in columns}
        asked = self._options.label
        if asked:
            is_expected = asked == "label" or (self._options.late_labels and not asked.isdecimal())
        elif self._options.late_labels:
            is_expected = not any(is_name_of("label", name) for name in names)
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


def _paths(value: dict[Any, Any], above: Path) -> Iterator[Path]:
    for key, item in value.items():
        if isinstance(item, dict) and item and len(above) < _MAX_DEPTH:
            yield from _paths(item, (*above, key)) if isinstance(key, str) else ()
        elif isinstance(key, str):
            yield (*above, key)


def _pick(objects: Sequence[dict[Any, Any]], path: Path) -> list[Any]:
    values: list[Any] = list(map(dict.get, objects, repeat(path[0])))
    if None in values:
        name = path[0].lower()
        for key in set().union(*objects) - {path[0]}:
            if isinstance(key, str) and key.lower() == name:
                values = [
                    one.get(path[0], one.get(key, old))
                    for one, old in zip(objects, values, strict=True)
                ]
    for key in path[1:]:
        values = [value.get(key) if isinstance(value, dict) else None for value in values]
    return values
