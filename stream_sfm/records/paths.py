"""Columns from objects whose fields may be nested or missing."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

Path = tuple[str, ...]
_MAX_DEPTH = 8


def pick(objects: Sequence[dict[Any, Any]], path: str) -> list[Any]:
    """Each object's value at a dotted path, or None."""
    if "." not in path:
        return list(map(dict.get, objects, repeat(path)))
    return [_follow(one, path) for one in objects]


def _follow(value: Any, path: str) -> Any:
    """A key may have dots of its own, at any depth. The longest that leads somewhere counts."""
    if type(value) is list:
        step, dot, rest = path.partition(".")
        item = value[int(step)] if step.isdecimal() and int(step) < len(value) else None
        return _follow(item, rest) if dot else item
    if type(value) is not dict:
        return None
    found, cut = value.get(path), len(path)
    while found is None and (cut := path.rfind(".", 0, cut)) >= 0:
        if (inner := value.get(path[:cut])) is not None:
            found = _follow(inner, path[cut + 1 :])
    return found


def paths_in(value: dict[Any, Any], above: Path = ()) -> Iterator[Path]:
    for key, item in value.items():
        if isinstance(item, dict) and item and len(above) < _MAX_DEPTH:
            yield from paths_in(item, (*above, key)) if isinstance(key, str) else ()
        elif isinstance(key, str):
            yield (*above, key)
