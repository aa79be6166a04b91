"""The whole value is a string in UTF-8."""

from stream_sfm.records.codecs.base import Codec
from stream_sfm.records.values import utf8


class TextCodec(Codec):
    has_bare_strings = True

    def decode(self, data: bytes) -> str:
        return utf8(data)
