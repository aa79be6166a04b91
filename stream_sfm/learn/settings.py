"""What a model is built with. One name serves Python, the flags and the config file."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from stream_sfm.errors import StreamSFMError

DEFAULT_HEADS = ("sfm", "nodes", "counts", "position")
HEADS = DEFAULT_HEADS
LOSSES = ("logistic", "hinge")

_RANGES = {
    "dim": (2, 1 << 20),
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
        object.__setattr__(self, "heads", _ordered_heads(self.heads))
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral):
                raise StreamSFMError(f"{name} must be a whole number, not {value!r}")
            if not low <= int(value) <= high:
                raise StreamSFMError(f"{name} must be from {low:,} to {high:,}, not {value}")
            object.__setattr__(self, name, int(value))
        if self.dim % 2:
            raise StreamSFMError(f"dim must be even (sines and cosines pair up), not {self.dim}")
        if self.loss not in LOSSES:
            raise StreamSFMError(f"loss must be {' or '.join(LOSSES)}, not {self.loss!r}")
        if self.beta is not None:
            if not isinstance(self.beta, Real) or not 0 < self.beta < math.inf:
                raise StreamSFMError(f"beta must be a positive number, not {self.beta!r}")
            object.__setattr__(self, "beta", float(self.beta))


def _ordered_heads(heads: object) -> tuple[str, ...]:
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
