"""Columns from objects whose fields may be nested or missing."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.json import JsonCodec

Path = tuple[str, ...]
_MAX_DEPTH = 8
_parse = JsonCodec().decode


def pick(objects: Sequence[dict[Any, Any]], path: str) -> list[Any]:
    """Each object's value at a dotted path, or None."""
    if "." not in path:
        return list(map(dict.get, objects, repeat(path)))
    return [_follow(one, path) for one in objects]


def _follow(value: Any, path: str) -> Any:
    """A key may have dots of its own, at any depth. The longest that leads somewhere counts."""
    if type(value) is not dict:
        value = opened(value)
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


def opened(value: Any) -> Any:
    """The object or list that a string holds as JSON, as log shippers nest it; else the value."""
    if isinstance(value, str | bytes) and value.lstrip()[:1] in ("{", "[", b"{", b"["):
        with suppress(RecordError):
            return _parse(value)
    return value


def leaves(body: dict[Any, Any], depth: int = 0) -> dict[str, Any]:
    """The values by their paths, those of JSON within a string too."""
    found = {}
    for path in map(".".join, paths_in(body)):
        found[path] = value = _follow(body, path)
        if (
            depth < _MAX_DEPTH
            and not isinstance(value, dict)
            and type(inner := opened(value)) is dict
        ):
            found |= {f"{path}.{key}": item for key, item in leaves(inner, depth + 1).items()}
    return found


def paths_in(value: dict[Any, Any], above: Path = ()) -> Iterator[Path]:
    for key, item in value.items():
        if isinstance(item, dict) and item and len(above) < _MAX_DEPTH:
            yield from paths_in(item, (*above, key)) if isinstance(key, str) else ()
        elif isinstance(key, str):
            yield (*above, key)
