"""The model as a River regressor."""

from typing import Any

from river import base

from stream_sfm.estimators.base import StringEstimator


class StringRegressor(StringEstimator, base.MiniBatchRegressor):
    """Predicts a number from a string, with a 90% interval, and learns one record at a time.

    The targets may have any scale and offset.

    Parameters
    ----------
    on, numbers, vectors, heads, dim, beta, seed, memory_mb, max_length, guard, encoder
        As in `StringClassifier`.
    loss, max_classes, min_probability
        These have no meaning here, and `hinge` is refused. The squared error is minimised.

    Examples
    --------
    >>> model = StringRegressor()
    >>> for _ in range(50):
    ...     model.learn_one("CCO", -0.3)
    ...     model.learn_one("c1ccccc1", 2.1)
    >>> round(model.predict_one("c1ccccc1"))
    2
    """

    _task = "regression"

    def predict_one(self, x: Any) -> float:
        """The expected target. Before any label it is 0, as is usual in River."""
        return self._predict(x).get("prediction", 0.0)

    def predict_interval_one(self, x: Any) -> tuple[float, float] | None:
        """`(low, high)`, meant to hold the target 9 times in 10; None before any label."""
        outputs = self._predict(x)
        if not outputs:
            return None
        return outputs["low"], outputs["high"]

    def predict_many(self, X: Any) -> Any:
        """A Series of predictions. This needs pandas."""
        outputs = self._predict_frame(X).reindex(columns=["prediction"], fill_value=0.0)
        return outputs["prediction"]

    def predict_interval_many(self, X: Any) -> Any:
        """A DataFrame with the columns `low` and `high`, NaN before any label. It needs pandas."""
        return self._predict_frame(X).reindex(columns=["low", "high"])
