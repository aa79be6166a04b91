"""The parameters that all estimators take, and the model that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.records.fields import Fields


# River cannot clone an empty tuple, so no names are None, and several are kept as a list.
@dataclass(eq=False, repr=False, kw_only=True)
class Parameters:
    """The arguments of an estimator's constructor. `StringClassifier` describes them."""

    on: str | Sequence[str] | None = None
    heads: str | Sequence[str] = Settings.heads
    loss: str = Settings.loss
    dim: int = Settings.dim
    beta: float | None = Settings.beta
    seed: int = Settings.seed
    memory_mb: int = Settings.memory_mb
    max_length: int = Settings.max_length
    max_classes: int = Settings.max_classes
    numbers: str | Sequence[str] | None = None
    vectors: str | Sequence[str] | None = None
    guard: str = Settings.guard
    min_probability: float | None = Settings.min_probability
    encoder: str | None = Settings.encoder

    def __post_init__(self) -> None:
        """scikit-learn wants parameters checked by `fit`, never by the constructor."""


FIELD_PARAMETERS = ("on", "numbers", "vectors")
_SETTINGS = [one.name for one in fields(Parameters) if one.name not in FIELD_PARAMETERS]


def new_model(given: Parameters, task: str) -> Model:
    """An empty model with these parameters."""
    texts = _names("on", given.on)
    numbers = _names("numbers", given.numbers)
    vectors = _names("vectors", given.vectors)
    other_fields = numbers + vectors
    if given.on is None and other_fields and "text" not in other_fields:
        texts = ("text",)
    if given.on is not None and not texts and not other_fields:
        raise StreamSFMError("on names no field, and neither do numbers and vectors")
    settings = {name: getattr(given, name) for name in _SETTINGS}
    return Model(Settings(task=task, **settings), Fields(texts, numbers, vectors))


def parameters_of(model: Model) -> dict[str, Any]:
    """The parameters from which `new_model` would make an empty twin of a model."""
    parameters = {name: getattr(model.settings, name) for name in _SETTINGS}
    texts = model.fields.texts
    if len(texts) == 1:
        parameters["on"] = texts[0]
    elif model.fields.plain:
        parameters["on"] = None
    else:
        parameters["on"] = list(texts)
    parameters["numbers"] = list(model.fields.numbers) or None
    parameters["vectors"] = list(model.fields.vectors) or None
    return parameters


def _names(parameter: str, given: Any) -> tuple[str, ...]:
    """The fields that a parameter names: none, one, a list, or a DataFrame's `columns`."""
    names = given.tolist() if hasattr(given, "tolist") else given
    if names is None:
        return ()
    if isinstance(names, str):
        return (names,)
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise StreamSFMError(
            f"{parameter} must be the name of a field or a list of names, not {given!r:.60}"
        )
    return tuple(names)
