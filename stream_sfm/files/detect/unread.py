"""Formats that are known and not read, so that they are named rather than misread."""

import re

from stream_sfm.errors import StreamSFMError

_EXPORT = "export it as CSV, JSON Lines or Parquet"
_UNPACK = "unpack it"
_AS_FASTA = "convert it to FASTA"

# By the pattern that a file starts with: what it is, and what to do about it.
_BINARY = {
    rb"(?s)PK\x03\x04.*opendocument\.spreadsheet": ("an OpenDocument workbook", "save it as CSV"),
    rb"(?s)PK\x03\x04.*word/": ("a Word document", "save it as text"),
    rb"PK\x03\x04": ("a zip archive or a workbook", "unpack it, or save it as CSV"),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted workbook", "save it as CSV or .xlsx"),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"\xff\x06\0\0sNaPpY|\x82SNAPPY": ("compressed with Snappy", _UNPACK),
    rb"\x1f\x8b": ("compressed twice", "unpack it once"),
    rb"%PDF-\d": ("a PDF document", "save it as text"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("an image", "give a file of texts"),
    rb"Obj\x01": ("an Avro container", _EXPORT),
    rb"ORC[\0-\x1f]": ("ORC", _EXPORT),
    rb"ARROW1\0|FEA1\0|\xff{4}(?s:..)\0\0": ("Arrow or Feather", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"(?s).{8}DUCK[\0-\x7f]\0": ("a DuckDB database", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x89HDF": ("HDF5", _EXPORT),
    rb"RD[XA][23]\n|X\n\0\0\0": ("R data", _EXPORT),
    rb"\$FL[23]@": ("SPSS data", _EXPORT),
    rb"<stata_dta>": ("Stata data", _EXPORT),
    rb"ElfFile\0": ("a Windows event log", "save it as CSV"),
    rb"LPKSHHRH": ("a systemd journal", "export it with journalctl -o json"),
    rb"BAM\x01|CRAM[\x01-\x04]": ("BAM or CRAM", _AS_FASTA),
}
_TEXT = {
    r"(?i)\s*(<\?xml[^>]*>\s*)?<(!doctype html|html[ >])": ("HTML", _EXPORT),
    r"\s*(<\?xml\s|<[A-Za-z][\w:.-]*( [^<>]*)?>\s*\n\s*<[A-Za-z])": ("XML", _EXPORT),
    r"%YAML|(---\n)?- [\w-]+: .*\n  [\w-]+:": ("YAML", _EXPORT),
    r"\{\\rtf": ("an RTF document", "save it as text"),
    r"(--\n)?-- (MySQL|MariaDB|PostgreSQL database) dump|PRAGMA foreign": ("an SQL dump", _EXPORT),
    r"From \S+ +\w{3} \w{3} +\d.*\n[\w-]+: ": ("a mailbox", "give a folder a class, a file a mail"),
    r"version https://git-lfs": ("a Git LFS pointer", "fetch the file with git lfs pull"),
    r"-DOCSTART- |# (sent_id|newdoc id) = ": ("CoNLL, a word a line", _EXPORT),
    r"LOCUS {3,}\S+ +\d+ (bp|aa)": ("GenBank", _AS_FASTA),
    r"ID {3}\S+.*\n(XX|AC {3})": ("an EMBL or UniProt flat file", _AS_FASTA),
    r"# STOCKHOLM \d|CLUSTAL .*alignment|#NEXUS": ("a sequence alignment", _AS_FASTA),
    r"@(HD\tVN|SQ\tSN):": ("SAM", _AS_FASTA),
    r"##fileformat=VCF": ("VCF", _EXPORT),
    r"(.*\n){3}[ \d]{6}.* V[23]000\n": ("an SDF or MOL file", "convert it to SMILES"),
}


def refuse_binary_formats(source: str, head: bytes) -> None:
    """Stop if a file's first bytes show one of the binary formats above."""
    for magic, (what, advice) in _BINARY.items():
        if re.match(magic, head[:8192]):
            raise StreamSFMError(f"{source} is {what}, which is not read: {advice}")


def refuse_text_formats(source: str, head: str) -> None:
    """Stop if a file's first lines show one of the text formats above."""
    first, _, rest = head.partition("\n")
    if re.search(r"</[\w:.-]+>\s*\Z", first) and rest[:5] == first[:5]:  # a document a line
        return
    for start, (what, advice) in _TEXT.items():
        if re.match(start, head):
            raise StreamSFMError(
                f"{source} is {what}, which is not read: {advice}; --format text reads its lines"
            )
