"""What the three River estimators share."""

import os
from collections.abc import Iterable
from typing import Any, ClassVar, Self

from river import base

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.estimators.batches import column_of, each_row, is_keyed_by_text, records_of
from stream_sfm.estimators.cautions import WATCHED_RECORDS
from stream_sfm.estimators.parameters import Parameters, new_model, parameters_of
from stream_sfm.estimators.reader import Reader
from stream_sfm.model.explain import Explanation, explain
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Label
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled import Array

CLASS_NAMES = {
    "classification": "StringClassifier",
    "multi-label": "StringMultiLabelClassifier",
    "regression": "StringRegressor",
}


class StringEstimator(Parameters, base.Estimator):
    _task: ClassVar[str]

    def __post_init__(self) -> None:
        self._adopt(new_model(self, self._task), remembered=False)

    def _adopt(self, model: Model, remembered: bool) -> None:
        self._model, self._read = model, Reader(model.fields, remembered)
        vars(self).update(parameters_of(model))

    def __setattr__(self, name: str, value: Any) -> None:
        """A model of one text can be pointed at another field."""
        if name == "on" and "_model" in vars(self):
            if not (self._model.fields.plain and isinstance(value, str | None)):
                raise StreamSFMError("on can be changed only from one text field to another")
            self._model.fields = Fields(() if value is None else (value,))
            self._adopt(self._model, remembered=False)
        super().__setattr__(name, value)

    @classmethod
    def _wrap(cls, model: Model) -> Self:
        estimator = cls(**parameters_of(model))
        estimator._adopt(model, remembered=True)
        return estimator

    def _more_tags(self) -> set[str]:
        return {base.tags.TEXT_INPUT}

    @property
    def records_learned(self) -> int:
        """Each labelled record counts once, even if the guard holds or discarded its label."""
        return self._model.records_learned

    @property
    def guard_state(self) -> dict[str, float]:
        """What the guard against wrong labels suspects, holds and has done."""
        with self._model.lock:
            return self._model.guard_facts()

    def learn_one(self, x: Any, y: Any, w: float = 1.0) -> None:
        """Learn that `x` has the label `y`, with the sample weight `w`."""
        read = self._read
        if type(x) is not str or not read.plain:
            record, x = x, read(x)
            if read.cautions.watching:
                y = self._model.objective.checked(y)
                read.cautions.watch(record, y)
        self._model.learn_one(x, y, w)

    def learn_many(self, X: Any, y: Iterable[Any], w: float | Iterable[float] = 1.0) -> None:
        """The same as `learn_one` on each record. `X` is a list, a Series or a DataFrame."""
        texts, labels, weights = self._examples(X, y, w)
        self._read.cautions.check_order(labels)
        self._model.run(texts, labels, weights)

    def explain(self, x: Any, label: Label | None = None) -> Explanation:
        """Which substrings pushed towards `label`, by default the prediction, and by how much."""
        return explain(self._model, self._read(x), label)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, atomically."""
        model_file.save(self._model, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model file. The result predicts and learns exactly as the saved model would."""
        model = model_file.load(path)
        if (task := model.settings.task) != cls._task:
            raise StreamSFMError(
                f"{os.fspath(path)} is a {task} model: open it with {CLASS_NAMES[task]}.load"
            )
        return cls._wrap(model)

    def __getstate__(self) -> dict[str, Any]:
        stored = model_file.to_bytes(self._model)
        return vars(self) | {"_model": stored, "_read": self._read.remembered}

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, on = model_file.from_bytes(state["_model"]), state["on"]
        if isinstance(on, str) and model.fields.plain:  # an old pickle's model may lack the name
            model.fields = Fields((on,))
        vars(self).update(state)
        self._adopt(model, state.get("_read", False))

    def _predict(self, x: Any) -> dict[Any, float]:
        read = self._read
        return self._model.predict_one(x if type(x) is str and read.plain else read(x))

    def _texts(self, X: Any) -> tuple[list[Any], list[Any]]:
        """The records, and the model's string for each."""
        read = self._read
        if is_keyed_by_text(X, read.names):
            read.cautions.once("keys", "X is a dict, so its keys are read as the texts.")
            X = list(X)
        records = records_of(X, read.names)
        texts = each_row(read, records)
        if hasattr(X, "columns") and records:
            read.cautions.lacking([name for name in read.names if name not in records[0]], "X has")
        return records, texts

    def _labels_of(self, y: Any) -> list[Any]:
        return column_of(y)

    def _check(self, texts: list[Any], weights: list[Any] | None) -> None:
        for row, reason in self._model.refusals(texts, None, weights).items():
            raise RecordError(f"row {row}: {reason}")

    def _examples(self, X: Any, y: Any, w: Any) -> tuple[list[Any], list[Any], list[Any]]:
        """Texts, labels and weights, all checked."""
        (records, texts), labels = self._texts(X), self._labels_of(y)
        weights = column_of(w, "w", "weights") if isinstance(w, Iterable) else [w] * len(texts)
        for name, column in (("labels", labels), ("weights", weights)):
            if len(column) != len(texts):
                raise RecordError(f"there are {len(texts):,} texts but {len(column):,} {name}")
        self._check(texts, weights)
        labels = each_row(self._model.objective.checked, labels)
        if (cautions := self._read.cautions).watching:
            # Spread over the batch, whose first records may all be of one class.
            step = 1 + len(records) // (2 * WATCHED_RECORDS)
            for row in range(0, len(records), step):
                try:
                    cautions.watch(records[row], labels[row], f"Row {row}: ")
                except RecordError as error:
                    raise RecordError(f"row {row}: {error}") from None
        return texts, labels, weights

    def _predict_many(self, X: Any) -> tuple[Array, list[Any]]:
        """A row a record, and what its columns stand for. Before any label there are none."""
        _, texts = self._texts(X)
        self._check(texts, None)
        with self._model.lock:
            outputs = list(self._model.outputs) if self._model.records_learned else []
            return self._model.run(texts).proba[:, : len(outputs)], outputs

    def _frame(self, X: Any) -> Any:
        import pandas

        values, outputs = self._predict_many(X)
        index = X.index if isinstance(X, pandas.Series | pandas.DataFrame) else None
        return pandas.DataFrame(values, index=index, columns=outputs)


class ClassEstimator(StringEstimator):
    """One that gives a probability for each class or tag."""

    @property
    def classes(self) -> list[Label]:
        """The classes or tags learned, in order of arrival."""
        return list(self._model.classes)

    def predict_proba_many(self, X: Any) -> Any:
        """A DataFrame with a column for each class or tag. This needs pandas."""
        return self._frame(X)
