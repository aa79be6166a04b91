"""The estimator for a model's task, and merging estimators."""

from collections.abc import Iterable
from typing import TypeVar, cast, get_args

from stream_sfm.errors import StreamSFMError
from stream_sfm.estimators.base import StringEstimator
from stream_sfm.estimators.classifier import StringClassifier
from stream_sfm.estimators.multi_label import StringMultiLabelClassifier
from stream_sfm.estimators.regressor import StringRegressor
from stream_sfm.model.merging.merge import merge_models
from stream_sfm.model.model import Model

AnyEstimator = StringClassifier | StringMultiLabelClassifier | StringRegressor
SameEstimator = TypeVar("SameEstimator", bound=StringEstimator)
_BY_TASK: dict[str, type[AnyEstimator]] = {kind._task: kind for kind in get_args(AnyEstimator)}
CLASS_NAMES = {task: kind.__name__ for task, kind in _BY_TASK.items()}


def estimator_for(model: Model) -> AnyEstimator:
    """The River estimator of the model's task, around that model."""
    return _BY_TASK[model.settings.task]._wrap(model)


def merge(models: Iterable[SameEstimator]) -> SameEstimator:
    """A new estimator with all that `models` have learned.

    Parameters
    ----------
    models
        Estimators of one class, with the same fields and settings. They are not changed.

    Examples
    --------
    >>> a, b = StringClassifier(beta=100), StringClassifier(beta=100)
    >>> a.learn_one("win a prize now", "spam")
    >>> b.learn_one("see you at lunch", "ham")
    >>> merge([a, b]).classes
    ['spam', 'ham']
    """
    estimators = list(models)
    names = [f"model {number}" for number in range(1, len(estimators) + 1)]
    for name, estimator in zip(names, estimators, strict=True):
        if not isinstance(estimator, StringEstimator):
            raise StreamSFMError(
                f"cannot merge: {name} is not one of stream_sfm's River estimators; one fitted in "
                "scikit-learn holds its own as `model_`"
            )
    merged = merge_models([estimator._model for estimator in estimators], names)
    return cast(SameEstimator, estimator_for(merged))
