"""A streaming string classifier for Kafka, River and old logs.

The names in `__all__` are the public interface. They load on first use, which keeps the command
line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_sfm.errors import StreamSFMError as StreamSFMError

_HOMES = {
    "StreamSFMError": "errors",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
