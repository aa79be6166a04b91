"""Ids from the keys of messages, where a key has a schema or holds a row's primary key."""

import json
from typing import Any

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.base import LIKELY_IDS, Codec, schema_id
from stream_sfm.records.connect import decode_decimals, unwrapped
from stream_sfm.records.paths import parse_nested_json


class KeyReader:
    """Reads keys. `codec` is that of the values, if they have a registry."""

    def __init__(self, codec: Codec | None) -> None:
        self._codec = codec
        self._codec_of_topic: dict[str, Codec] = {}

    def read(self, topic: str, key: bytes | None) -> Any:
        """What a key in the registry's framing holds. Any other key stays as it is."""
        if self._codec is None or key is None:
            return key
        number = schema_id(key)
        if not number or number >= LIKELY_IDS:
            return key
        if topic not in self._codec_of_topic:
            self._codec_of_topic[topic] = self._codec.for_subject(f"{topic}-key")
        try:
            return _as_one_value(self._codec_of_topic[topic].decode(key))
        except RecordError:  # a packed number or a UUID may start like a frame
            return key

    def primary_key(self, topic: str, key: bytes | None) -> Any:
        """What the key of a change event holds, which may also be JSON."""
        columns = parse_nested_json(self.read(topic, key))
        if type(columns) is dict and columns.keys() == {"schema", "payload"}:
            decode_decimals(columns)
            columns = columns["payload"]
        return _as_one_value(columns)


def _as_one_value(key: Any) -> Any:
    """The value of a key's only field, or for several fields their JSON."""
    if type(key) is dict and len(key) == 1:
        (key,) = key.values()
        key = unwrapped(parse_nested_json(key))  # MongoDB's is JSON in a string
    if isinstance(key, dict | list):
        return json.dumps(key, ensure_ascii=False, separators=(",", ":"), default=str)
    return key
