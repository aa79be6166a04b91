"""Tables and columns of any usual kind, as lists with one item a record."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.records.tags import Tags
from stream_sfm.records.values import checked_label

T = TypeVar("T")


def each_row(function: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
    """As `map`, but an error names its row."""
    results: list[T] = []
    try:
        for values in zip(*columns, strict=False):
            results.append(function(*values))
    except RecordError as error:
        raise RecordError(f"row {len(results)}: {error}") from None
    return results


def records_of(X: Any, names: Sequence[str] = ()) -> list[Any]:
    """A matrix's columns are taken for the fields `names`, or else called x0, x1 and so on."""
    if hasattr(X, "toarray"):
        raise RecordError("X is a sparse matrix; give the texts themselves, not a bag of words")
    if hasattr(X, "columns"):
        for method in ("to_dicts", "to_pylist"):  # of Polars and Arrow
            if hasattr(type(X), method):
                return list(getattr(X, method)())
        return list(X.to_dict("records"))
    if not (isinstance(X, np.ndarray) and X.ndim == 2):
        return _listed(X, "X", "records")
    if X.shape[1] == 1 and len(names) < 2 and X.dtype.kind in "OSU":
        return list(X[:, 0].tolist())
    if names and len(names) != X.shape[1]:
        raise RecordError(f"X has {X.shape[1]:,} columns, but the model reads {len(names):,}")
    names = names or [f"x{i}" for i in range(X.shape[1])]
    return [dict(zip(names, row, strict=True)) for row in X.tolist()]


def is_keyed_by_text(X: Any, names: Sequence[str]) -> bool:
    """Whether `X` may be a dict from texts to labels, and not one record or a dict of lists."""
    return (
        isinstance(X, Mapping)
        and len(X) > 1
        and not any(name in X for name in ("text", *names))
        and all(isinstance(label, str | int | np.generic) for label in X.values())
    )


def column_of(y: Any, name: str = "y", items: str = "labels") -> list[Any]:
    if len(getattr(y, "shape", ())) == 2:
        if y.shape[1] != 1:
            raise RecordError(
                f"{name} must be one column, but has {y.shape[1]:,}; several tags a record are "
                "for StringMultiLabelClassifier"
            )
        y = np.asarray(y)[:, 0]
    return _listed(y, name, items)


def tag_table(y: Any) -> tuple[list[Any], Any] | None:
    """The tags and a matrix of 1, 0 and NaN, if `y` has a column a tag."""
    if hasattr(y, "columns"):
        tags, cells = list(y.columns), y.astype(object).where(y.notna(), None)
    elif hasattr(y, "toarray") or (getattr(y, "ndim", 0) == 2 and y.dtype.kind in "biuf"):
        tags, cells = list(range(y.shape[1])), y.toarray() if hasattr(y, "toarray") else y
    elif isinstance(y, list | tuple) and y and all(map(is_indicator_row, y)):
        if len(set(map(len, y))) > 1:
            return None
        tags, cells = list(range(len(y[0]))), y
    else:
        return None
    try:
        matrix = np.asarray(cells, np.float32)
    except (TypeError, ValueError):
        raise RecordError("a table of tags must hold 1, 0 or nothing in each cell") from None
    for row, k in np.argwhere((matrix != 0) & (matrix != 1) & ~np.isnan(matrix))[:1].tolist():
        raise RecordError(f"row {row}: the tag {tags[k]!r:.60} is {matrix[row, k]:g}, not 1 or 0")
    return list(map(checked_label, tags)), matrix


def is_indicator_row(row: Any) -> bool:
    return (
        isinstance(row, list | tuple | np.ndarray)
        and len(row) > 1
        and all(isinstance(cell, int | float | np.number) and cell in (0, 1) for cell in row)
    )


def tags_of(y: Any) -> list[Any]:
    if (table := tag_table(y)) is None:
        return _listed(y, "y", "sets of tags")
    tags, matrix = np.array(table[0], object), table[1]
    rows = [Tags(tuple(tags[row == 1]), tuple(tags[np.isnan(row)])) for row in matrix]
    # Naming the absent ones once is enough for the model to know them.
    return [first._replace(absent=tuple(tags[matrix[0] == 0])) for first in rows[:1]] + rows[1:]


def _listed(values: Any, name: str, items: str) -> list[Any]:
    if isinstance(values, Mapping):
        raise RecordError(
            f"{name} must be many {items}, not a dict; make a DataFrame of a dict of lists, and "
            "for one record use the methods that end in _one"
        )
    if isinstance(values, set | frozenset) and name != "X":
        raise RecordError(f"{name} is a set, which has no order; give a list")
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise RecordError(
            f"{name} must be many {items}, not {values!r:.60}; for one record, use the methods "
            "that end in _one"
        )
    return list(values.tolist() if hasattr(values, "tolist") else values)
