"""From a record's bytes to plain Python values: one file for each format, on `base.Codec`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_sfm.records.codecs.base import Codec

# The file NAME.py holds the class NameCodec, and is imported only when it is used.
FORMATS = ("json", "msgpack", "text")


def codec_for(format: str) -> "Codec":
    module = import_module(f"{__name__}.{format}")
    codec: Codec = getattr(module, f"{format.title()}Codec")()
    return codec
