"""Records from a sheet of an Excel workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from itertools import islice
from typing import Any

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import SAMPLE_ROWS, same_name
from stream_sfm.files.detect.layout import TableLayout, layout_of_rows
from stream_sfm.files.formats.cells import TableRow
from stream_sfm.files.formats.tables import TableReader
from stream_sfm.files.opening import PIECE_BYTES, InputFile
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows
from stream_sfm.records.canonical import canonical
from stream_sfm.records.number_columns import TypedNumber

_MAX_STRINGS_BYTES = 1 << 30  # a workbook's texts are all loaded before its first row
_CONTROL = re.compile("_x(00[01][0-9A-F])_")
_MERGED_RANGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')


def read_workbook(source: InputFile, options: ReadOptions) -> Iterator[Rows]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise StreamSFMError(
            f"{source.name} is an Excel workbook, which needs: pip install openpyxl"
        ) from None
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
    with source.seekable() as file:
        try:
            parts = zipfile.ZipFile(file).infolist()
            size = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
            if size > _MAX_STRINGS_BYTES:
                raise ValueError("its texts take over 1 GiB")
            book = load_workbook(file, read_only=True, data_only=True)
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise _unreadable(source.name, error) from None
        if chosen := _choose_sheet(source.name, book.worksheets, options):
            sheet, layout = chosen
            table = TableReader(source.name, layout, options, f"sheet {sheet.title!r}")
            rows = (row for row in _sheet_rows(source.name, sheet) if row.line >= layout.start)
            padded = (_padded(row, layout.width) for row in rows)
            yield from table.batches(_filled_down(padded, _merged_ranges(source.name, sheet)))


def _choose_sheet(
    source: str, sheets: list[Any], options: ReadOptions
) -> tuple[Any, TableLayout] | None:
    """The sheet that is named, or else the only visible one with rows or with usual columns."""
    names = ", ".join(repr(sheet.title) for sheet in sheets)
    wanted = options.sheet
    if wanted is not None:
        sheets = (
            [sheet for sheet in sheets if sheet.title == wanted]
            or [sheet for sheet in sheets if same_name(sheet.title, wanted)]
            or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        )
        if not sheets:
            raise StreamSFMError(f"{source} has no sheet {wanted!r}, only {names}")
    filled = []
    for sheet in sheets:
        if sample := list(islice(_sheet_rows(source, sheet), SAMPLE_ROWS)):
            width = max(len(row.cells) for row in sample)
            rows = [_padded(row, width) for row in sample]
            filled.append((sheet, layout_of_rows(rows, options)))
    filled = [
        (sheet, layout) for sheet, layout in filled if sheet.sheet_state == "visible"
    ] or filled
    likely = [(sheet, layout) for sheet, layout in filled if layout.has_known_names] or filled
    if len(likely) > 1:
        raise StreamSFMError(f"{source} has the sheets {names}: name one with --sheet")
    return likely[0] if likely else None


def _sheet_rows(source: str, sheet: Any) -> Iterator[TableRow]:
    """The rows that are not empty, without their empty cells at the end."""
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = list(map(_spelled, values))
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield TableRow(number, "\t".join(cells).replace("\n", " "), cells)
    except Exception as error:
        raise _unreadable(source, error) from None


def _merged_ranges(source: str, sheet: Any) -> dict[int, dict[int, int]]:
    """For the first row of cells that are merged downwards: each one's column, and its last row.

    They are listed after the rows, and openpyxl reads them only if it loads the sheet whole.
    """
    from openpyxl.utils import column_index_from_string

    ranges: dict[int, dict[int, int]] = {}
    text = b""
    try:
        with sheet._get_source() as file:
            while piece := file.read(PIECE_BYTES):
                text = text[-100:] + piece
                found = _MERGED_RANGE.findall(text) if b"mergeCell" in text else []
                for letters, first, last in found:
                    column = column_index_from_string(letters.decode()) - 1
                    ranges.setdefault(int(first), {})[column] = int(last)
    except Exception as error:
        raise _unreadable(source, error) from None
    return ranges


def _filled_down(rows: Iterator[TableRow], ranges: dict[int, dict[int, int]]) -> Iterator[TableRow]:
    """The rows, with a merged cell's value in each row that it spans and not only in the first."""
    spanning: dict[int, tuple[int, str]] = {}  # by column: the last row, and the value
    for row in rows:
        for column, (last, value) in spanning.items():
            if row.line <= last and column < len(row.cells):
                row.cells[column] = value
        for column, last in ranges.get(row.line, {}).items():
            if column < len(row.cells):
                spanning[column] = (last, row.cells[column])
        yield row


def _padded(row: TableRow, width: int) -> TableRow:
    padding = [""] * (width - len(row.cells))
    return row._replace(cells=row.cells + padding)


def _spelled(value: object) -> str:
    """A cell's value as a CSV file would have it."""
    if isinstance(value, str):
        return _CONTROL.sub(lambda match: chr(int(match[1], 16)), value)
    if isinstance(value, int | float):
        return TypedNumber(canonical(value))
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value or "")


def _unreadable(source: str, error: Exception) -> StreamSFMError:
    return StreamSFMError(f"{source}: not a workbook that can be read ({error}); save it as CSV")
