"""MessagePack."""

from typing import Any

from stream_sfm.errors import RecordError
from stream_sfm.records.codecs.base import Codec
from stream_sfm.support.packing import unpack


class MsgpackCodec(Codec):
    """Reads one MessagePack value."""

    def decode(self, data: bytes) -> Any:
        try:
            return unpack(data)
        except ValueError as error:
            raise RecordError(f"not msgpack: {error}") from None
