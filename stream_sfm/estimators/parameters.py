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

    def __post_init__(self) -> None:
        """scikit-learn wants parameters checked by `fit`, never by the constructor."""


FIELD_PARAMETERS = ("on", "numbers", "vectors")
_SETTINGS = [one.name for one in fields(Parameters) if one.name not in FIELD_PARAMETERS]


def new_model(given: Parameters, task: str) -> Model:
    texts, numbers, vectors = (_names(name, getattr(given, name)) for name in FIELD_PARAMETERS)
    if given.on is None and (numbers or vectors):
        texts = () if "text" in numbers + vectors else ("text",)
    elif given.on is not None and not (texts or numbers or vectors):
        raise StreamSFMError("on names no field, and neither do numbers and vectors")
    settings = Settings(task=task, **{name: getattr(given, name) for name in _SETTINGS})
    return Model(settings, Fields(texts, numbers, vectors))


def parameters_of(model: Model) -> dict[str, Any]:
    """Those from which `new_model` would make an empty twin."""
    texts, numbers, vectors = map(list, vars(model.fields).values())
    on = texts[0] if len(texts) == 1 else None if model.fields.plain else texts
    settings = {name: getattr(model.settings, name) for name in _SETTINGS}
    return settings | {"on": on, "numbers": numbers or None, "vectors": vectors or None}


def _names(parameter: str, given: Any) -> tuple[str, ...]:
    names = given.tolist() if hasattr(given, "tolist") else given  # a DataFrame's columns
    names = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise StreamSFMError(
            f"{parameter} must be the name of a field or a list of names, not {given!r:.60}"
        )
    return tuple(names)
