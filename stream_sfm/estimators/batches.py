"""Tables and columns of any usual kind, as lists with one item a record."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.records.values import shown

T = TypeVar("T")


def each_row(function: Callable[[Any], T], column: Iterable[Any]) -> list[T]:
    """The function's result for each value. An error names its row."""
    results: list[T] = []
    try:
        for value in column:
            results.append(function(value))
    except RecordError as error:
        raise RecordError(f"row {len(results)}: {error}") from None
    return results


def is_matrix(X: Any) -> bool:
    """Whether `X` has rows and columns, but no names for its columns."""
    return isinstance(X, np.ndarray) and X.ndim == 2


def records_of(X: Any, names: Sequence[str] = ()) -> list[Any]:
    """The rows of a table as dicts, or the items of a column.

    The columns of a matrix are taken to be `names`, or else are called x0, x1 and so on.
    """
    if hasattr(X, "toarray"):
        raise RecordError("X is a sparse matrix; give the texts themselves, not a bag of words")
    if hasattr(X, "columns"):
        return _table_rows(X)
    if is_matrix(X):
        return _matrix_rows(X, names)
    return as_list(X, "X", "records")


def _table_rows(table: Any) -> list[Any]:
    # Asked of the type, since a DataFrame also has an attribute for each column.
    if hasattr(type(table), "to_dicts"):  # Polars
        return list(table.to_dicts())
    if hasattr(type(table), "to_pylist"):  # Arrow
        return list(table.to_pylist())
    return list(table.to_dict("records"))


def _matrix_rows(matrix: Any, names: Sequence[str]) -> list[Any]:
    width = matrix.shape[1]
    may_hold_texts = matrix.dtype.kind in "OSU"
    if width == 1 and len(names) < 2 and may_hold_texts:
        return list(matrix[:, 0].tolist())
    if not names:
        names = [f"x{column}" for column in range(width)]
    if len(names) != width:
        raise RecordError(f"X has {width:,} columns, but the model reads {len(names):,}")
    return [dict(zip(names, row, strict=True)) for row in matrix.tolist()]


def column_names(data: Any) -> tuple[str, ...]:
    """The names of a table's columns, or the one name of a Series, if all are strings."""
    if hasattr(type(data), "column_names"):  # Arrow
        names = list(data.column_names)
    elif hasattr(data, "columns"):
        names = list(data.columns)
    elif len(getattr(data, "shape", ())) == 1:
        names = [getattr(data, "name", None)]
    else:
        return ()
    if not all(isinstance(name, str) and name for name in names):
        return ()
    return tuple(map(str, names))


def only_name(column: Any) -> str | None:
    """The name of a Series, or of a table's only column."""
    names = column_names(column)
    return names[0] if len(names) == 1 else None


def is_keyed_by_text(X: Any, names: Sequence[str]) -> bool:
    """Whether `X` may be a dict from texts to labels, and not one record or a dict of lists."""
    if not isinstance(X, Mapping) or len(X) < 2:
        return False
    if any(name in X for name in ("text", *names)):
        return False
    return all(isinstance(label, str | int | np.generic) for label in X.values())


def column_of(values: Any, name: str = "y", items: str = "labels") -> list[Any]:
    """The items of a column, or of a table that has only one. `name` and `items` are for errors."""
    if len(getattr(values, "shape", ())) == 2:
        if values.shape[1] != 1:
            raise RecordError(
                f"{name} must be one column, but has {values.shape[1]:,}; several tags a record "
                "are for StringMultiLabelClassifier"
            )
        values = np.asarray(values)[:, 0]
    return as_list(values, name, items)


def as_list(values: Any, name: str, items: str) -> list[Any]:
    """The items of a collection, unless it looks like a single record or has no order."""
    if isinstance(values, Mapping):
        raise RecordError(
            f"{name} must be many {items}, not a dict; make a DataFrame of a dict of lists, and "
            "for one record use the methods that end in _one"
        )
    if isinstance(values, set | frozenset) and name != "X":
        raise RecordError(f"{name} is a set, which has no order; give a list")
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise RecordError(
            f"{name} must be many {items}, not {shown(values)}; for one record, use the methods "
            "that end in _one"
        )
    return list(values.tolist() if hasattr(values, "tolist") else values)
