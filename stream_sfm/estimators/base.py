"""What the three River estimators share."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from river import base

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.estimators.batches import column_names, column_of, each_row, only_name
from stream_sfm.estimators.input_warnings import WATCHED_RECORDS
from stream_sfm.estimators.parameters import Parameters, new_model, parameters_of
from stream_sfm.estimators.reader import RecordReader
from stream_sfm.model.explain import Explanation, explain
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Block, Label
from stream_sfm.records.fields import Fields
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.support.compiled import Array
from stream_sfm.training.trainer import Trainer
from stream_sfm.training.training_set import TrainingSet


@dataclass
class Examples:
    """A caller's batch, checked and ready to be learned."""

    records: list[Any]
    labels: list[Any]
    weights: list[Any]
    layout: InputLayout  # the names that came with the batch, for the model to remember
    text_name: str | None  # the name of `X`, if that is one column

    def select(self, rows: Sequence[int]) -> "Examples":
        """The examples at `rows`, in that order."""
        return replace(
            self,
            records=[self.records[row] for row in rows],
            labels=[self.labels[row] for row in rows],
            weights=[self.weights[row] for row in rows],
        )


class StringEstimator(Parameters, base.Estimator):
    """A model behind River's interface. A subclass names its task, and shapes its predictions."""

    _task: ClassVar[str]

    def __post_init__(self) -> None:
        self._use_model(new_model(self, self._task), remembered=False)

    @classmethod
    def _wrap(cls, model: Model) -> Self:
        """An estimator around a model that exists."""
        estimator = cls()  # given the parameters, it would look up the encoder's name afresh
        estimator._use_model(model, remembered=True)
        return estimator

    def _use_model(self, model: Model, remembered: bool) -> None:
        """Take the model as one's own, with its parameters. See `RecordReader.remembered`."""
        self._model = model
        self._reader = RecordReader(model.fields, remembered)
        self._classes_checked = len(model.classes)
        for name, value in parameters_of(model).items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        """`min_probability` can be changed, and a model of one text can get another field."""
        if name == "min_probability" and hasattr(self, "_model"):
            self._model.settings = replace(self._model.settings, min_probability=value)
        if name == "on" and hasattr(self, "_model"):
            if not self._model.fields.plain or not isinstance(value, str | None):
                raise StreamSFMError("on can be changed only from one text field to another")
            self._model.fields = Fields() if value is None else Fields((value,))
            self._use_model(self._model, remembered=False)
        super().__setattr__(name, value)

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
        model = self._model
        reader = self._reader
        record = x
        if type(x) is not str or not reader.plain:
            record = reader.read(x)
            if reader.warnings.watching:
                y = model.objective.checked(y)
                reader.warnings.watch(x, y)
        model.learn_one(record, y, w)
        if len(model.classes) != self._classes_checked:
            self._check_new_classes()

    def learn_many(self, X: Any, y: Iterable[Any], w: float | Iterable[float] = 1.0) -> None:
        """The same as `learn_one` on each record. `X` is a list, a Series or a DataFrame."""
        examples = self._examples(X, y, w)
        self._reader.warnings.check_order(examples.labels)
        self._learn(examples)

    def explain(self, x: Any, label: Label | None = None) -> Explanation:
        """Which substrings pushed towards `label`, by default the prediction, and by how much."""
        return explain(self._model, self._reader.read(x), label)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, atomically."""
        model_file.save(self._model, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model file. The result predicts and learns exactly as the saved model would."""
        model = model_file.load(path)
        task = model.settings.task
        if task != cls._task:
            from stream_sfm.estimators.registry import CLASS_NAMES  # which imports this module

            raise StreamSFMError(
                f"{os.fspath(path)} is a {task} model: open it with {CLASS_NAMES[task]}.load"
            )
        return cls._wrap(model)

    def __getstate__(self) -> dict[str, Any]:
        """The attributes, with the model as a model file's bytes. Every release has these keys."""
        state = dict(self.__dict__)
        state["_model"] = model_file.to_bytes(self._model)
        state["_read"] = state.pop("_reader").remembered
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        model = model_file.from_bytes(state.pop("_model"))
        remembered = state.pop("_read", False)
        on = state["on"]
        if isinstance(on, str) and model.fields.plain:  # an old pickle's model may lack the name
            model.fields = Fields((on,))
        self.__dict__.update(state)
        self._use_model(model, remembered)
        if on is None:  # the name of a Series is the model's, and no parameter
            object.__setattr__(self, "on", None)

    def _predict(self, x: Any) -> dict[Any, float]:
        """The model's outputs for one record, by name."""
        reader = self._reader
        if type(x) is not str or not reader.plain:
            x = reader.read(x)
        return self._model.predict_one(x)

    def _predict_many(self, X: Any) -> tuple[Array, list[Any]]:
        """A row a record, and what its columns stand for. Before any label there are none."""
        _, records = self._read_batch(X)
        self._check_batch(records, None)
        model = self._model
        with model.lock:
            outputs = list(model.outputs) if model.records_learned else []
            return model.run(records).outputs[:, : len(outputs)], outputs

    def _predict_frame(self, X: Any) -> Any:
        """The model's outputs as a DataFrame, with the index of `X` if that has one."""
        import pandas

        values, outputs = self._predict_many(X)
        index = X.index if isinstance(X, pandas.Series | pandas.DataFrame) else None
        return pandas.DataFrame(values, index=index, columns=outputs)

    def _examples(self, X: Any, y: Any, w: Any) -> Examples:
        """Read and check a batch. The model does not change."""
        rows, records = self._read_batch(X)
        labels, layout = self._read_labels(y)
        weights = column_of(w, "w", "weights") if isinstance(w, Iterable) else [w] * len(records)
        for name, column in (("labels", labels), ("weights", weights)):
            if len(column) != len(records):
                raise RecordError(f"there are {len(records):,} texts but {len(column):,} {name}")
        self._check_batch(records, weights)
        labels = each_row(self._model.objective.checked, labels)
        self._watch_batch(rows, labels)

        text_name = None
        if hasattr(X, "columns"):
            layout = replace(layout, columns=self._model.input_layout.columns or column_names(X))
        elif rows and isinstance(rows[0], str | bytes):
            text_name = only_name(X)
        return Examples(records, labels, weights, replace(layout, weight=only_name(w)), text_name)

    def _learn(self, examples: Examples) -> None:
        """Learn a batch, and remember the names that came with it."""
        model = self._model
        was_new = not model.records_learned
        model.run(examples.records, examples.labels, examples.weights)
        if model.records_learned:
            self._remember_names(examples, was_new)

    def _train(self, examples: Examples, epochs: int | None) -> int:
        """Replace a new model by one that has made passes over a batch, and count those."""
        start = self._model
        block = Block((), (), examples.labels, examples.weights)
        block.set_records(start.fields.columns(examples.records))
        training_set = TrainingSet([block], start.settings.seed, in_memory=True)
        self._model, epochs, _ = Trainer(start, training_set).train(epochs, scored=False)
        self._remember_names(examples, was_new=True)
        return epochs

    def _remember_names(self, examples: Examples, was_new: bool) -> None:
        """Keep the names that came with a batch that has been learned, and check its classes."""
        model = self._model
        model.input_layout = model.input_layout.overridden_by(examples.layout)
        if was_new and examples.text_name and not self._reader.names:
            self._remember_text(examples.text_name)
        self._check_new_classes()

    def _remember_text(self, name: str) -> None:
        """Give the model's one text a name that came from the data, and not from `on`."""
        self._model.fields = Fields((name,))
        self._reader.remember(self._model.fields)

    def _read_batch(self, X: Any) -> tuple[list[Any], list[Any]]:
        """The caller's records, and the model's record for each."""
        reader = self._reader
        rows = reader.rows(X, self._model.input_layout.columns)
        records = each_row(reader.read, rows)
        if hasattr(X, "columns") and rows:
            absent = [name for name in reader.names if name not in rows[0]]
            reader.warnings.lacking(absent, "X has")
        return rows, records

    def _read_labels(self, y: Any) -> tuple[list[Any], InputLayout]:
        """Each record's label, not yet checked, and what `y` is called."""
        return column_of(y), InputLayout(label=column_names(y))

    def _check_batch(self, records: list[Any], weights: list[Any] | None) -> None:
        """Raise for the first row that the model would refuse."""
        refusals = self._model.refusals(records, None, weights)
        if refusals:
            row = min(refusals)
            raise RecordError(f"row {row}: {refusals[row]}")

    def _watch_batch(self, rows: list[Any], labels: list[Any]) -> None:
        """Look for mistakes all over a batch, whose first records may all be of one class."""
        warnings = self._reader.warnings
        if not warnings.watching:
            return
        step = 1 + len(rows) // (2 * WATCHED_RECORDS)
        for row in range(0, len(rows), step):
            try:
                warnings.watch(rows[row], labels[row], f"Row {row}: ")
            except RecordError as error:
                raise RecordError(f"row {row}: {error}") from None

    def _check_new_classes(self) -> None:
        classes = self._model.classes
        first_new = self._classes_checked
        self._classes_checked = len(classes)
        self._reader.warnings.check_new_classes(classes, first_new, self.records_learned)


class ClassEstimator(StringEstimator):
    """An estimator that gives a probability for each class or tag."""

    @property
    def classes(self) -> list[Label]:
        """The classes or tags learned, in order of arrival."""
        return list(self._model.classes)

    def predict_proba_many(self, X: Any) -> Any:
        """A DataFrame with a column for each class or tag. This needs pandas."""
        return self._predict_frame(X)
