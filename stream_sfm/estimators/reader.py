"""From a caller's records, texts or dicts, to the records that a model takes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stream_sfm.embed.symbols import as_string
from stream_sfm.errors import RecordError
from stream_sfm.estimators.batches import is_keyed_by_text, is_matrix, records_of
from stream_sfm.estimators.input_warnings import InputWarnings
from stream_sfm.records.columns import Record
from stream_sfm.records.fields import Fields
from stream_sfm.records.numbers import read_number, read_vector
from stream_sfm.records.values import read_field_text


class RecordReader:
    """Picks a model's fields from a caller's records, and checks them as the validator does.

    `remembered` says that the model brought the fields' names, and the caller gave none.
    """

    def __init__(self, fields: Fields, remembered: bool = False) -> None:
        self.fields = fields
        self.remembered = remembered
        self.plain = fields.plain
        self.names = fields.names
        self.warnings = InputWarnings(self.names)
        self._text_name = self.names[0] if self.names else "text"  # of a plain record
        self._field_readers = _field_readers(fields)

    def remember(self, fields: Fields) -> None:
        """Read the one text under the name that the model has just come to know."""
        self.fields = fields
        self.remembered = True
        self.names = fields.names
        self._text_name = fields.texts[0]

    def read(self, x: Any) -> Any:
        """The model's record for `x`. What is no text is passed on, for the model to refuse."""
        if type(x) is not dict and not isinstance(x, Mapping):
            is_row_of_frame = getattr(x, "ndim", 0) == 1 and hasattr(x, "to_dict")
            if is_row_of_frame and self.names:
                return self.read(x.to_dict())
            return x if self.plain else self._several_fields(self._as_dict(x))
        if not self.plain:
            return self._several_fields(x)
        if self._text_name in x:
            return x[self._text_name]
        if self.names:
            return self._text_under_another_name(x)
        return self._all_values_joined(x)

    def rows(self, X: Any, table_columns: Sequence[str]) -> list[Any]:
        """The caller's records in a batch, each for `read`.

        `table_columns` are those of the table that the model learned, if it was given one.
        """
        if is_keyed_by_text(X, self.names):
            self.warnings.once("keys", "X is a dict, so its keys are read as the texts.")
            return list(X)
        if is_matrix(X) and X.shape[1] == len(table_columns) > 1:
            self._warn_of_two_orders(table_columns)
            return records_of(X, table_columns)
        return records_of(X, self.names)

    def _warn_of_two_orders(self, columns: Sequence[str]) -> None:
        """A matrix might also have its columns in the order in which the caller named them."""
        if set(columns) != set(self.names):
            return
        for names in self.fields.by_kind().values():
            if names != tuple(name for name in columns if name in names):
                self.warnings.once(
                    "two orders",
                    "X has no names for its columns, so they are taken to be those of the table "
                    f"that the model learned: {', '.join(columns):.200}. Give a DataFrame.",
                )

    def _as_dict(self, x: object) -> dict[str, Any]:
        """A bare text, as a record that lacks the numbers and vectors."""
        if len(self.fields.texts) == 1 and isinstance(x, str | bytes):
            return {self.fields.texts[0]: x}
        raise RecordError(
            f"the model reads several fields ({self.fields}), so a record must be a dict, not "
            f"{type(x).__name__}"
        )

    def _several_fields(self, x: Mapping[str, Any]) -> Record:
        fields = self.fields
        values = [read(x.get(name), role) for name, role, read in self._field_readers]
        if values[0] is None and all(value is None for value in values):
            raise RecordError(
                f"the record has a value for none of the model's fields ({fields}); "
                f"its own are: {_keys(x)}"
            )
        numbers_start = len(fields.texts)
        vectors_start = numbers_start + len(fields.numbers)
        numbers = values[numbers_start:vectors_start]
        return fields.record(values[:numbers_start], numbers, values[vectors_start:])

    def _all_values_joined(self, x: Mapping[Any, Any]) -> str:
        values = [x[key] for key in sorted(x, key=str)]
        if values and not any(isinstance(value, str | bytes) for value in values):
            self.warnings.once(
                "no text",
                f"No value of the record is a text, and its keys ({_keys(x):.60}) are not read. "
                "Give the text itself, not a bag of words, or name fields with on= and numbers=.",
            )
        texts = [as_string(value) if isinstance(value, bytes) else str(value) for value in values]
        return "\t".join(texts)

    def _text_under_another_name(self, x: Mapping[Any, Any]) -> Any:
        """The record's only string, or its `text`, in place of a field that the model remembers.

        Callers of earlier releases, which remembered fewer names, could use any.
        """
        strings = [key for key, value in x.items() if isinstance(value, str | bytes)]
        name = strings[0] if len(strings) == 1 else "text"
        if not self.remembered or name not in strings:
            raise RecordError(f"the record has no field {self._text_name!r}, only: {_keys(x)}")
        is_beyond_doubt = self._text_name == "text" and len(x) == 1
        if not is_beyond_doubt:
            self.warnings.once(
                "another name",
                f"The model was trained on the field {self._text_name!r}, which the record lacks. "
                f"Its field {name!r} is read instead.",
            )
        return x[name]


def _field_readers(fields: Fields) -> list[tuple[str, str, Callable[[Any, str], Any]]]:
    """For each field: its name, what an error calls it, and the function that reads it."""
    by_kind: dict[str, Callable[[Any, str], Any]] = {
        "texts": _read_text,
        "numbers": read_number,
        "vectors": read_vector,
    }
    readers = []
    for kind, names in fields.by_kind().items():
        readers += [(name, f"the field {name!r}", by_kind[kind]) for name in names]
    return readers


def _read_text(value: Any, role: str) -> str | None:
    """One of several texts. Python's bytes are a text even where they are not UTF-8."""
    if type(value) is str:
        return value
    if isinstance(value, bytes):
        return as_string(value)
    return read_field_text(value, role)


def _keys(x: Mapping[Any, Any]) -> str:
    """The record's keys, for a message."""
    return f"{', '.join(map(str, x)):.200}" or "none"
