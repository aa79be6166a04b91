"""Records from fastText's lines, also as a CSV writer leaves them."""

import logging
import re
from collections.abc import Iterator

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import announce
from stream_sfm.files.detect.line_labels import refuse_columns
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import Text
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_LABEL = re.compile(r"(?<!\S)__label__(\S*)\s*")
_LABEL_TO_COMMA = re.compile(r"(?<![^\s,;])__label__([^\s,;]*)[,;]?\s*")
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_QUOTED_CELLS = re.compile(r'"?(__label__[^\s",;]+)"?([,;\t])"((?:[^"]|"")*+)"')
_NO_CELL = re.compile(r'"?__label__[^\s,;|"]+ +[^\s,;|]')


def is_fasttext(lines: list[str], could_be_table: bool) -> bool:
    """In a table, `__label__a` is only the spelling of a cell."""
    if could_be_table:
        return 2 * sum(bool(_NO_CELL.match(line)) for line in lines) > len(lines)
    return 2 * sum(bool(_LABEL.search(_unquoted(line))) for line in lines) >= len(lines) > 0


def read_fasttext(text: Text, options: ReadOptions) -> Iterator[Rows]:
    refuse_columns(text.name, "fastText lines", options, has_words=False)
    pattern, warned = None, False
    for chunk in text.chunks():
        numbers, records = chunk.filled_lines()
        lines = list(map(_unquoted, records)) if '"' in chunk.text else records
        is_first, pattern = pattern is None, pattern or _label_pattern(text.name, lines)
        parts = list(map(pattern.split, lines))
        labels = [part[1::2] for part in parts]
        texts = ["".join(part[::2]).rstrip() for part in parts]
        takes_all = options.shape.task == "multi-label"
        if is_first and options.reads_labels and not (options.first_label or takes_all):
            several = [row for row, found in enumerate(labels) if len(set(found)) > 1]
            if len(several) > max(1, len(lines) / 10):
                raise StreamSFMError(
                    f"{text.name}, line {numbers[several[0]]}: many records have several labels: "
                    "--task multi-label learns them all, and --first-label takes the first of each"
                )
        if not warned and (warned := "__label__" in "\n".join(texts)):
            logger.warning(
                "%s, line %d and maybe others: a __label__ with no space before it is read as text",
                printable(text.name),
                next(n for n, one in zip(numbers, texts, strict=True) if "__label__" in one),
            )
        given = [found or None for found in labels]  # as in fastText, such a line is unlabelled
        yield Rows({"text": texts, "label": given}, line_origins(text.name, numbers, records))


def _label_pattern(source: str, lines: list[str]) -> re.Pattern[str]:
    labels = [match[1] for match in map(_LABEL.search, lines) if match]
    if labels and sum("," in one or ";" in one for one in labels) >= 0.9 * len(labels):
        announce(source, "fastText lines, in which a comma or semicolon ends the label")
        return _LABEL_TO_COMMA
    announce(source, "fastText lines")
    return _LABEL


def _unquoted(line: str) -> str:
    if not line.endswith('"'):
        return line
    if (match := _QUOTED.fullmatch(line)) and "__label__" in line:
        return match[1].replace('""', '"').strip()
    if match := _QUOTED_CELLS.fullmatch(line):
        return "".join(match.groups()).replace('""', '"') if match[2] != "\t" else line
    return line
