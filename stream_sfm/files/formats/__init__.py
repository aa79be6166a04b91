"""The formats that are read. A new one is a file here, a line in `FORMATS` and one in `readers`.

This table stands apart from the readers so that the command line can list the formats without
importing NumPy. Of JSON and msgpack, `wrappers` finds the records and `objects` their fields.
`cells` splits the lines of `tables`.
"""

from typing import NamedTuple


class FileFormat(NamedTuple):
    """How a file of one format is recognised."""

    endings: tuple[str, ...] = ()
    start: str = "(?!)"  # a pattern that only this format's content starts with


FORMATS = {
    "csv": FileFormat((".csv",)),
    "tsv": FileFormat((".tsv", ".tab")),
    "jsonl": FileFormat((".jsonl", ".ndjson")),
    "json": FileFormat((".json",)),
    "msgpack": FileFormat((".msgpack", ".mpk")),
    "parquet": FileFormat((".parquet",), "PAR1\x15"),
    "xlsx": FileFormat((".xlsx", ".xlsm"), r"(?s)PK\x03\x04.*xl/work(book|sheets)"),
    "arff": FileFormat((".arff",), r"(?i)\s*+(%.*+\s*+)*+@relation\s"),
    "fasta": FileFormat(
        (".fasta", ".fa", ".faa", ".fna", ".fas"),
        r"\s*+([;#].*+\s*+)*+>.*\n\s*+([;#].*+\s*+)*+[A-Za-z*.-]++ *+(\n|\Z)",
    ),
    "fastq": FileFormat((".fastq", ".fq"), r"\s*+@.*\n([A-Za-z*.-]++\n++)++\+"),
    "fasttext": FileFormat(),
    "text": FileFormat(),
    "document": FileFormat(),
}
ENDINGS = {ending: name for name in FORMATS for ending in FORMATS[name].endings}
