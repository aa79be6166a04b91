"""The River estimators in scikit-learn's form. Only `stream_sfm.sklearn` imports this."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.estimators import classifier, multi_label, regressor
from stream_sfm.estimators.base import StringEstimator
from stream_sfm.estimators.batches import column_of, each_row, only_name, records_of
from stream_sfm.estimators.input_warnings import warn
from stream_sfm.estimators.parameters import FIELD_PARAMETERS, Parameters, parameters_of
from stream_sfm.estimators.tag_tables import in_tag_order, table_or_sets, tags_of
from stream_sfm.model.explain import Explanation
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.tags import checked_tags
from stream_sfm.records.values import checked_label, is_missing
from stream_sfm.support.compiled import Array
from stream_sfm.tasks.multi_label import tag_cut


@dataclass(eq=False, repr=False, kw_only=True)
class _FitParameters(Parameters):
    """The parameters of the River estimators, and those that only `fit` has a use for."""

    epochs: int | None = None


class _Estimator(_FitParameters, BaseEstimator):  # type: ignore[misc]
    """A River estimator, `model_`, behind scikit-learn's interface."""

    _river_class: ClassVar[type[StringEstimator]]
    model_: StringEstimator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        tags.input_tags.dict = True
        tags.input_tags.two_d_array = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Start afresh, and make passes over the records as `stream-sfm train` does."""
        return self._learn(X, y, sample_weight, None, afresh=True)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Go on learning, in the order given."""
        return self._learn(X, y, sample_weight, None, afresh=False)

    def explain(self, x: Any, label: Label | None = None) -> Explanation:
        """Which substrings of one record pushed towards `label`, by default the prediction."""
        return self._fitted.explain(x, label)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, from which the commands and a consumer can start."""
        self._fitted.save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A fitted estimator from a model file."""
        river = cls._river_class.load(path)
        estimator = cls(**parameters_of(river._model))
        estimator.model_ = river
        estimator._set_classes(river._model.classes)
        return estimator

    @property
    def _fitted(self) -> StringEstimator:
        check_is_fitted(self)
        if self.model_.min_probability != self.min_probability:  # it needs no new `fit`
            self.model_.min_probability = self.min_probability
        return self.model_

    def _learn(self, X: Any, y: Any, sample_weight: Any, classes: Any, afresh: bool) -> Self:
        """What `fit` and `partial_fit` do. After an error the estimator is as it was."""
        if isinstance(X, Iterator):
            X = list(X)
        is_new = afresh or not hasattr(self, "model_")
        if is_new:
            river = self._new_river_estimator(X)
            named_classes = []
        else:
            river = self.model_
            named_classes = self._classes()
            y = self._with_column_names(y)
        examples = river._examples(X, y, 1 if sample_weight is None else sample_weight)
        rows = np.flatnonzero(examples.weights)
        if is_new and not len(rows):
            raise RecordError("there is nothing to learn: no records, or all weights are zero")
        if not afresh:
            river._reader.warnings.check_order(examples.labels)

        for label in examples.labels:
            named_classes += river._model.objective.classes_in(label)
        if classes is not None:
            named_classes += map(checked_label, column_of(classes, "classes"))
        if afresh:
            self.epochs_ = river._train(examples, self.epochs)
        else:
            river._learn(examples.select(rows.tolist()))
        self.model_ = river
        self._set_classes(named_classes)
        return self

    def _new_river_estimator(self, X: Any) -> StringEstimator:
        """An empty one. If the caller has named no field, it reads those that `X` has."""
        parameters = self.get_params()
        del parameters["epochs"]
        if any(parameters[name] is not None for name in FIELD_PARAMETERS):
            return self._river_class(**parameters)
        records = records_of(X)
        river = self._river_class(**parameters | _fields_by_kind(records))
        if not any(isinstance(record, Mapping) for record in records):
            # Even bare texts get a name, or a table's columns would later be joined in their place.
            river._remember_text(only_name(X) or "text")
        return river

    def _classes(self) -> list[Label]:
        """`classes_` as a list. A regression has none."""
        return []

    def _set_classes(self, labels: list[Label]) -> None:
        """Make `classes_` of these labels, which may repeat."""

    def _with_column_names(self, y: Any) -> Any:
        """`y` for a fitted estimator, which may know what its columns stand for."""
        return y

    def _outputs(self, X: Any) -> Array:
        """The model's outputs, with a row for each record."""
        values, _ = self._fitted._predict_many(X)
        return values.astype(np.float64)


class _Classifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    """An estimator that gives a probability for each of `classes_`."""

    classes_: Array

    def partial_fit(  # type: ignore[override]
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Go on learning, in the order given. `classes` need not be named: new ones may come."""
        return self._learn(X, y, sample_weight, classes, afresh=False)

    def predict_proba(self, X: Any) -> Array:
        """A row a record, and a column for each of `classes_`."""
        outputs = self._outputs(X)
        learned = Classes(self.model_._model.classes)
        output_of = {label: output for output, label in enumerate(learned.all)}
        proba = np.zeros((len(outputs), len(self.classes_)))
        for column, label in enumerate(self._classes()):
            found = learned.find(label)
            if found is not None:
                proba[:, column] = outputs[:, output_of[found]]
        return proba

    def _classes(self) -> list[Label]:
        return list(self.classes_.tolist())

    def _set_classes(self, labels: list[Label]) -> None:
        distinct = Classes()
        for label in dict.fromkeys(labels):
            distinct.add(label)
        ordered = self._in_order(distinct.all)
        self.classes_ = np.array(ordered)
        if self.classes_.tolist() != ordered:  # NumPy has turned some into another type
            self.classes_ = np.array(ordered, object)

    def _in_order(self, classes: list[Any]) -> list[Label]:
        """The order of `classes_`."""
        strings = [label for label in classes if isinstance(label, str)]
        return sorted(classes, key=str) if strings else sorted(classes)


def _fields_by_kind(records: list[Any]) -> dict[str, list[str]]:
    """The parameters `on`, `numbers` and `vectors` that read every field of the records."""
    kinds: dict[Any, str | None] = {}
    for record in records:
        if not isinstance(record, Mapping):
            continue
        for name, value in record.items():
            if isinstance(value, str | bytes):
                kinds[name] = "on"
            elif name not in kinds and not is_missing(value):
                kinds[name] = _kind_of_field(value)
    if not kinds:
        return {}
    if not all(isinstance(name, str) for name in kinds):
        if len(kinds) == 1:
            return {}  # it is read as the text, whatever its name
        raise StreamSFMError("the columns of X must have strings as names")
    unread = [name for name, kind in kinds.items() if kind is None]
    if len(unread) == len(kinds):
        raise StreamSFMError("no column of X holds texts, numbers or vectors")
    if unread:
        warn(
            f"X has columns that hold no text, number or vector, such as dates, and they are not "
            f"read: {', '.join(map(repr, unread)):.200}. Convert them, or name the columns to read "
            "with on=, numbers= and vectors=."
        )
    return {kind: [name for name in kinds if kinds[name] == kind] for kind in FIELD_PARAMETERS}


def _kind_of_field(value: object) -> str | None:
    """The parameter that reads a value other than a string, or None if none can."""
    if isinstance(value, Real | Decimal | np.bool_):
        return "numbers"
    return "vectors" if hasattr(value, "__len__") else None


class StringClassifier(_Classifier):
    """Classifies strings. `X` is a list, a Series or a DataFrame.

    After `fit`, `classes_` lists the classes, and `model_` is the River estimator inside.

    Parameters
    ----------
    on, numbers, vectors
        The columns that hold texts, numbers and vectors. If none is named, every column is read,
        by the kind of its values.
    heads, loss, dim, beta, seed, memory_mb, max_length, max_classes, guard, encoder
        As in `stream_sfm.StringClassifier`.
    min_probability
        If no class is this likely, `predict` gives None. It can be changed after `fit`.
    epochs
        The passes that `fit` makes. By default it makes as many as help, and `epochs_` counts them.

    Examples
    --------
    >>> model = StringClassifier().fit(["win a prize now", "see you at lunch"], ["spam", "ham"])
    >>> model.predict(["a prize to win"]).tolist()
    ['spam']
    """

    _river_class = classifier.StringClassifier

    def predict(self, X: Any) -> Array:
        """The likeliest class of each record, or None if it is below `min_probability`."""
        proba = self.predict_proba(X)
        best = np.asarray(self.classes_[proba.argmax(axis=1)])
        if self.min_probability:
            best = best.astype(object)
            best[proba.max(axis=1) < self.min_probability] = None
        return best

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of records whose class is predicted. None counts as wrong."""
        if not self.min_probability:  # scikit-learn's own cannot compare None with a class
            return float(super().score(X, y, sample_weight))
        pairs = zip(self.predict(X), column_of(y), strict=True)
        are_right = [prediction == label for prediction, label in pairs]
        return float(np.average(are_right, weights=sample_weight))


class StringMultiLabelClassifier(_Classifier):
    """Gives strings any number of tags.

    `y` is a matrix or a DataFrame with a column of 1 and 0 for each tag, or a set of tags for each
    record. Predictions are matrices either way, and `classes_` names their columns.

    Parameters
    ----------
    on, numbers, vectors, heads, loss, dim, beta, seed, memory_mb, max_length, max_classes, guard
        As in `stream_sfm.sklearn.StringClassifier`.
    encoder, epochs
        As there too.
    min_probability
        A tag is predicted from this probability up; by default, if it is likelier than not.

    Examples
    --------
    >>> texts, tags = ["sear a steak", "knead the dough"], [{"meat", "frying"}, {"bread"}]
    >>> model = StringMultiLabelClassifier().fit(texts * 5, tags * 5)
    >>> model.classes_.tolist(), model.predict(["sear a steak"]).tolist()
    (['bread', 'frying', 'meat'], [[0, 1, 1]])
    """

    _river_class = multi_label.StringMultiLabelClassifier
    model_: multi_label.StringMultiLabelClassifier

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        if hasattr(self, "classes_") and len(self.classes_) <= 2:
            # Scorers take a classifier with two `classes_` for a binary one, and drop a column.
            tags.estimator_type = None
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Release 0.2 kept the order of a table's tags only here, and not in the model.
        if hasattr(self, "classes_") and self._classes() != self._in_order(self._classes()):
            model = self.model_._model
            model.input_layout = replace(model.input_layout, tag_order=tuple(self._classes()))

    def predict(self, X: Any) -> Array:
        """1 where a tag is likelier than not, or reaches `min_probability`, and otherwise 0."""
        return (self.predict_proba(X) >= tag_cut(self.min_probability)).astype(np.int64)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of records whose known tags are all right."""
        predictions = self.predict(X)
        labels = each_row(checked_tags, tags_of(y, self._classes()))
        are_right = []
        for row, label in zip(predictions, labels, strict=True):
            predicted = set(self.classes_[row > 0].tolist())
            are_right.append(predicted - set(label.unknown) == set(label.present))
        return float(np.average(are_right, weights=sample_weight))

    def _with_column_names(self, y: Any) -> Any:
        if hasattr(y, "columns"):
            return y
        return table_or_sets(y, self._classes())

    def _in_order(self, classes: list[Any]) -> list[Label]:
        return in_tag_order(super()._in_order(classes), self.model_._tag_order)


class StringRegressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    """Predicts a number from a string, with a 90% interval.

    Parameters
    ----------
    on, numbers, vectors, heads, dim, beta, seed, memory_mb, max_length, guard, encoder
        As in `stream_sfm.sklearn.StringClassifier`.
    epochs
        As there too.
    loss, max_classes, min_probability
        These have no meaning here.

    Examples
    --------
    >>> model = StringRegressor().fit(["CCO", "c1ccccc1"] * 50, [-0.3, 2.1] * 50)
    >>> model.predict(["c1ccccc1"]).round().tolist()
    [2.0]
    """

    _river_class = regressor.StringRegressor

    def predict(self, X: Any) -> Array:
        """The expected target of each record."""
        return self._outputs(X)[:, 0]

    def predict_interval(self, X: Any) -> Array:
        """A row of low and high for each record, meant to hold the target 9 times in 10."""
        return self._outputs(X)[:, 1:]
