"""The tags of many records: a table with a column of 1 and 0 for each tag, or a set a record."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.estimators.batches import as_list, each_row
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.tags import Tags
from stream_sfm.records.values import checked_label, is_missing, shown
from stream_sfm.support.compiled import Array


@dataclass
class TagTable:
    """A row for each record and a column for each tag."""

    tags: list[Label]
    cells: Array  # 1 for present, 0 for absent and NaN for unknown

    def labels(self) -> list[Tags]:
        """Each record's tags."""
        tags = np.array(self.tags, object)
        labels = [Tags(tuple(tags[row == 1]), tuple(tags[np.isnan(row)])) for row in self.cells]
        if labels:  # naming the absent ones once is enough for the model to know them
            labels[0] = labels[0]._replace(absent=tuple(tags[self.cells[0] == 0]))
        return labels


def table_or_sets(y: Any, tag_order: Sequence[Label] = ()) -> TagTable | list[Any]:
    """`y` as a table if it has a column a tag, and otherwise as a list of each record's tags.

    Columns that have no names are taken to be `tag_order`, or else are called 0, 1 and so on.
    """
    if isinstance(y, TagTable):
        return y
    if hasattr(y, "columns"):
        return _checked_table(list(y.columns), y.astype(object).where(y.notna(), None))
    if hasattr(y, "toarray"):
        y = y.toarray()
    if getattr(y, "ndim", 0) == 2 and y.dtype.kind in "biuf":
        return _checked_table(_column_tags(y.shape[1], tag_order), y)
    rows = as_list(y, "y", "sets of tags")
    if all(map(_is_row_of_flags, rows)) and len(set(map(len, rows))) == 1:
        return _checked_table(_column_tags(len(rows[0]), tag_order), rows)
    each_row(refuse_row_of_flags, rows)
    return rows


def tags_of(y: Any, tag_order: Sequence[Label] = ()) -> list[Any]:
    """Each record's tags, from a table or from sets."""
    found = table_or_sets(y, tag_order)
    return found.labels() if isinstance(found, TagTable) else found


def refuse_row_of_flags(label: Any) -> None:
    """Refuse a label such as [0, 1, 1], which would be learned as the tags 0 and 1."""
    if _is_row_of_flags(label) and len(set(label)) < len(label):
        raise RecordError(f"give the tags themselves or a dict of booleans, not {shown(label)}")


def in_tag_order(tags: Iterable[Label], tag_order: Sequence[Label]) -> list[Label]:
    """The tags that `tag_order` names, in that order, and then the others as they were.

    >>> in_tag_order(["heat", "rain", 7], ["7", "snow", "rain"])
    [7, 'rain', 'heat']
    """
    known = Classes(tags)
    first = [tag for tag in map(known.find, tag_order) if tag is not None]
    return list(dict.fromkeys(first + known.all))


def _column_tags(width: int, tag_order: Sequence[Label]) -> list[Label]:
    """The tags that the columns of a matrix stand for."""
    if len(tag_order) == width:
        return list(tag_order)
    if all(isinstance(tag, int) for tag in tag_order):
        return list(range(width))
    raise RecordError(
        f"y has {width:,} columns and no names for them, but the model has {len(tag_order):,} "
        "tags; give a DataFrame, or a set of tags for each record"
    )


def _checked_table(tags: list[Any], cells: Any) -> TagTable:
    try:
        matrix = np.asarray(cells, np.float32)
    except (TypeError, ValueError):
        raise RecordError("a table of tags must hold 1, 0 or nothing in each cell") from None
    is_wrong = (matrix != 0) & (matrix != 1) & ~np.isnan(matrix)
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0].tolist()
        raise RecordError(
            f"row {row}: the tag {shown(tags[column])} is {matrix[row, column]:g}, not 1 or 0"
        )
    return TagTable(list(map(checked_label, tags)), matrix)


def _is_row_of_flags(row: Any) -> bool:
    return isinstance(row, list | tuple | np.ndarray) and len(row) > 1 and all(map(_is_flag, row))


def _is_flag(cell: object) -> bool:
    if isinstance(cell, str):
        return False
    if isinstance(cell, int | float | np.number | np.bool_) and cell in (0, 1):
        return True
    return is_missing(cell)
