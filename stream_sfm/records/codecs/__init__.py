"""From a record's bytes to plain Python values: one file for each format, on `base.Codec`.

`framed` is the base of those that need a schema, from a registry or a file.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from stream_sfm.errors import StreamSFMError

if TYPE_CHECKING:
    from stream_sfm.records.codecs.base import Codec
    from stream_sfm.records.settings import SchemaSettings

# The file NAME.py holds the class NameCodec, and is imported only when it is used.
FORMATS = ("json", "msgpack", "text", "avro", "protobuf", "json-schema")


def codec_for(format: str, settings: "SchemaSettings") -> "Codec":
    try:
        module = import_module(f"{__name__}.{format.replace('-', '_')}")
    except ImportError:
        raise StreamSFMError(f"{format} needs: pip install 'stream-sfm[{format}]'") from None
    codec: Codec = getattr(module, f"{format.title().replace('-', '')}Codec")(settings)
    return codec
