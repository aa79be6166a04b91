"""What a model is built with. One name serves Python, the flags and the config file."""

import os
import re
from dataclasses import dataclass, field, fields
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.options import check_fields, option

DEFAULT_HEADS = ("sfm", "nodes", "counts", "position")
# Any embedding with any map, as EMBED+MAP.
PIPELINE_HEADS = tuple(
    f"{embed}+{name}"
    for embed in ("esp", "cgk")
    for name in ("sfm", "tensor", "count", "cws", "stable")
)
HEADS = DEFAULT_HEADS + PIPELINE_HEADS
# These can be changed on a model that exists.
CHANGEABLE = ("memory_mb", "max_length", "max_classes", "guard", "min_probability")
TASKS = ("classification", "multi-label", "regression")


@dataclass(frozen=True)
class Settings:
    """The choices that a model is made with. Those in `CHANGEABLE` can be changed later."""

    heads: tuple[str, ...] = option(
        DEFAULT_HEADS, f"the linear models to blend, of {', '.join(HEADS)}"
    )
    loss: str = option("logistic", "what the heads minimise", choices=("logistic", "hinge"))
    dim: int = option(1024, "number of random features", between=(4, 1 << 20))
    beta: float | None = option(
        None, "SFM's kernel width (default: automatic)", between=(1e-30, 1e30)
    )
    seed: int = option(0, "seed of the random features", between=(0, (1 << 64) - 1))
    memory_mb: int = option(256, "memory budget of the whole model", between=(1, 1 << 16))
    max_length: int = option(16_000_000, "refuse strings with more symbols", between=(1, 1 << 28))
    max_classes: int = option(1000, "refuse classes beyond this many", between=(2, 1 << 16))
    task: str = option(
        TASKS[0], "what a label is: a class, a set of tags or a number", choices=TASKS
    )
    guard: str = option(
        "follow",
        "when labels keep contradicting the model: set it aside and follow them, resist them, or "
        "learn every label at once",
        choices=("follow", "resist", "off"),
    )
    min_probability: float | None = option(
        None,
        "predict no class whose probability is below this, and no such tag (default: always a "
        "class, and the tags above 0.5)",
        between=(0, 1),
    )
    encoder: str | None = option(
        None, "a sentence encoder, for prose: a name on Hugging Face, or a folder (default: none)"
    )
    # Not for the user to give: a new model finds it.
    encoder_digest: str = field(default_factory=str)

    def __post_init__(self) -> None:
        self._check_encoder()
        object.__setattr__(self, "heads", ordered_heads(self.heads))
        check_fields(self)
        if self.task == "regression" and self.loss != Settings.loss:
            raise StreamSFMError("loss has no meaning for the task regression")
        if self.task == "regression" and self.min_probability is not None:
            raise StreamSFMError("min_probability has no meaning for the task regression")
        if self.dim % 2:
            raise StreamSFMError(f"dim must be even (sines and cosines pair up), not {self.dim}")

    def _check_encoder(self) -> None:
        if isinstance(self.encoder, os.PathLike):
            object.__setattr__(self, "encoder", os.fspath(self.encoder))
        if not isinstance(self.encoder, str | None) or self.encoder == "":
            raise StreamSFMError(
                f"encoder must be a name on Hugging Face or a folder, not {self.encoder!r:.60}"
            )
        if not re.fullmatch("([0-9a-f]{64})?" if self.encoder else "", self.encoder_digest):
            raise StreamSFMError("the encoder's digest is not valid")

    def difference(self, other: "Settings") -> tuple[str, Any, Any] | None:
        """The name and both values of the first setting that differs."""
        if self.encoder_digest != other.encoder_digest:
            return "encoder", _shown_encoder(self), _shown_encoder(other)
        for setting in fields(self):
            if setting.name == "encoder" and self.encoder_digest:
                continue  # the same files may have several names
            own = getattr(self, setting.name)
            others = getattr(other, setting.name)
            if own != others:
                return setting.name, _shown(own), _shown(others)
        return None


def _shown_encoder(settings: Settings) -> str:
    if not settings.encoder:
        return "none"
    return f"{settings.encoder} (digest {settings.encoder_digest:.12})"


def _shown(value: Any) -> Any:
    """A setting's value as a user would write it."""
    if value is None:
        return "automatic"
    return ",".join(value) if isinstance(value, tuple) else value


def ordered_heads(heads: object) -> tuple[str, ...]:
    """The heads in a list or a comma-separated string, in the order of `HEADS`."""
    names = [name.strip() for name in heads.split(",")] if isinstance(heads, str) else heads
    if not isinstance(names, list | tuple) or not names:
        raise StreamSFMError(f"heads must name one or more of {', '.join(HEADS)}")
    for name in names:
        if name not in HEADS:
            raise StreamSFMError(
                f"heads: there is no head {name!r}; choose from {', '.join(HEADS)}"
            )
    return tuple(name for name in HEADS if name in names)
