"""The function that reads each of the `FORMATS`."""

from collections.abc import Callable, Iterator

from stream_sfm.files.formats.arff import read_arff
from stream_sfm.files.formats.binary_files import read_msgpack, read_parquet
from stream_sfm.files.formats.documents import read_document
from stream_sfm.files.formats.fasttext import read_fasttext
from stream_sfm.files.formats.json_files import read_json, read_json_lines
from stream_sfm.files.formats.line_files import read_lines
from stream_sfm.files.formats.sequences import read_fasta, read_fastq
from stream_sfm.files.formats.tables import read_csv, read_tsv
from stream_sfm.files.formats.workbooks import read_workbook
from stream_sfm.files.opening import InputFile
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows
from stream_sfm.files.text import TextFile

BINARY_READERS: dict[str, Callable[[InputFile, ReadOptions], Iterator[Rows]]] = {
    "msgpack": read_msgpack,
    "parquet": read_parquet,
    "xlsx": read_workbook,
}
TEXT_READERS: dict[str, Callable[[TextFile, ReadOptions], Iterator[Rows]]] = {
    "csv": read_csv,
    "tsv": read_tsv,
    "jsonl": read_json_lines,
    "json": read_json,
    "arff": read_arff,
    "fasta": read_fasta,
    "fastq": read_fastq,
    "fasttext": read_fasttext,
    "text": read_lines,
    "document": read_document,
}
