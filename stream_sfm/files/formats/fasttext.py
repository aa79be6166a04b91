"""Records from fastText's lines, also as a CSV writer leaves them."""

import logging
import re
from collections.abc import Iterator, Sequence

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import announce, count_matches
from stream_sfm.files.detect.line_labels import refuse_columns
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TextFile
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_LABEL = re.compile(r"(?<!\S)__label__(\S*)\s*")
_LABEL_TO_COMMA = re.compile(r"(?<![^\s,;])__label__([^\s,;]*)[,;]?\s*")
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_QUOTED_CELLS = re.compile(r'"?(__label__[^\s",;]+)"?([,;\t])"((?:[^"]|"")*+)"')
_NO_CELL = re.compile(r'"?__label__[^\s,;|"]+ +[^\s,;|]')


def is_fasttext(lines: list[str], could_be_table: bool) -> bool:
    """Whether most lines have a `__label__`. In a table, that is only the spelling of a cell."""
    if could_be_table:
        return count_matches(_NO_CELL.match, lines) > len(lines) / 2
    return bool(lines) and count_matches(_LABEL.search, map(_unquoted, lines)) >= len(lines) / 2


def read_fasttext(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    refuse_columns(text.name, "fastText lines", options, has_words=False)
    pattern = None
    warned = False
    for chunk in text.chunks():
        numbers, records = chunk.filled_lines()
        lines = list(map(_unquoted, records)) if '"' in chunk.text else records
        is_first_chunk = pattern is None
        pattern = pattern or _label_pattern(text.name, lines)
        parts = list(map(pattern.split, lines))  # texts and labels by turns
        labels = [part[1::2] for part in parts]
        texts = ["".join(part[::2]).rstrip() for part in parts]
        if is_first_chunk:
            _refuse_several_labels(text.name, numbers, labels, options)
        if not warned and "__label__" in "\n".join(texts):
            warned = True
            row = next(row for row, rest in enumerate(texts) if "__label__" in rest)
            logger.warning(
                "%s, line %d and maybe others: a __label__ with no space before it is read as text",
                printable(text.name),
                numbers[row],
            )
        given = [found or None for found in labels]  # as in fastText, such a line is unlabelled
        yield Rows({"text": texts, "label": given}, line_origins(text.name, numbers, records))


def _refuse_several_labels(
    source: str, numbers: Sequence[int], labels: list[list[str]], options: ReadOptions
) -> None:
    """Stop at once rather than reject a large share of the lines."""
    if not options.reads_labels or options.first_label or options.shape.task.has_tags:
        return
    several = [row for row, found in enumerate(labels) if len(set(found)) > 1]
    if len(several) > max(1, len(labels) / 10):
        raise StreamSFMError(
            f"{source}, line {numbers[several[0]]}: many records have several labels: "
            "--task multi-label learns them all, and --first-label takes the first of each"
        )


def _label_pattern(source: str, lines: list[str]) -> re.Pattern[str]:
    """The pattern that finds this file's labels."""
    labels = [match[1] for match in map(_LABEL.search, lines) if match]
    if labels and sum("," in label or ";" in label for label in labels) >= 0.9 * len(labels):
        announce(source, "fastText lines, in which a comma or semicolon ends the label")
        return _LABEL_TO_COMMA
    announce(source, "fastText lines")
    return _LABEL


def _unquoted(line: str) -> str:
    """The line without the quotes that a CSV writer put around it, or around its cells."""
    if not line.endswith('"'):
        return line
    whole = _QUOTED.fullmatch(line)
    if whole and "__label__" in line:
        return whole[1].replace('""', '"').strip()
    cells = _QUOTED_CELLS.fullmatch(line)
    if cells and cells[2] != "\t":
        return "".join(cells.groups()).replace('""', '"')
    return line
