"""Which reader a source needs: by the user's word, its magic number, its content, its name."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import count_matches, repeats
from stream_sfm.files.detect.layout import REGULAR_SHARE, TableLayout, find_layout
from stream_sfm.files.detect.line_labels import is_word_of_line, label_is_level
from stream_sfm.files.detect.logs import has_trace, is_stamped
from stream_sfm.files.detect.unread import refuse_binary_formats, refuse_text_formats
from stream_sfm.files.formats import ENDINGS, FORMATS
from stream_sfm.files.formats.binary_files import is_msgpack
from stream_sfm.files.formats.fasttext import is_fasttext
from stream_sfm.files.formats.readers import BINARY_READERS, TEXT_READERS
from stream_sfm.files.opening import InputFile
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows
from stream_sfm.files.text import TextFile, marked_encoding
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_HEAD_SYMBOLS = 1 << 16
_CONTROL_BYTES = bytes([*range(9), *range(14, 27), *range(28, 31)])
_JSON_START = re.compile(r'\s*+(//.*+\s*+)*+(\[\s*+)?\{\s*+"|\s*+(\[\s*+\{?|\{)\s*+\Z')
_JSON_OBJECT = re.compile(r'\{\s*".*\}$')
_LABEL_WITHIN_A_LINE = ("text", "fasta", "fastq")
_DOCKER_COMPOSE_LINE = re.compile(r"[a-z-]+[-_]\d+ +\| ")
_COMMA_IN_STAMP = re.compile(r"[^,]*:\d\d,\d{3,}[^,\d]|\w, \[")


def read_rows(file: InputFile, options: ReadOptions) -> Iterator[Rows]:
    """The rows of an open file, in whatever format it has."""
    if not file.head and options.format != "document":
        return iter(())
    kind = _declared_format(file, options)
    if kind in BINARY_READERS:
        _refuse_idle_flags(file.name, kind, options)
        return BINARY_READERS[kind](file, options)
    _refuse_binary(file, options)
    text = TextFile(file, options)
    head = text.head[:_HEAD_SYMBOLS]
    if not (
        options.format or options.separator or options.label_pattern or options.named_columns()
    ):
        refuse_text_formats(file.name, head)
    for_lines = _with_remembered_label_rule(options)
    kind = _text_format(head, kind, options) or _table_or_lines(text, for_lines)
    if kind in _LABEL_WITHIN_A_LINE:
        options = for_lines
    _refuse_idle_flags(file.name, kind, options)
    return TEXT_READERS[kind](text, options)


def _with_remembered_label_rule(options: ReadOptions) -> ReadOptions:
    """The options with the word or the pattern by which a model found its labels in lines.

    Lines that are only to be predicted have no label, and must not lose a word to the rule.
    """
    if options.labels != "needed" or options.label_is_given or options.two_files:
        return options
    layout = options.shape.layout
    if layout.label_pattern:
        return replace(options, label_pattern=layout.label_pattern)
    if len(layout.label) == 1 and is_word_of_line(layout.label[0]):
        return replace(options, shape=replace(options.shape, labels=layout.label))
    return options


def _declared_format(file: InputFile, options: ReadOptions) -> str | None:
    """The format that the flag, a magic number or the file's ending gives."""
    if options.format:
        return options.format
    kind = _format_by_start(file.head.decode("latin-1"), BINARY_READERS) or ENDINGS.get(file.ending)
    if not kind and not options.encoding and is_msgpack(file.head):
        return "msgpack"
    return kind


def _refuse_idle_flags(source: str, kind: str, options: ReadOptions) -> None:
    """Stop at a flag that the format would ignore."""
    for flag, value, kinds in (
        ("--sheet", options.sheet, ["xlsx"]),
        ("--records", options.records, ["json", "jsonl", "msgpack"]),
        ("--multiline", options.multiline, ["text"]),
        ("--record-start", options.record_start, ["text"]),
    ):
        if value and kind not in kinds:
            raise StreamSFMError(f"{source} is read as {kind}; {flag} is for --format {kinds[0]}")


def _format_by_start(head: str, kinds: Iterable[str]) -> str | None:
    for kind in kinds:
        if re.match(FORMATS[kind].start, head):
            return kind
    return None


def _refuse_binary(file: InputFile, options: ReadOptions) -> None:
    refuse_binary_formats(file.name, file.head)
    head = file.head[:4096]
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    if controls > 8 + len(head) / 20 and not (options.encoding or marked_encoding(head)):
        raise StreamSFMError(
            f"{file.name} is not text, msgpack or Parquet; if it is text, give its --encoding"
        )


def _text_format(head: str, declared: str | None, options: ReadOptions) -> str | None:
    """The format of a text; None for a table or plain lines, which take a closer look."""
    lines = [line.strip() for line in head.split("\n")[:100] if line.strip()]
    if declared in ("json", "jsonl") or (not declared and _looks_like_json(head, lines)):
        return _json_format(lines)
    if declared and (options.format or declared not in ("csv", "tsv")):
        return declared
    if options.separator:
        return "csv"
    if declared and options.named_columns():
        return declared
    if kind := _format_by_start(head, TEXT_READERS):
        return kind
    if is_fasttext(lines, could_be_table=bool(declared)):
        return "fasttext"
    if declared:
        return declared
    if options.joins_lines:
        return "text"
    return None


def _looks_like_json(head: str, lines: list[str]) -> bool:
    return bool(_JSON_START.match(head)) or _are_mostly_objects(lines)


def _are_mostly_objects(lines: list[str]) -> bool:
    return bool(lines) and count_matches(_JSON_OBJECT.match, lines) >= len(lines) / 2


def _json_format(lines: list[str]) -> str:
    """JSON or JSON Lines, by content: people use either ending for either form."""
    uncommented = (line for line in lines if not line.startswith("//"))
    first = next(uncommented, "")
    second = next(uncommented, "")
    if first.startswith("["):
        rows_are_arrays = first.endswith("]") and second.startswith("[")
        opens_records = first == "[" or re.match(r"\[\s*\{", first)
        is_stray_line = not opens_records and _are_mostly_objects(lines)
        return "jsonl" if rows_are_arrays or is_stray_line else "json"
    is_indented = first.startswith("{") and not first.endswith("}") and second.startswith('"')
    return "json" if first == "{" or is_indented else "jsonl"


def _table_or_lines(text: TextFile, options: ReadOptions) -> str:
    if not text.first_chunk or options.label_pattern is not None:
        return "text"
    layout = find_layout(text.first_chunk, None, options)
    if not _is_table(text, layout, options):
        return "text"
    return "csv" if layout.separator == "," else "tsv"


def _is_table(text: TextFile, layout: TableLayout, options: ReadOptions) -> bool:
    """Whether a source that is not named as a table is one. Plain lines have commas too."""
    names_columns = options.need_texts and options.named_columns().keys() - {"label"}
    if options.header is not None or names_columns:
        return True
    if layout.width == 1:
        return False
    if layout.has_known_names and layout.header:
        is_prose = ", " in layout.header.record or "; " in layout.header.record
        is_expected = options.labels == "needed" or bool(options.label)
        return is_expected or (layout.regularity > 0.5 and not is_prose)
    if _is_log(text, layout, options):
        return False
    if layout.separator == "\t" and options.labels == "needed":
        return True
    if layout.regularity < REGULAR_SHARE:
        return False
    if not layout.has_label_column and not _must_split(layout, options):
        return False
    if not options.reads_labels and not options.label:
        logger.warning(
            "%s looks like a table (%s); if it is one, name its text column with --text",
            printable(text.name),
            layout,
        )
        return False
    return True


def _is_log(text: TextFile, layout: TableLayout, options: ReadOptions) -> bool:
    """Whether the separators belong to a log: a trace's tabs, or the comma before milliseconds."""
    if label_is_level(options) or (layout.separator == "\t" and has_trace(text.head)):
        return True
    lines = [row.record for row in layout.rows]
    if all(map(_DOCKER_COMPOSE_LINE.match, lines)):
        return layout.width == 2
    cut_stamps = count_matches(_COMMA_IN_STAMP.match, filter(is_stamped, lines))
    return layout.separator == "," and cut_stamps > len(lines) / 2


def _must_split(layout: TableLayout, options: ReadOptions) -> bool:
    """Whether regular lines need their separator to give a label, since no first word does."""
    if options.labels != "needed":
        return False
    if not options.need_texts:
        return True
    first_words = [row.record.split(None, 1)[0] for row in layout.rows]
    return len(first_words) > 2 and not repeats(first_words) and not options.label
