"""Columns from objects whose fields may be nested or missing."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.json import JsonCodec

Body = dict[Any, Any]  # a decoded object
Path = tuple[str, ...]
_MAX_DEPTH = 8
_parse_json = JsonCodec().decode


def pick(objects: Sequence[Body], path: str) -> list[Any]:
    """Each object's value at a dotted path, or None."""
    if "." not in path:
        return list(map(dict.get, objects, repeat(path)))
    return [_follow(one, path) for one in objects]


def _follow(value: Any, path: str) -> Any:
    """The value at `path` within `value`.

    A key may have dots of its own, at any depth. The longest that leads somewhere counts.
    """
    if type(value) is not dict:
        value = parse_nested_json(value)
    if type(value) is list:
        return _follow_list(value, path)
    if type(value) is not dict:
        return None
    found = value.get(path)
    dot = len(path)
    while found is None:
        dot = path.rfind(".", 0, dot)
        if dot < 0:
            break
        inner = value.get(path[:dot])
        if inner is not None:
            found = _follow(inner, path[dot + 1 :])
    return found


def _follow_list(items: list[Any], path: str) -> Any:
    index, dot, rest = path.partition(".")
    if not index.isdecimal() or int(index) >= len(items):
        return None
    item = items[int(index)]
    return _follow(item, rest) if dot else item


def parse_nested_json(value: Any) -> Any:
    """The object or list that a string holds as JSON, as log shippers nest it; else the value."""
    if isinstance(value, str | bytes) and value.lstrip()[:1] in ("{", "[", b"{", b"["):
        with suppress(RecordError):
            return _parse_json(value)
    return value


def leaves(body: Body, depth: int = 0) -> dict[str, Any]:
    """The values by their paths, those of JSON within a string too."""
    found = {}
    for keys in paths_in(body):
        path = ".".join(keys)
        value = _follow(body, path)
        found[path] = value
        if depth >= _MAX_DEPTH or isinstance(value, dict):
            continue
        nested = parse_nested_json(value)
        if type(nested) is dict:
            for inner_path, item in leaves(nested, depth + 1).items():
                found[f"{path}.{inner_path}"] = item
    return found


def paths_in(value: Body, above: Path = ()) -> Iterator[Path]:
    """The keys that lead to each leaf of an object. Only strings count as keys."""
    for key, item in value.items():
        if not isinstance(key, str):
            continue
        if isinstance(item, dict) and item and len(above) < _MAX_DEPTH:
            yield from paths_in(item, (*above, key))
        else:
            yield (*above, key)
