"""Predictions as they go to the output topic: JSON or registered Avro, with chosen headers."""

import json
from io import BytesIO
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.codecs.base import frame
from stream_sfm.records.codecs.json import JsonCodec
from stream_sfm.records.messages import Message
from stream_sfm.records.registry import Registry
from stream_sfm.records.settings import FormatSettings

_NUMBERS = {"type": "array", "items": "double"}
_STRINGS = {"type": "array", "items": "string"}
_SCALARS = ["null", "boolean", "long", "double", "string"]
PREDICTION_SCHEMA = {
    "type": "record",
    "name": "Prediction",
    "namespace": "stream_sfm",
    "fields": [
        {"name": "id", "type": ["null", "long", "string"], "default": None},
        {"name": "prediction", "type": ["null", "string", "double", _STRINGS], "default": None},
        {"name": "proba", "type": {"type": "map", "values": "double"}, "default": {}},
        {"name": "interval", "type": ["null", _NUMBERS], "default": None},
        {"name": "novelty", "type": ["null", "double"], "default": None},
        {"name": "model_version", "type": ["null", "long"], "default": None},
        {"name": "fields", "type": {"type": "map", "values": _SCALARS}, "default": {}},
    ],
}


class OutputEncoder:
    """Gives predictions the output topic's format, and picks the headers that go with them."""

    def __init__(self, settings: FormatSettings, topic: str) -> None:
        self._header_names = frozenset(settings.pass_headers)
        self.passes_headers = bool(self._header_names)
        self._avro = _AvroWriter(settings, topic) if settings.output_format == "avro" else None

    def encode(self, predictions: list[bytes]) -> list[bytes]:
        """Convert predictions from JSON to the output's format."""
        if self._avro and predictions:
            return self._avro.write(predictions)
        return predictions

    def headers(self, origin: Message) -> list[tuple[str, bytes]]:
        """The headers of a record that `pass_headers` names."""
        return [(name, data or b"") for name, data in origin.headers if name in self._header_names]


class _AvroWriter:
    """Writes predictions as Avro in Confluent's framing. The first registers the schema."""

    def __init__(self, settings: FormatSettings, topic: str) -> None:
        try:
            import fastavro
        except ImportError:
            raise StreamSFMError("avro needs: pip install 'stream-sfm[avro]'") from None
        self._write_value = fastavro.schemaless_writer
        self._schema = fastavro.parse_schema(PREDICTION_SCHEMA)
        self._registry = Registry(settings)
        self._subject = f"{topic}-value"
        self._frame = b""

    def write(self, predictions: list[bytes]) -> list[bytes]:
        if not self._frame:
            number = self._registry.register(self._subject, json.dumps(PREDICTION_SCHEMA))
            self._frame = frame(number)
        values = []
        for prediction in JsonCodec().decode_many(predictions, {}):
            prediction["id"] = _as_scalar(prediction["id"])
            passed = prediction.get("fields")
            if passed:
                prediction["fields"] = {path: _as_scalar(value) for path, value in passed.items()}
            stream = BytesIO()
            self._write_value(stream, self._schema, prediction)
            values.append(self._frame + stream.getvalue())
        return values


def _as_scalar(value: Any) -> Any:
    """The value, or if Avro has no plain type for it, its JSON in a string."""
    is_huge = type(value) is int and not -(1 << 63) <= value < 1 << 63
    if is_huge or isinstance(value, dict | list):
        return json.dumps(value)
    return value
