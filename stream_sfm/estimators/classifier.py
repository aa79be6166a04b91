"""The model as a River classifier."""

from typing import Any

from river import base

from stream_sfm.estimators.base import ClassEstimator


class StringClassifier(ClassEstimator, base.MiniBatchClassifier):
    """Classifies strings, and learns one record at a time. No setting is required.

    Parameters
    ----------
    on
        The field that holds the text when a record is a dict, or a list of such fields; a category
        is a short text. By default that is `text`. If no field is named at all, a dict without
        `text` is read as all its values, in the order of their keys.
    heads
        The linear heads to blend, as a list or with commas: `sfm`, `nodes`, `counts`,
        `position`, and any embedding with any map, such as `cgk+sfm`. The model adds
        `centroids` by itself, and further heads for several fields or an encoder.
    loss
        What the heads minimise: `logistic`, or `hinge` for an online SVM.
    dim
        The number of random features.
    beta
        SFM's kernel width. By default it is chosen from the first 64 records learned.
    seed
        The seed from which the random features are regenerated.
    memory_mb
        The model's memory budget in MiB, allocated as needed. The process takes more.
    max_length
        Strings with more symbols are refused.
    max_classes
        Classes beyond this many are refused.
    numbers
        Fields that hold a number, on any scale.
    vectors
        Fields that hold a list of numbers of one length, such as a sentence embedding.
    guard
        When labels keep contradicting the model: `follow` sets it aside and lets a fresh one
        compete, `resist` discards those labels, and `off` learns every label at once.
    min_probability
        If no class is this likely, the prediction is None, which means "not sure". It can be
        changed at any time, and is saved with the model.
    encoder
        A sentence encoder, for prose: a name on Hugging Face such as `Xenova/all-MiniLM-L6-v2`, or
        a folder. It needs the extra `encoder`.

    Examples
    --------
    >>> model = StringClassifier()
    >>> model.learn_one("win a prize now", "spam")
    >>> model.learn_one("see you at lunch", "ham")
    >>> model.predict_one("a prize to win")
    'spam'
    """

    _task = "classification"

    @property
    def _multiclass(self) -> bool:
        return True

    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, float]:
        """Each class's probability; empty before any class is known."""
        return self._predict(x)

    def predict_one(self, x: Any, **kwargs: Any) -> Any:
        """The likeliest class; None if it is below `min_probability`, or before any is known."""
        proba = self.predict_proba_one(x)
        if not proba:
            return None
        best = max(proba, key=proba.__getitem__)
        return best if proba[best] >= (self.min_probability or 0) else None

    def predict_many(self, X: Any) -> Any:
        """A Series with what `predict_one` gives for each record. This needs pandas."""
        proba = self.predict_proba_many(X)
        if proba.columns.empty:
            proba = proba.reindex(columns=[None], fill_value=1)
        best = proba.idxmax(axis=1)
        if not self.min_probability:
            return best
        return best.astype(object).where(proba.max(axis=1) >= self.min_probability, None)
