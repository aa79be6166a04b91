"""Records that lie within one object: a list under a key, or a table as pandas writes it."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import is_name_of, is_usual_name, same_name, words
from stream_sfm.files.formats.objects import Fields, record_origins
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, Rows
from stream_sfm.records.paths import paths_in, pick
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_LIST_NAMES = {"data", "items", "results", "records", "rows", "values", "examples", "docs", "hits"}
_ENVELOPE_NAMES = {"status", "ok", "success", "code", "count", "total", "page", "next", "meta"}
_ENVELOPE_TEXTS = {"message", "msg", "query", "comment"}
_CURSOR = re.compile("next|prev|cursor|token|link", re.IGNORECASE)

Object = dict[Any, Any]
_Unwrap = Callable[[Object], list[Any]]


class Documents:
    """Takes a file's outermost values, which are its records or else hold them."""

    def __init__(self, source: str, layout: str, options: ReadOptions) -> None:
        self._source = source
        self._layout = layout
        self._options = options
        self._fields: Fields | None = None
        self._unwrap: _Unwrap | None = None
        self._records = 0

    def rows(
        self, values: list[Any], origin: Callable[[int], Origin], faults: dict[int, str]
    ) -> Iterator[Rows]:
        if self._fields is None and len(faults) < len(values):
            self.choose([value for value in values[:100] if value is not None])
        fields = self._fields or Fields(self._source, self._layout, self._options)
        if self._unwrap is None:
            yield fields.rows(values, origin, faults)
            return
        for row, value in enumerate(values):
            try:
                records = self._unwrap(value)
            except (AttributeError, LookupError, TypeError, ValueError):
                reason = faults.get(row, "it does not hold records as the first object does")
                yield Rows({"text": [None]}, partial(_of_row, origin, row), {0: reason})
                continue
            if records:
                origins = record_origins(self._source, self._records, records)
                self._records += len(records)
                yield fields.rows(records[:], origins, {})

    def find_records(self, value: Object) -> str | None:
        return self._options.records or _find_records(self._source, [value], self._options)

    def choose(self, sample: list[Any]) -> Fields:
        options, layout, path = self._options, self._layout, self._options.records
        if path is None and sample and all(isinstance(value, dict) for value in sample):
            path = _find_records(self._source, sample, options)
        if path is not None:
            inner = _at(sample[0], path) if sample and isinstance(sample[0], dict) else None
            if not (form := _form(inner, options)):
                raise StreamSFMError(f"{self._source}: --records {path} names no list of records")
            self._unwrap = lambda value: form(_at(value, path))
            layout += f", with the records in {path!r}" if path else ", a table in one object"
            options = replace(options, wrapper=f"{path}.")
        self._fields = Fields(self._source, layout, options)
        return self._fields


def _of_row(origin: Callable[[int], Origin], row: int, _: int) -> Origin:
    return origin(row)


def _at(value: Object, path: str) -> Any:
    return pick([value], path)[0] if path else value


def _find_records(source: str, sample: list[Object], options: ReadOptions) -> str | None:
    """The path to the records; "" if the object is a table, and None if it is a record itself."""
    first = sample[0]
    if options.text and isinstance(_at(first, options.text), str):
        return None
    is_alone = len(sample) == 1
    form = _form(first, options)
    if form and (is_alone or form is _from_split):
        return ""
    if is_alone and len(first) > 1 and all(map(_is_plain_list, first.values())):
        sizes = ", ".join(f"{printable(key, 30)!r} {len(one):,}" for key, one in first.items())
        raise StreamSFMError(
            f"{source} is by columns, but its lists differ in length ({printable(sizes, 200)}); "
            "--records NAME reads one of them"
        )
    found = dict(_holders(first, "", options))
    with_texts = [path for path, record in found.items() if _has(record, "text", options)]
    labelled = [path for path in with_texts if _has(found[path], "label", options)]
    usual = [path for path in found if path.rpartition(".")[2].lower() in _LIST_NAMES]
    paths = labelled or with_texts or usual or list(found)
    if not paths or _is_record(sample, paths, labelled, options):
        if is_alone and paths and (with_texts or usual):
            logger.warning(
                "%s is read as one record; if the records are in the list %s, add --records %s",
                printable(source),
                *[printable(paths[0], 60)] * 2,
            )
        return None
    if len(paths) > 1:
        listed = " or ".join(repr(printable(path, 40)) for path in paths[:6])
        raise StreamSFMError(
            f"{source}: the records could be in {listed}; say which with --records"
        )
    return paths[0]


def _is_record(
    sample: list[Object], paths: list[str], labelled: list[str], options: ReadOptions
) -> bool:
    """A record may hold lists of objects too, such as its comments."""
    first = sample[0]
    names = (".".join(path) for path in islice(paths_in(first), 1000))
    strings = {name: name.rpartition(".")[2] for name in names if isinstance(_at(first, name), str)}
    texts = {words(key) for key in strings.values() if is_name_of("text", key)}
    if "text" in texts or (texts and _has(first, "label", options) and not labelled):
        return True
    is_usual = paths[0].rpartition(".")[2].lower() in _LIST_NAMES
    if len(sample) > 1:  # pages of one answer say the same of themselves, give or take a cursor
        told = (name for name in strings if not _CURSOR.search(name))
        differ = any(_at(one, name) != _at(first, name) for name in told for one in sample)
        return differ or not (labelled or is_usual)
    if labelled or (options.labels == "needed" and not _has(first, "label", options)):
        return False
    is_envelope = is_usual or any(words(str(key)) in _ENVELOPE_NAMES for key in first)
    return bool(texts - _ENVELOPE_TEXTS or (strings and (not is_envelope or "id" in first)))


def _holders(value: Object, above: str, options: ReadOptions) -> Iterator[tuple[str, Object]]:
    """Each place that may hold the records, with the first of them."""
    for key, inner in list(value.items())[:100]:
        path = f"{above}{key}"
        is_named = str(key).lower() in _LIST_NAMES or is_name_of("text", str(key).removesuffix("s"))
        if isinstance(inner, list) and inner and (isinstance(inner[0], dict) or is_named):
            record = _listed(inner[:2])[0]
            if isinstance(record, dict | list | str):
                yield path, record if isinstance(record, dict) else {}
        elif isinstance(inner, dict) and is_named and (form := _form(inner, options)):
            yield from ((path, record) for record in form(inner)[:1] if isinstance(record, dict))
        elif isinstance(inner, dict) and above.count(".") < 4:
            yield from _holders(inner, f"{path}.", options)


def _has(record: Object, role: str, options: ReadOptions) -> bool:
    given = (getattr(options, role) or "").rpartition(".")[2]
    names = (path[-1] for path in paths_in(record))
    return any(same_name(name, given) if given else is_name_of(role, name) for name in names)


def _form(value: Any, options: ReadOptions) -> Callable[[Any], list[Any]] | None:
    """What makes records of a list, or of an object that is a table."""
    if isinstance(value, list):
        return _listed
    if not isinstance(value, dict) or not value:
        return None
    if isinstance(value.get("columns"), list) and _split_rows(value) is not None:
        return _from_split
    parts = list(value.values())
    if all(map(_is_plain_list, parts)):
        is_table = len(set(map(len, parts))) == 1 and not value.keys() <= _LIST_NAMES
        return _from_lists if is_table else None
    are_numbered = all(str(key).isdecimal() for key in value)
    if all(isinstance(part, str) for part in parts):
        return (lambda texts: list(texts.values())) if "0" in value and are_numbered else None
    if not all(isinstance(part, dict) and part for part in parts):
        return None
    return _from_nested(value, options)


def _from_nested(table: Object, options: ReadOptions) -> Callable[[Any], list[Any]] | None:
    """pandas writes an object of objects either by rows or by columns."""
    parts = list(table.values())
    outer, inner = (all(str(key).isdecimal() for key in one) for one in (table, parts[0]))
    if any(part.keys() != parts[0].keys() for part in parts):
        are_records = len(parts) > 2 and all(_has(part, "text", options) for part in parts)
        return _from_index if outer or are_records else None
    if len(parts) == 1 and not (outer or inner):  # only a nested record
        return None
    # Columns have usual names; failing that, they are far fewer; failing that, they have names.
    sizes = len(parts), len(parts[0])
    outer_merit, inner_merit = (
        (
            sum(is_usual_name(str(key)) for key in islice(keys, 200)),
            3 * size < max(sizes),
            not numbered,
            -size,
        )
        for keys, size, numbered in zip((table, parts[0]), sizes, (outer, inner), strict=True)
    )
    return _from_columns if outer_merit > inner_merit else _from_index


def _is_plain_list(value: object) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict) for item in value)


def _listed(records: list[Any]) -> list[Any]:
    """Rows that are lists may have their names in the first."""
    if not isinstance(records, list):
        raise TypeError
    names = records[0] if len(records) > 1 and isinstance(records[0], list) else []
    if sum(isinstance(name, str) and " " not in name and is_usual_name(name) for name in names) > 1:
        return _named(names, records[1:])
    return records


def _named(names: list[Any], rows: list[Any]) -> list[Any]:
    names = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
    return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in rows]


def _split_rows(table: Object) -> list[Any] | None:
    found = (table.get(key) for key in ("data", "rows", "values"))
    return next((rows for rows in found if isinstance(rows, list)), None)


def _from_split(table: Object) -> list[Any]:
    records = _named(table["columns"], _split_rows(table) or [])
    if isinstance(table.get("index"), list) and len(table["index"]) == len(records):
        return _from_index(dict(enumerate(records)), table["index"])
    return records


def _from_lists(table: Object) -> list[Any]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _from_index(table: Object, index: list[Any] | None = None) -> list[Any]:
    pairs = zip(index or table, table.values(), strict=True)
    return [{"index": key, **row} if isinstance(row, dict) else row for key, row in pairs]


def _from_columns(table: Object) -> list[Any]:
    index = dict.fromkeys(key for column in table.values() for key in column)
    return _from_index({key: {name: one.get(key) for name, one in table.items()} for key in index})
