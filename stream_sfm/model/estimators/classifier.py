"""The model as a River classifier."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from river import base

from stream_sfm.embed.symbols import as_string
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model.explain import Explanation, explain
from stream_sfm.model.merging.merge import merge_models
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings, ordered_heads
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Label
from stream_sfm.records.fields import Fields
from stream_sfm.records.values import checked_label


class StringClassifier(base.MiniBatchClassifier):
    """Classifies strings, and learns one record at a time. No setting is required.

    Parameters
    ----------
    on
        The field that holds the text when a record is a dict. By default that is `text`; a dict
        without it is read as all its values, in the order of their keys.
    heads
        The linear heads to blend, as a list or with commas: `sfm`, `nodes`, `counts`,
        `position`, and any embedding with any map, such as `cgk+sfm`.
    loss
        What the heads minimise: `logistic`, or `hinge` for an online SVM.
    dim
        The number of random features.
    beta
        SFM's kernel width. By default it is chosen from the first 64 records learned.
    seed
        The seed from which the random features are regenerated.
    memory_mb
        The memory budget of the whole model, allocated as needed.
    max_length
        Strings with more symbols are refused.
    max_classes
        Classes beyond this many are refused.

    Examples
    --------
    >>> model = StringClassifier()
    >>> model.learn_one("win a prize now", "spam")
    >>> model.learn_one("see you at lunch", "ham")
    >>> model.predict_one("a prize to win")
    'spam'
    """

    def __init__(
        self,
        *,
        on: str | None = None,
        heads: str | Sequence[str] = Settings.heads,
        loss: str = Settings.loss,
        dim: int = Settings.dim,
        beta: float | None = Settings.beta,
        seed: int = Settings.seed,
        memory_mb: int = Settings.memory_mb,
        max_length: int = Settings.max_length,
        max_classes: int = Settings.max_classes,
    ) -> None:
        if not isinstance(on, str | None):
            raise StreamSFMError(f"on must be the name of a field, not {on!r:.60}")
        names = ordered_heads(heads)
        settings = Settings(names, loss, dim, beta, seed, memory_mb, max_length, max_classes)
        self.on = on
        vars(self).update(vars(settings))
        self._model = Model(settings, Fields(() if on is None else (on,)))

    @classmethod
    def _wrap(cls, model: Model) -> Self:
        settings = dataclasses.asdict(model.settings)
        del settings["task"], settings["guard"]
        classifier = cls(on=next(iter(model.fields.texts), None), **settings)
        classifier._model = model
        return classifier

    @property
    def _multiclass(self) -> bool:
        return True

    def _more_tags(self) -> set[str]:
        return {base.tags.TEXT_INPUT}

    @property
    def classes(self) -> list[Label]:
        """The labels learned, in order of arrival."""
        return list(self._model.classes)

    @property
    def records_learned(self) -> int:
        return self._model.records_learned

    def learn_one(self, x: Any, y: Any, w: float = 1.0) -> None:
        """Learn that `x` has the label `y`, with the sample weight `w`."""
        self._model.learn_one(self._text(x), y, w)

    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, float]:
        """Each class's probability; empty before any class is known."""
        return self._model.predict_one(self._text(x))

    def learn_many(self, X: Any, y: Iterable[Any], w: float | Iterable[float] = 1.0) -> None:
        """The same as `learn_one` on each record. `X` is a list, a Series or a DataFrame."""
        texts = self._texts(X)
        weights: list[Any] = list(w) if isinstance(w, Iterable) else [w] * len(texts)
        self._model.run(texts, list(map(checked_label, y)), weights)

    def predict_proba_many(self, X: Any) -> Any:
        """A DataFrame with a column for each class. This needs pandas."""
        import pandas

        with self._model.lock:
            proba, classes = self._model.run(self._texts(X)).proba, self.classes
        index = X.index if isinstance(X, pandas.Series | pandas.DataFrame) else None
        return pandas.DataFrame(proba, index=index, columns=classes)

    def predict_many(self, X: Any) -> Any:
        """A Series of labels, None before any class is known. This needs pandas."""
        proba = self.predict_proba_many(X)
        return (proba if proba.shape[1] else proba.reindex(columns=[None], fill_value=1)).idxmax(
            axis=1
        )

    def explain(self, x: Any, label: Label | None = None) -> Explanation:
        """Which substrings pushed towards `label`, by default the prediction, and by how much."""
        return explain(self._model, self._text(x), label)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, atomically."""
        model_file.save(self._model, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model file. The result predicts and learns exactly as the saved model would."""
        return cls._wrap(model_file.load(path))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": model_file.to_bytes(self._model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _model=model_file.from_bytes(state["_model"]))

    def _text(self, x: object) -> object:
        if isinstance(x, str) or not isinstance(x, Mapping):
            return x
        if self.on is None and "text" not in x:
            values = (x[key] for key in sorted(x, key=str))
            return "\t".join(as_string(v) if isinstance(v, bytes) else str(v) for v in values)
        try:
            return x["text" if self.on is None else self.on]
        except KeyError:
            fields = ", ".join(map(str, x))
            raise RecordError(f"the record has no field {self.on!r}, only: {fields:.200}") from None

    def _texts(self, X: Any) -> list[object]:
        if isinstance(X, str | bytes):
            raise RecordError("X must be many records; for one, use the methods that end in _one")
        return list(map(self._text, X.to_dict("records") if hasattr(X, "columns") else X))


def merge(models: Iterable[StringClassifier]) -> StringClassifier:
    """A new classifier with all that `models` have learned. They must have the same settings."""
    classifiers = list(models)
    names = [f"model {number}" for number in range(1, len(classifiers) + 1)]
    merged = merge_models([classifier._model for classifier in classifiers], names)
    return StringClassifier._wrap(merged)
