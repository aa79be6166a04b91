"""Which reader a source needs: by the user's word, its magic number, its content, its name."""

import logging
import re
from collections.abc import Iterator
from pkgutil import resolve_name

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import repeats
from stream_sfm.files.detect.layout import REGULAR, Layout, find_layout
from stream_sfm.files.detect.line_labels import names_level
from stream_sfm.files.detect.logs import has_trace, is_stamped
from stream_sfm.files.detect.unread import refuse_binary_formats, refuse_text_formats
from stream_sfm.files.formats import ENDINGS, FORMATS
from stream_sfm.files.formats.binary_files import msgpack_start
from stream_sfm.files.formats.fasttext import is_fasttext
from stream_sfm.files.opening import Input
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows
from stream_sfm.files.text import Text, marked_encoding
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_CONTROL_BYTES = bytes([*range(9), *range(14, 27), *range(28, 31)])
_JSON_START = re.compile(r'\s*+(//.*+\s*+)*+(\[\s*+)?\{\s*+"|\s*+(\[\s*+\{?|\{)\s*+\Z')


def read_rows(source: Input, options: ReadOptions) -> Iterator[Rows]:
    if not source.head and options.format != "document":
        return iter(())
    kind = options.format or _by_start(source.head.decode("latin-1"), binary=True)
    kind = kind or ENDINGS.get(source.ending)
    if not kind and not options.encoding and _is_msgpack(source.head):
        kind = "msgpack"
    content: Input | Text = source
    if not kind or not FORMATS[kind].binary:
        _refuse_binary(source, options)
        content = Text(source, options)
        if not (options.format or options.separator or options.label_pattern or options.named()):
            refuse_text_formats(source.name, content.head[: 1 << 16])
        kind = _text_format(content.head[: 1 << 16], kind, options)
        kind = kind or _table_or_lines(content, options)
    _refuse_idle_flags(source.name, kind, options)
    read = resolve_name(f"stream_sfm.files.formats.{FORMATS[kind].reader}")
    rows: Iterator[Rows] = read(content, options)
    return rows


def _refuse_idle_flags(source: str, kind: str, options: ReadOptions) -> None:
    for flag, value, kinds in (
        ("--sheet", options.sheet, ["xlsx"]),
        ("--records", options.records, ["json", "jsonl", "msgpack"]),
        ("--multiline", options.multiline, ["text"]),
        ("--record-start", options.record_start, ["text"]),
    ):
        if value and kind not in kinds:
            raise StreamSFMError(f"{source} is read as {kind}; {flag} is for --format {kinds[0]}")


def _by_start(head: str, binary: bool) -> str | None:
    alike = (name for name, one in FORMATS.items() if one.binary == binary)
    return next((name for name in alike if re.match(FORMATS[name].start, head)), None)


def _is_msgpack(head: bytes) -> bool:
    """A map whose first key is a short string. No UTF-8 text, and hardly any other, starts so."""
    start = msgpack_start(head)
    if start is None:
        return False
    key = head[start + {0xDE: 3, 0xDF: 5}.get(head[start], 1) :]
    return bool(re.match(rb"[\xa1-\xbf][\w@]", key))


def _refuse_binary(source: Input, options: ReadOptions) -> None:
    refuse_binary_formats(source.name, source.head)
    head = source.head[:4096]
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    if controls > 8 + len(head) / 20 and not (options.encoding or marked_encoding(head)):
        raise StreamSFMError(
            f"{source.name} is not text, msgpack or Parquet; if it is text, give its --encoding"
        )


def _text_format(head: str, named: str | None, options: ReadOptions) -> str | None:
    """None for a table or plain lines, which take a closer look to tell apart."""
    lines = [line for line in map(str.strip, head.split("\n")[:100]) if line]
    if named in ("json", "jsonl") or (not named and _looks_like_json(head, lines)):
        return _json_format(lines)
    if named and (options.format or named not in ("csv", "tsv")):
        return named
    if options.separator:
        return "csv"
    is_table = named and options.named()
    if kind := not is_table and _by_start(head, binary=False):
        return kind
    if not is_table and is_fasttext(lines, could_be_table=bool(named)):
        return "fasttext"
    return named or ("text" if options.label_pattern is not None or options.joins_lines else None)


def _looks_like_json(head: str, lines: list[str]) -> bool:
    return bool(_JSON_START.match(head)) or _mostly_objects(lines)


def _mostly_objects(lines: list[str]) -> bool:
    return 2 * sum(bool(re.match(r'\{\s*".*\}$', line)) for line in lines) >= len(lines) > 0


def _json_format(lines: list[str]) -> str:
    """People use either ending for either form."""
    first, second = [*(line for line in lines if not line.startswith("//")), "", ""][:2]
    if first.startswith("["):
        rows_are_arrays = first.endswith("]") and second.startswith("[")
        is_stray_line = first != "[" and not re.match(r"\[\s*\{", first) and _mostly_objects(lines)
        return "jsonl" if rows_are_arrays or is_stray_line else "json"
    is_indented = first.startswith("{") and not first.endswith("}") and second.startswith('"')
    return "json" if first == "{" or is_indented else "jsonl"


def _table_or_lines(text: Text, options: ReadOptions) -> str:
    layout = text.first_chunk and find_layout(text.first_chunk, None, options)
    if not layout or not _is_table(text, layout, options):
        return "text"
    return "csv" if layout.separator == "," else "tsv"


def _is_table(text: Text, layout: Layout, options: ReadOptions) -> bool:
    """Whether a source that is not named as a table is one. Plain lines have commas too."""
    if options.header is not None or (options.need_texts and options.named().keys() - {"label"}):
        return True
    if layout.width == 1:
        return False
    if layout.is_named and layout.header:
        is_prose = ", " in layout.header.record or "; " in layout.header.record
        is_expected = options.labels == "needed" or bool(options.label)
        return is_expected or (layout.regularity > 0.5 and not is_prose)
    if _is_log(text, layout, options):
        return False
    if layout.separator == "\t" and options.labels == "needed":
        return True
    if layout.regularity < REGULAR or not (layout.has_label_column or _must_split(layout, options)):
        return False
    if not options.reads_labels and not options.label:
        logger.warning(
            "%s looks like a table (%s); if it is one, name its text column with --text",
            printable(text.name),
            layout,
        )
        return False
    return True


def _is_log(text: Text, layout: Layout, options: ReadOptions) -> bool:
    """The tabs of a stack trace and the comma before milliseconds separate no cells."""
    if names_level(options) or (layout.separator == "\t" and has_trace(text.head)):
        return True
    if all(re.match(r"[a-z-]+[-_]\d+ +\| ", row.record) for row in layout.rows):  # Docker Compose
        return layout.width == 2
    cut_stamps = sum(
        is_stamped(row.record) and bool(re.match(r"[^,]*:\d\d,\d{3,}[^,\d]|\w, \[", row.record))
        for row in layout.rows
    )
    return layout.separator == "," and 2 * cut_stamps > len(layout.rows)


def _must_split(layout: Layout, options: ReadOptions) -> bool:
    """Whether regular lines need their separator to give a label, since no first word does."""
    if options.labels != "needed":
        return False
    if not options.need_texts:
        return True
    first_words = [row.record.split(None, 1)[0] for row in layout.rows]
    return len(first_words) > 2 and not repeats(first_words) and not options.label
