"""The formats that are read. A new one is a file here and a line in `FORMATS`.

`objects` picks fields for the formats that hold objects, and `cells` splits the lines of `tables`.
"""

from typing import NamedTuple


class Format(NamedTuple):
    reader: str  # MODULE.FUNCTION here, which makes `Rows` of a `Text` and `ReadOptions`
    endings: str = ""
    start: str = "(?!)"  # a pattern that only this format's content starts with
    binary: bool = False  # its reader takes an `Input` instead


FORMATS = {
    "csv": Format("tables.read_csv", ".csv"),
    "tsv": Format("tables.read_tsv", ".tsv .tab"),
    "jsonl": Format("json_files.read_json_lines", ".jsonl .ndjson"),
    "json": Format("json_files.read_json", ".json"),
    "msgpack": Format("binary_files.read_msgpack", ".msgpack .mpk", binary=True),
    "parquet": Format("binary_files.read_parquet", ".parquet", "PAR1\x15", binary=True),
    "fasta": Format(
        "line_files.read_fasta",
        ".fasta .fa .faa .fna .fas",
        r"\s*+(;.*+\s*+)*+>.*\n\s*+[A-Za-z*.-]++ *+(\n|\Z)",
    ),
    "fasttext": Format("line_files.read_fasttext"),
    "text": Format("line_files.read_lines"),
}
