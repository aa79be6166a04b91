"""Bad rows: counted, reported with their place, and kept in a file if the user asks."""

import json
import logging
from typing import BinaryIO

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Origin
from stream_sfm.files.text import TOO_LONG
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

MAX_REPORTED = 10


class Rejects:
    """The rows of a source that were rejected. With `strict`, the first one stops the command."""

    def __init__(self, options: ReadOptions, strict: bool, file: BinaryIO | None) -> None:
        self.count = 0
        self.strict = strict
        self._file = file
        self._too_long = options.too_long

    def add(self, origin: Origin, reason: str) -> None:
        self.count += 1
        if TOO_LONG in origin.record:
            origin = origin._replace(record="")
            reason = self._too_long
        if self._file:
            entry = {"source": origin.source, origin.unit: origin.number, "reason": reason}
            line = json.dumps({**entry, "content": origin.record}, ensure_ascii=False)
            self._file.write(line.encode(errors="backslashreplace") + b"\n")
        if self.strict:
            raise StreamSFMError(f"{origin}: {reason}")
        if self.count <= MAX_REPORTED:
            logger.warning("%s", printable(f"{origin}: rejected: {reason}"))

    def summarise(self) -> None:
        if self.count == 1:
            logger.warning("1 row was rejected")
        elif self.count:
            hint = "" if self._file else "; --rejects FILE keeps them all"
            logger.warning("%s rows were rejected%s", f"{self.count:,}", hint)
