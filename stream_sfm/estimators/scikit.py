"""The River estimators in scikit-learn's form. Only `stream_sfm.sklearn` imports this."""

import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.estimators import classifier, multi_label, regressor
from stream_sfm.estimators.base import StringEstimator
from stream_sfm.estimators.batches import column_of, each_row, records_of, tag_table, tags_of
from stream_sfm.estimators.parameters import FIELD_PARAMETERS, Parameters, parameters_of
from stream_sfm.model.explain import Explanation
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.numbers import is_missing
from stream_sfm.records.values import checked_label
from stream_sfm.support.compiled import Array


class _Estimator(Parameters, BaseEstimator):  # type: ignore[misc]
    _river: ClassVar[type[StringEstimator]]
    model_: StringEstimator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.dict = True
        tags.input_tags.two_d_array = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Start afresh, and learn each record once, in an order drawn from `seed`."""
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
        model = cls._river.load(path)
        estimator = cls(**parameters_of(model._model))
        estimator.model_ = model
        estimator._set_classes(model._model.classes, None)
        return estimator

    @property
    def _fitted(self) -> StringEstimator:
        check_is_fitted(self)
        return self.model_

    def _learn(self, X: Any, y: Any, sample_weight: Any, classes: Any, afresh: bool) -> Self:
        X, y = (list(one) if hasattr(one, "__next__") else one for one in (X, y))
        first = afresh or not hasattr(self, "model_")
        model = self._new_model(X) if first else self.model_
        texts, labels, weights = model._examples(
            X, y, 1 if sample_weight is None else sample_weight
        )
        rows = np.flatnonzero(weights)
        if first and not len(rows):
            raise RecordError("there is nothing to learn: no records, or all weights are zero")
        if afresh:
            rows = np.random.default_rng(self.seed).permutation(rows)
        else:
            model._read.cautions.check_order(labels)
        named = [one for label in labels for one in model._model.objective.classes_in(label)]
        named += [] if classes is None else map(checked_label, column_of(classes, "classes"))
        named = [*([] if first else getattr(self, "classes_", np.zeros(0)).tolist()), *named]
        chosen = [[column[row] for row in rows.tolist()] for column in (texts, labels, weights)]
        model._model.run(chosen[0], chosen[1], chosen[2])
        self.model_ = model
        self._set_classes(named, y)
        return self

    def _new_model(self, X: Any) -> StringEstimator:
        parameters = self.get_params()
        if all(parameters[name] is None for name in FIELD_PARAMETERS):
            parameters |= _all_fields(records_of(X))
        return self._river(**parameters)

    def _set_classes(self, labels: list[Any], y: Any) -> None:
        """A regression has none."""

    def _outputs(self, X: Any) -> Array:
        return self._fitted._predict_many(X)[0].astype(np.float64)


class _Classifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    def partial_fit(  # type: ignore[override]
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Go on learning, in the order given. `classes` need not be named: new ones may come."""
        return self._learn(X, y, sample_weight, classes, afresh=False)

    def predict_proba(self, X: Any) -> Array:
        """A row a record, and a column for each of `classes_`."""
        proba, model = self._outputs(X), self.model_._model
        known, places = Classes(model.classes), {one: k for k, one in enumerate(model.classes)}
        # A class that has not been learned takes the added column of zeros.
        columns = [places.get(known.find(one), -1) for one in self.classes_.tolist()]  # type: ignore[arg-type]
        return np.hstack([proba, np.zeros((len(proba), 1))])[:, columns]

    def _set_classes(self, labels: list[Any], y: Any) -> None:
        distinct = Classes()
        for label in dict.fromkeys(labels):
            distinct.add(label)
        mixed = len({isinstance(label, str) for label in distinct.all}) > 1
        ordered = sorted(distinct.all, key=str) if mixed else sorted(distinct.all)
        array = np.array(ordered)
        self.classes_ = array if array.tolist() == ordered else np.array(ordered, object)


def _all_fields(records: list[Any]) -> dict[str, Any]:
    """Each field of the records, by the kind of its values."""
    kinds: dict[str, str] = {}
    for record in records:
        for name, value in record.items() if isinstance(record, Mapping) else ():
            if isinstance(value, str | bytes):
                kinds[name] = "on"
            elif name not in kinds and not is_missing(value):
                kinds[name] = "vectors" if hasattr(value, "__len__") else "numbers"
    if not all(isinstance(name, str) for name in kinds):
        if len(kinds) == 1:
            return {}  # it is read as the text, whatever its name
        raise StreamSFMError("the columns of X must have strings as names")
    fields = {kind: [name for name in kinds if kinds[name] == kind] for kind in FIELD_PARAMETERS}
    return fields if kinds else {}


class StringClassifier(_Classifier):
    """Classifies strings. `X` is a list, a Series or a DataFrame.

    After `fit`, `classes_` lists the classes, and `model_` is the River estimator inside.

    Parameters
    ----------
    on, numbers, vectors
        The columns that hold texts, numbers and vectors. If none is named, every column is read,
        by the kind of its values.
    heads, loss, dim, beta, seed, memory_mb, max_length, max_classes, guard
        As in `stream_sfm.StringClassifier`.

    Examples
    --------
    >>> model = StringClassifier().fit(["win a prize now", "see you at lunch"], ["spam", "ham"])
    >>> model.predict(["a prize to win"]).tolist()
    ['spam']
    """

    _river = classifier.StringClassifier

    def predict(self, X: Any) -> Array:
        """The likeliest class of each record."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])


class StringMultiLabelClassifier(_Classifier):
    """Gives strings any number of tags.

    `y` is a matrix or a DataFrame with a column of 1 and 0 for each tag, or a set of tags for each
    record. Predictions are matrices either way, and `classes_` names their columns.

    Parameters
    ----------
    on, numbers, vectors, heads, loss, dim, beta, seed, memory_mb, max_length, max_classes, guard
        As in `stream_sfm.sklearn.StringClassifier`.

    Examples
    --------
    >>> texts, tags = ["sear a steak", "knead the dough"], [{"meat", "frying"}, {"bread"}]
    >>> model = StringMultiLabelClassifier().fit(texts * 5, tags * 5)
    >>> model.classes_.tolist(), model.predict(["sear a steak"]).tolist()
    (['bread', 'frying', 'meat'], [[0, 1, 1]])
    """

    _river = multi_label.StringMultiLabelClassifier

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags

    def predict(self, X: Any) -> Array:
        """1 where a tag is likelier than not, and otherwise 0."""
        return (self.predict_proba(X) > 0.5).astype(np.int64)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of records whose known tags are all right."""
        found = [set(self.classes_[row > 0].tolist()) for row in self.predict(X)]
        truth = each_row(self.model_._model.objective.checked, tags_of(y))
        right = [a - set(b.unknown) == set(b.present) for a, b in zip(found, truth, strict=True)]
        return float(np.average(right, weights=sample_weight))

    def _set_classes(self, labels: list[Any], y: Any) -> None:
        super()._set_classes(labels, y)
        if (table := tag_table(y)) and len(table[0]) == len(self.classes_):
            self.classes_ = np.array(table[0], self.classes_.dtype)  # in the table's own order


class StringRegressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    """Predicts a number from a string, with a 90% interval.

    Parameters
    ----------
    on, numbers, vectors, heads, dim, beta, seed, memory_mb, max_length, guard
        As in `stream_sfm.sklearn.StringClassifier`.
    loss, max_classes
        These have no meaning here.

    Examples
    --------
    >>> model = StringRegressor().fit(["CCO", "c1ccccc1"] * 50, [-0.3, 2.1] * 50)
    >>> model.predict(["c1ccccc1"]).round().tolist()
    [2.0]
    """

    _river = regressor.StringRegressor

    def predict(self, X: Any) -> Array:
        """The expected target of each record."""
        return self._outputs(X)[:, 0]

    def predict_interval(self, X: Any) -> Array:
        """A row of low and high for each record, meant to hold the target 9 times in 10."""
        return self._outputs(X)[:, 1:]
