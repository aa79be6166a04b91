"""The whole value is a string in UTF-8."""

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.base import Codec
from stream_sfm.records.values import utf8


class TextCodec(Codec):
    """Reads a value as plain text."""

    has_bare_strings = True

    def decode(self, data: bytes) -> str:
        if data.startswith(b"\0\0"):  # as Schema Registry's framing, which is often valid UTF-8
            raise RecordError("not text: the value starts with zero bytes")
        return utf8(data)
