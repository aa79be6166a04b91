"""The labelled records that a model has learned, as bytes.

Another copy of the model that learns them again becomes exactly equal to the first.
"""

import io

from stream_sfm.errors import ModelFileError, RecordError
from stream_sfm.model.model import Model
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.support.chunks import Chunks

MAGIC = b"\x89SFMjrnl"
_MODEL_BYTES_A_SYMBOL = 64  # learning a symbol takes as long as sending so much of a model


def take_journal(model: Model) -> bytes | None:
    """What `model` has learned since `keep_journal` or the last call, which starts it anew.

    None if it is cheaper to send the whole model.
    """
    with model.lock:
        journal = model.journal
        model.keep_journal()
    if journal is None or _MODEL_BYTES_A_SYMBOL * sum(len(r[0]) for r in journal) > model.nbytes:
        return None
    write_container(buffer := io.BytesIO(), MAGIC, {"records": journal}, {})
    return buffer.getvalue()


def relearn(model: Model, data: bytes | memoryview, name: str) -> None:
    header, _ = read_container(Chunks([data]), MAGIC, name)
    try:
        if header["records"]:
            model.run(*zip(*header["records"], strict=True))
    except (KeyError, TypeError, ValueError, RecordError) as error:
        raise ModelFileError(f"{name}: corrupt (invalid contents: {error!s:.200})") from None
