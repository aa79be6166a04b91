"""The model as a River classifier that gives a record any number of tags."""

from typing import Any

from river import base

from stream_sfm.errors import RecordError
from stream_sfm.estimators.base import ClassEstimator
from stream_sfm.estimators.batches import is_indicator_row, tags_of


class StringMultiLabelClassifier(ClassEstimator, base.MultiLabelClassifier):
    """Gives a string any number of tags, and learns one record at a time.

    A label is a set or a list of tags, or a dict of booleans in which None means unknown. An empty
    one means "none of them". `learn_many` also takes a table with a column of 1 and 0 for each tag.

    Parameters
    ----------
    on, numbers, vectors, heads, loss, dim, beta, seed, memory_mb, max_length, guard
        As in `StringClassifier`.
    max_classes
        Tags beyond this many are refused.

    Examples
    --------
    >>> model = StringMultiLabelClassifier()
    >>> for _ in range(5):
    ...     model.learn_one("sear a steak", {"meat", "frying"})
    ...     model.learn_one("knead the dough", {"bread"})
    >>> model.predict_one("sear a steak")
    {'frying': True, 'meat': True, 'bread': False}
    """

    _task = "multi-label"

    def _labels_of(self, y: Any) -> list[Any]:
        return tags_of(y)

    def learn_one(self, x: Any, y: Any, w: float = 1.0) -> None:
        """Learn that `x` has the tags `y` and no others, with the sample weight `w`."""
        if is_indicator_row(y) and len(set(y)) < len(y):
            raise RecordError(f"give the tags themselves or a dict of booleans, not {y!r:.60}")
        super().learn_one(x, y, w)

    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, dict[bool, float]]:
        """For each tag, `{False: 1 - p, True: p}`; empty before any tag is known."""
        return {tag: {False: 1 - p, True: p} for tag, p in self._predict(x).items()}

    def predict_one(self, x: Any, **kwargs: Any) -> dict[Any, bool]:
        """For each tag, whether it is likelier than not."""
        return {tag: p > 0.5 for tag, p in self._predict(x).items()}

    def predict_many(self, X: Any) -> Any:
        """A DataFrame of booleans, with a column for each tag. This needs pandas."""
        return self.predict_proba_many(X) > 0.5
