"""The checks of a caller's records, labels and weights. Nothing here changes a model."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_sfm.errors import RecordError
from stream_sfm.model.objectives.objective import Objective
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.columns import Columns, FieldValues, Record
from stream_sfm.records.fields import END_OF_TEXTS, NEXT_TEXT, Fields, pack
from stream_sfm.records.values import MAX_WEIGHT, checked_text, checked_weight
from stream_sfm.support.compiled import Array


def checked_texts(texts: Sequence[Any], max_length: int) -> list[str]:
    """The texts, stripped."""
    with contextlib.suppress(TypeError):  # all at once is quicker, if all are strings
        if max(map(len, texts), default=0) <= max_length:
            return list(map(str.strip, texts))
    return [checked_text(text, max_length) for text in texts]


def checked_columns(fields: Fields, records: Sequence[Any], max_length: int) -> Columns:
    """The records as columns, with their texts checked and stripped."""
    given = fields.columns(records)
    columns = Columns(checked_texts(given.texts, max_length), given.numbers, given.vectors)
    if len(fields.texts) > 1 and columns.has_values:
        _keep_last_space(columns)
    return columns


def _keep_last_space(columns: Columns) -> None:
    """Stored models were taught with a space between an empty last text and the values."""
    texts: Any = columns.texts
    for row, text in enumerate(texts):
        if text.endswith(NEXT_TEXT) and END_OF_TEXTS in pack(columns[row]):
            texts[row] += " "


def checked_record(fields: Fields, record: object, max_length: int) -> Record:
    """As `checked_columns` for one record."""
    if type(record) is str and len(record) <= max_length:  # the usual case, without a call
        return record.strip()
    if not isinstance(record, FieldValues):
        return checked_text(record, max_length)
    text = checked_text(record.text, max_length)
    if text.endswith(NEXT_TEXT):
        return checked_columns(fields, [record], max_length)[0]
    return FieldValues(text, record.numbers, record.vectors)


def vector_lengths(fields: Fields, records: Sequence[Record], known: list[int]) -> list[int]:
    """Each vector field's length, or 0 if it has not come yet. It must not change."""
    lengths = list(known)
    if not fields.vectors:
        return lengths
    for i, column in enumerate(fields.columns(records).vectors):
        for vector in column:
            lengths[i] = lengths[i] or len(vector)
            if len(vector) not in (0, lengths[i]):
                raise RecordError(
                    f"the vector {fields.vectors[i]!r} has {len(vector):,} numbers, but "
                    f"{lengths[i]:,} in earlier records"
                )
    return lengths


def checked_weights(weights: Sequence[float] | None, count: int) -> Array:
    """The weights of `count` records; by default 1 for each."""
    if weights is None:
        return np.ones(count)
    if len(weights) != count:
        raise RecordError(f"there are {count:,} texts but {len(weights):,} weights")
    are_plain = {float, int}.issuperset(map(type, weights))
    if are_plain and all(0 <= weight <= MAX_WEIGHT for weight in weights):
        return np.array(weights, np.float64)
    return np.array([checked_weight(weight) for weight in weights])


def given_labels(labels: Sequence[Any], weights: Array) -> tuple[Sequence[Any], Array]:
    """The labels and weights, with no label where the weight is 0, and the other way round."""
    if len(labels) != len(weights):
        raise RecordError(f"there are {len(weights):,} texts but {len(labels):,} labels")
    if not weights.all():
        labels = [label if weight else None for label, weight in zip(labels, weights, strict=True)]
    if type(None) in set(map(type, labels)):
        weights = weights * np.array([label is not None for label in labels])
    return labels, weights


def checked_labels(
    objective: Objective, labels: Sequence[Any], numbers: dict[Any, int]
) -> tuple[Sequence[Any], list[Label]]:
    """The labels as the task keeps them, and their classes that are not in `numbers`, in order."""
    if objective.checks_once:
        with contextlib.suppress(TypeError):
            if all(label in numbers for label in set(labels)):
                return labels, []
    checked = [None if label is None else objective.checked(label) for label in labels]
    named: list[Label] = []
    for label in checked:
        if label is not None:
            named += objective.classes_in(label)
    return checked, [label for label in dict.fromkeys(named) if label not in numbers]


def numbered(
    classes: list[Label], new: list[Label], limit: int
) -> tuple[list[Label], dict[Any, int]]:
    """The classes with those added that `new` needs, and the number of each label in `new`."""
    known = Classes(classes, limit)
    for label in new:
        known.add(label)
    places = {label: k for k, label in enumerate(known.all)}
    return known.all, {label: places[known.find(label)] for label in new}  # type: ignore[index]
