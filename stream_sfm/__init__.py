"""A streaming string classifier for Kafka, River and old logs.

The names in `__all__` are the public interface. They load on first use, which keeps the command
line quick to start.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_sfm.errors import StreamSFMError as StreamSFMError
    from stream_sfm.estimators.classifier import StringClassifier as StringClassifier
    from stream_sfm.estimators.multi_label import (
        StringMultiLabelClassifier as StringMultiLabelClassifier,
    )
    from stream_sfm.estimators.registry import merge as merge
    from stream_sfm.estimators.regressor import StringRegressor as StringRegressor
    from stream_sfm.kafka.consumer.service import consume as consume
    from stream_sfm.maps.exact import esp_distance as esp_distance
    from stream_sfm.maps.exact import exact_kernel as exact_kernel
    from stream_sfm.maps.sketch import StableSketch as StableSketch
    from stream_sfm.maps.transformers import CGK as CGK
    from stream_sfm.maps.transformers import CWS as CWS
    from stream_sfm.maps.transformers import ESP as ESP
    from stream_sfm.maps.transformers import SFM as SFM
    from stream_sfm.maps.transformers import CountSketch as CountSketch
    from stream_sfm.maps.transformers import StableProjection as StableProjection
    from stream_sfm.maps.transformers import TensorSketch as TensorSketch

_HOMES = {
    "StringClassifier": "estimators.classifier",
    "StringMultiLabelClassifier": "estimators.multi_label",
    "StringRegressor": "estimators.regressor",
    "merge": "estimators.registry",
    "consume": "kafka.consumer.service",
    "StreamSFMError": "errors",
    "esp_distance": "maps.exact",
    "exact_kernel": "maps.exact",
    "StableSketch": "maps.sketch",
    "CGK": "maps.transformers",
    "CWS": "maps.transformers",
    "ESP": "maps.transformers",
    "SFM": "maps.transformers",
    "CountSketch": "maps.transformers",
    "StableProjection": "maps.transformers",
    "TensorSketch": "maps.transformers",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


class _Moved(ModuleType):
    """A module that pickles made by an earlier release name."""

    def __init__(self, old: str, new: str) -> None:
        super().__init__(f"{__name__}.{old}")
        self._new = f"{__name__}.{new}"
        sys.modules[self.__name__] = self

    def __getattr__(self, name: str) -> Any:
        if not name[0].isupper() and name != "merge":
            raise AttributeError(name)  # tools that look through all modules must import nothing
        return getattr(import_module(self._new), name)


_Moved("learn", "model")
_Moved("learn.classifier", "estimators.registry")
_Moved("learn.explain", "model.explain")
_Moved("model.estimators", "estimators")
_Moved("model.estimators.classifier", "estimators.classifier")
_Moved("model.estimators.multi_label", "estimators.multi_label")
_Moved("model.estimators.regressor", "estimators.regressor")
_Moved("model.estimators.registry", "estimators.registry")
_Moved("model.estimators.scikit", "estimators.scikit")
