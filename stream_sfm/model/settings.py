"""What a model is built with. One name serves Python, the flags and the config file."""

from dataclasses import dataclass
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.checks import check_beta, check_choice, check_whole

DEFAULT_HEADS = ("sfm", "nodes", "counts", "position")
# Any embedding with any map, as EMBED+MAP.
PIPELINE_HEADS = tuple(
    f"{embed}+{name}"
    for embed in ("esp", "cgk")
    for name in ("sfm", "tensor", "count", "cws", "stable")
)
HEADS = DEFAULT_HEADS + PIPELINE_HEADS
LOSSES = ("logistic", "hinge")

_RANGES = {
    "dim": (4, 1 << 20),
    "seed": (0, (1 << 64) - 1),
    "memory_mb": (1, 1 << 16),
    "max_length": (1, 1 << 28),
    "max_classes": (2, 1 << 16),
}


@dataclass(frozen=True)
class Settings:
    heads: tuple[str, ...] = DEFAULT_HEADS
    loss: str = "logistic"
    dim: int = 1024
    beta: float | None = None
    seed: int = 0
    memory_mb: int = 256
    max_length: int = 16_000_000
    max_classes: int = 1000

    def __post_init__(self) -> None:
        object.__setattr__(self, "heads", ordered_heads(self.heads))
        for name, (low, high) in _RANGES.items():
            check_whole(name, getattr(self, name), low, high)
            object.__setattr__(self, name, int(getattr(self, name)))
        if self.dim % 2:
            raise StreamSFMError(f"dim must be even (sines and cosines pair up), not {self.dim}")
        check_choice("loss", self.loss, LOSSES)
        if self.beta is not None:
            check_beta(self.beta)
            object.__setattr__(self, "beta", float(self.beta))

    @property
    def dense_heads(self) -> tuple[str, ...]:
        """The heads that learn from random features."""
        return tuple(head for head in self.heads if head == "sfm" or head in PIPELINE_HEADS)

    def difference(self, other: "Settings") -> tuple[str, Any, Any] | None:
        """The name and both values of the first setting that differs."""
        for name, value in vars(self).items():
            if value != getattr(other, name):
                return name, _shown(value), _shown(getattr(other, name))
        return None


def _shown(value: Any) -> Any:
    return "automatic" if value is None else ",".join(value) if isinstance(value, tuple) else value


def ordered_heads(heads: object) -> tuple[str, ...]:
    """Accept a list or a comma-separated string; the order given has no meaning."""
    names = [name.strip() for name in heads.split(",")] if isinstance(heads, str) else heads
    if not isinstance(names, list | tuple) or not names:
        raise StreamSFMError(f"heads must name one or more of {', '.join(HEADS)}")
    for name in names:
        if name not in HEADS:
            raise StreamSFMError(
                f"heads: there is no head {name!r}; choose from {', '.join(HEADS)}"
            )
    return tuple(name for name in HEADS if name in names)
