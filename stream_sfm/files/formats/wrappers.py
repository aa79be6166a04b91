"""Records that lie within one object: a list under a key, or a table as pandas writes it."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import is_name_of, is_usual_name, same_name, snake_case
from stream_sfm.files.formats.objects import FieldPicker, record_origins
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin, OriginOfRow, Rows
from stream_sfm.records.paths import paths_in, pick
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_LIST_NAMES = {"data", "items", "results", "records", "rows", "values", "examples", "docs", "hits"}
_ENVELOPE_NAMES = {"status", "ok", "success", "code", "count", "total", "page", "next", "meta"}
_ENVELOPE_TEXTS = {"message", "msg", "query", "comment"}
_CURSOR = re.compile("next|prev|cursor|token|link", re.IGNORECASE)

JsonObject = dict[Any, Any]
_Unwrap = Callable[[Any], list[Any]]  # gives the records within a value


class RecordFinder:
    """Makes rows of a file's outermost values, which are its records or else hold them."""

    def __init__(self, source: str, description: str, options: ReadOptions) -> None:
        self._source = source
        self._description = description
        self._options = options
        self._picker: FieldPicker | None = None
        self._unwrap: _Unwrap | None = None
        self._record_count = 0

    def rows(
        self, values: list[Any], origin: OriginOfRow, faults: dict[int, str]
    ) -> Iterator[Rows]:
        if self._picker is None and len(faults) < len(values):
            self.choose([value for value in values[:100] if value is not None])
        picker = self._picker or FieldPicker(self._source, self._description, self._options)
        if self._unwrap is None:
            yield picker.rows(values, origin, faults)
            return
        for row, value in enumerate(values):
            try:
                records = self._unwrap(value)
            except (AttributeError, LookupError, TypeError, ValueError):
                reason = faults.get(row, "it does not hold records as the first object does")
                yield Rows({"text": [None]}, partial(_origin_of_row, origin, row), {0: reason})
                continue
            if records:
                origins = record_origins(self._source, self._record_count, records)
                self._record_count += len(records)
                yield picker.rows(records[:], origins, {})

    def find_records(self, value: JsonObject) -> str | None:
        """The path to the records within an outermost value, as `_find_records` gives it."""
        return self._options.records or _find_records(self._source, [value], self._options)

    def choose(self, sample: list[Any]) -> FieldPicker:
        """Settle, from the first outermost values, where the records are."""
        options = self._options
        description = self._description
        path = options.records
        if path is None and sample and all(isinstance(value, dict) for value in sample):
            path = _find_records(self._source, sample, options)
        if path is not None:
            self._unwrap = self._unwrapper_at(path, sample)
            description += f", with the records in {path!r}" if path else ", a table in one object"
            options = replace(options, wrapper=f"{path}.")
        self._picker = FieldPicker(self._source, description, options)
        return self._picker

    def _unwrapper_at(self, path: str, sample: list[Any]) -> _Unwrap:
        unwrap = None
        if sample and isinstance(sample[0], dict):
            unwrap = _unwrapper(_value_at(sample[0], path), self._options)
        if not unwrap:
            raise StreamSFMError(f"{self._source}: --records {path} names no list of records")
        return lambda value: unwrap(_value_at(value, path))


def _origin_of_row(origin: OriginOfRow, row: int, _: int) -> Origin:
    return origin(row)


def _value_at(value: JsonObject, path: str) -> Any:
    return pick([value], path)[0] if path else value


def _find_records(source: str, sample: list[JsonObject], options: ReadOptions) -> str | None:
    """The path to the records; "" if the object is a table, and None if it is a record itself."""
    first = sample[0]
    if options.text and isinstance(_value_at(first, options.text), str):
        return None
    is_alone = len(sample) == 1
    unwrap = _unwrapper(first, options)
    if unwrap and (is_alone or unwrap is _from_split):
        return ""
    if is_alone and len(first) > 1 and all(map(_is_plain_list, first.values())):
        sizes = ", ".join(f"{printable(key, 30)!r} {len(first[key]):,}" for key in first)
        raise StreamSFMError(
            f"{source} is by columns, but its lists differ in length ({printable(sizes, 200)}); "
            "--records NAME reads one of them"
        )
    found = dict(_record_lists(first, "", options))
    with_texts = [path for path, record in found.items() if _has_field(record, "text", options)]
    labelled = [path for path in with_texts if _has_field(found[path], "label", options)]
    usual = [path for path in found if _has_list_name(path)]
    paths = labelled or with_texts or usual or list(found)
    if not paths or _is_record(sample, paths, labelled, options):
        if is_alone and paths and (with_texts or usual):
            shown = printable(paths[0], 60)
            logger.warning(
                "%s is read as one record; if the records are in the list %s, add --records %s",
                printable(source),
                shown,
                shown,
            )
        return None
    if len(paths) > 1:
        listed = " or ".join(repr(printable(path, 40)) for path in paths[:6])
        raise StreamSFMError(
            f"{source}: the records could be in {listed}; say which with --records"
        )
    return paths[0]


def _is_record(
    sample: list[JsonObject], paths: list[str], labelled: list[str], options: ReadOptions
) -> bool:
    """Whether the objects are records themselves, which may hold lists such as their comments.

    `paths` lead to their lists of objects, and `labelled` to those with texts and labels.
    """
    first = sample[0]
    names = [".".join(path) for path in islice(paths_in(first), 1000)]
    strings = [name for name in names if isinstance(_value_at(first, name), str)]
    last_keys = [name.rpartition(".")[2] for name in strings]
    texts = {snake_case(key) for key in last_keys if is_name_of("text", key)}
    has_label = _has_field(first, "label", options)
    if "text" in texts or (texts and has_label and not labelled):
        return True
    is_usual = _has_list_name(paths[0])
    if len(sample) > 1:
        return not (labelled or is_usual) or not _are_pages(sample, strings)
    if labelled or (options.labels == "needed" and not has_label):
        return False
    if texts - _ENVELOPE_TEXTS:
        return True
    is_envelope = is_usual or any(snake_case(str(key)) in _ENVELOPE_NAMES for key in first)
    return bool(strings) and (not is_envelope or "id" in first)


def _are_pages(sample: list[JsonObject], strings: list[str]) -> bool:
    """Pages of one answer say the same of themselves, give or take a cursor."""
    for name in strings:
        if _CURSOR.search(name):
            continue
        expected = _value_at(sample[0], name)
        if any(_value_at(page, name) != expected for page in sample):
            return False
    return True


def _has_list_name(path: str) -> bool:
    return path.rpartition(".")[2].lower() in _LIST_NAMES


def _record_lists(
    value: JsonObject, above: str, options: ReadOptions
) -> Iterator[tuple[str, JsonObject]]:
    """The path of each place that may hold the records, with the first of them."""
    for key, inner in islice(value.items(), 100):
        path = f"{above}{key}"
        is_named = str(key).lower() in _LIST_NAMES or is_name_of("text", str(key).removesuffix("s"))
        if isinstance(inner, list) and inner and (isinstance(inner[0], dict) or is_named):
            record = _from_list(inner[:2])[0]
            if isinstance(record, dict):
                yield path, record
            elif isinstance(record, list | str):
                yield path, {}
        elif isinstance(inner, dict):
            unwrap = _unwrapper(inner, options) if is_named else None
            if unwrap:
                records = unwrap(inner)
                if records and isinstance(records[0], dict):
                    yield path, records[0]
            elif above.count(".") < 4:
                yield from _record_lists(inner, f"{path}.", options)


def _has_field(record: JsonObject, role: str, options: ReadOptions) -> bool:
    """Whether the record has the text or the label that a flag names, or else a usual one."""
    given = options.text if role == "text" else options.label
    last_key = (given or "").rpartition(".")[2]
    keys = (path[-1] for path in paths_in(record))
    if last_key:
        return any(same_name(key, last_key) for key in keys)
    return any(is_name_of(role, key) for key in keys)


def _unwrapper(value: Any, options: ReadOptions) -> _Unwrap | None:
    """The function that makes records of a list, or of an object that is a table."""
    if isinstance(value, list):
        return _from_list
    if not isinstance(value, dict) or not value:
        return None
    if isinstance(value.get("columns"), list) and _split_rows(value) is not None:
        return _from_split
    parts = list(value.values())
    if all(map(_is_plain_list, parts)):
        is_table = len(set(map(len, parts))) == 1 and not value.keys() <= _LIST_NAMES
        return _from_lists if is_table else None
    if all(isinstance(part, str) for part in parts):
        return _from_series if "0" in value and _has_numbered_keys(value) else None
    if not all(isinstance(part, dict) and part for part in parts):
        return None
    return _nested_unwrapper(value, options)


def _nested_unwrapper(table: JsonObject, options: ReadOptions) -> _Unwrap | None:
    """The function for an object of objects, which pandas writes by rows or by columns."""
    parts = list(table.values())
    first = parts[0]
    if any(part.keys() != first.keys() for part in parts):
        are_records = len(parts) > 2 and all(_has_field(part, "text", options) for part in parts)
        return _from_index if are_records or _has_numbered_keys(table) else None
    if len(parts) == 1 and not (_has_numbered_keys(table) or _has_numbered_keys(first)):
        return None  # only a nested record
    longer_side = max(len(table), len(first))
    if _merit_as_columns(table, longer_side) > _merit_as_columns(first, longer_side):
        return _from_columns
    return _from_index


def _merit_as_columns(side: JsonObject, longer_side: int) -> tuple[int, ...]:
    """Columns have usual names; failing that, they are far fewer; failing that, they have names."""
    usual_names = sum(is_usual_name(str(key)) for key in islice(side, 200))
    are_far_fewer = 3 * len(side) < longer_side
    return usual_names, are_far_fewer, not _has_numbered_keys(side), -len(side)


def _has_numbered_keys(value: JsonObject) -> bool:
    return all(str(key).isdecimal() for key in value)


def _is_plain_list(value: object) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict) for item in value)


def _from_list(records: list[Any]) -> list[Any]:
    """The records of a list. Rows that are lists may have their names in the first."""
    if not isinstance(records, list):
        raise TypeError
    names = records[0] if len(records) > 1 and isinstance(records[0], list) else []
    single_words = [name for name in names if isinstance(name, str) and " " not in name]
    if sum(map(is_usual_name, single_words)) > 1:
        return _with_names(names, records[1:])
    return records


def _with_names(names: list[Any], rows: list[Any]) -> list[Any]:
    names = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
    return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in rows]


def _split_rows(table: JsonObject) -> list[Any] | None:
    """The rows of a table that keeps them apart from its `columns`."""
    found = (table.get(key) for key in ("data", "rows", "values"))
    return next((rows for rows in found if isinstance(rows, list)), None)


def _from_split(table: JsonObject) -> list[Any]:
    """pandas' `orient="split"`, and answers of databases that look like it."""
    records = _with_names(table["columns"], _split_rows(table) or [])
    if isinstance(table.get("index"), list) and len(table["index"]) == len(records):
        return _from_index(dict(enumerate(records)), table["index"])
    return records


def _from_series(texts: JsonObject) -> list[Any]:
    """Texts by their row numbers."""
    return list(texts.values())


def _from_lists(table: JsonObject) -> list[Any]:
    """A list for each column."""
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _from_index(table: JsonObject, index: list[Any] | None = None) -> list[Any]:
    """An object for each row, by its index."""
    pairs = zip(index or table, table.values(), strict=True)
    return [{"index": key, **row} if isinstance(row, dict) else row for key, row in pairs]


def _from_columns(table: JsonObject) -> list[Any]:
    """An object for each column, with its values by their rows' indexes."""
    rows = {}
    for key in dict.fromkeys(chain.from_iterable(table.values())):
        rows[key] = {name: column.get(key) for name, column in table.items()}
    return _from_index(rows)
