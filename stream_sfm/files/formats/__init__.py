"""The formats that are read. A new one is a file here and a line in `FORMATS`.

Of objects, `wrappers` finds the records and `objects` their fields. `cells` splits `tables`.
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
    "xlsx": Format(
        "workbooks.read_workbook", ".xlsx .xlsm", r"(?s)PK\x03\x04.*xl/work(book|sheets)", True
    ),
    "arff": Format("arff.read_arff", ".arff", r"(?i)\s*+(%.*+\s*+)*+@relation\s"),
    "fasta": Format(
        "sequences.read_fasta",
        ".fasta .fa .faa .fna .fas",
        r"\s*+([;#].*+\s*+)*+>.*\n\s*+([;#].*+\s*+)*+[A-Za-z*.-]++ *+(\n|\Z)",
    ),
    "fastq": Format("sequences.read_fastq", ".fastq .fq", r"\s*+@.*\n([A-Za-z*.-]++\n++)++\+"),
    "fasttext": Format("fasttext.read_fasttext"),
    "text": Format("line_files.read_lines"),
    "document": Format("documents.read_document"),
}
ENDINGS = {ending: name for name, one in FORMATS.items() for ending in one.endings.split()}
