"""Predictions as they go to the output topic: JSON or registered Avro, with chosen headers."""

import json
from io import BytesIO
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.codecs.json import JsonCodec
from stream_sfm.records.messages import Message
from stream_sfm.records.registry import Registry
from stream_sfm.records.settings import FormatSettings

_NUMBERS, _STRINGS = ({"type": "array", "items": kind} for kind in ("double", "string"))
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
    def __init__(self, settings: FormatSettings, topic: str) -> None:
        self._headers = frozenset(settings.pass_headers)
        self.passes_headers = bool(self._headers)
        self._avro = _AvroWriter(settings, topic) if settings.output_format == "avro" else None

    def encode(self, predictions: list[bytes]) -> list[bytes]:
        """From JSON to the output's format."""
        return self._avro.write(predictions) if self._avro and predictions else predictions

    def headers(self, origin: Message) -> list[tuple[str, bytes]]:
        return [(name, data or b"") for name, data in origin.headers if name in self._headers]


class _AvroWriter:
    def __init__(self, settings: FormatSettings, topic: str) -> None:
        try:
            import fastavro
        except ImportError:
            raise StreamSFMError("avro needs: pip install 'stream-sfm[avro]'") from None
        self._write, self._schema = (
            fastavro.schemaless_writer,
            fastavro.parse_schema(PREDICTION_SCHEMA),
        )
        self._registry, self._subject = Registry(settings), f"{topic}-value"
        self._frame = b""

    def write(self, predictions: list[bytes]) -> list[bytes]:
        if not self._frame:
            number = self._registry.register(self._subject, json.dumps(PREDICTION_SCHEMA))
            self._frame = b"\0" + number.to_bytes(4)
        values = []
        for prediction in JsonCodec().decode_many(predictions, {}):
            prediction["id"] = _scalar(prediction["id"])
            if passed := prediction.get("fields"):
                prediction["fields"] = {path: _scalar(value) for path, value in passed.items()}
            stream = BytesIO()
            self._write(stream, self._schema, prediction)
            values.append(self._frame + stream.getvalue())
        return values


def _scalar(value: Any) -> Any:
    """What Avro has no plain type for goes as JSON in a string."""
    is_huge = type(value) is int and not -(1 << 63) <= value < 1 << 63
    return json.dumps(value) if is_huge or isinstance(value, dict | list) else value
