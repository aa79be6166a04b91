"""Finds the codec for a format's name."""

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.codecs.base import Codec
from stream_sfm.records.codecs.json import JsonCodec
from stream_sfm.records.codecs.msgpack import MsgpackCodec
from stream_sfm.records.codecs.text import TextCodec
from stream_sfm.records.settings import FORMATS, SchemaSettings


def codec_for(format: str, settings: SchemaSettings) -> Codec:
    """A new codec for one of `FORMATS`."""
    try:
        codec_class = _codec_class(format)
    except ImportError:
        raise StreamSFMError(f"{format} needs: pip install 'stream-sfm[{format}]'") from None
    return codec_class(settings)


def _codec_class(format: str) -> type[Codec]:
    """A codec whose library comes with an extra is imported only when it is asked for."""
    match format:
        case "json":
            return JsonCodec
        case "msgpack":
            return MsgpackCodec
        case "text":
            return TextCodec
        case "avro":
            from stream_sfm.records.codecs.avro import AvroCodec

            return AvroCodec
        case "protobuf":
            from stream_sfm.records.codecs.protobuf import ProtobufCodec

            return ProtobufCodec
        case "json-schema":
            from stream_sfm.records.codecs.json_schema import JsonSchemaCodec

            return JsonSchemaCodec
    raise StreamSFMError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
