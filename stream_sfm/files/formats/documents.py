"""A whole file as one record, whose id is its path."""

from collections.abc import Iterator

from stream_sfm.files.detect.line_labels import refuse_columns
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TOO_LONG, TextFile


def read_document(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    refuse_columns(text.name, "one record", options, has_words=False)
    pieces = []
    length = 0
    for piece in text.pieces:
        pieces.append(piece)
        length += len(piece)
        if length > options.max_record_bytes:
            pieces = [TOO_LONG]
            break
    whole = "".join(pieces).strip()
    yield Rows({"text": [whole], "id": [text.name]}, line_origins(text.name, [1], [whole]))
