"""How each stream is made from its repository: a function of its name, giving (label, text)."""

import io
import json
from collections import Counter
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from benchmarks.data.repository import DataError, Repository

Pairs = Iterator[tuple[str, str]]

_FEWEST_BUGS = 50  # of a product that counts as a class
_TREC_CLASSES = ("DESC", "ENTY", "ABBR", "HUM", "LOC", "NUM")


def _fasta(source: Repository, *paths: str) -> Pairs:
    """The header and the sequence of each entry in these FASTA files."""
    for entry in "\n".join(source.lines(*paths)).split(">")[1:]:
        header, *lines = entry.splitlines()
        yield header, "".join(lines)


def sms_spam(source: Repository) -> Pairs:
    for line in source.lines("SMSSpamCollection"):
        label, text = line.split("\t", 1)
        yield label, text


def trec6(source: Repository) -> Pairs:
    for line in source.lines("data/TREC.train.all", "data/TREC.test.all", encoding="latin-1"):
        number, text = line.split(" ", 1)
        yield _TREC_CLASSES[int(number)], text


def banking77(source: Repository) -> Pairs:
    for row in source.rows("banking_data/train.csv", "banking_data/test.csv"):
        yield row["category"], row["text"]


def names_language(source: Repository) -> Pairs:
    for path in source.paths("data/names/*.txt"):
        for line in source.lines(path):
            yield PurePosixPath(path).stem, line.strip()


def reviews_music(source: Repository) -> Pairs:
    """Four or five stars are positive."""
    reviews = map(json.loads, source.lines("lesson2/reviews_Musical_Instruments_5.json.zip"))
    for review in sorted(reviews, key=lambda review: review["unixReviewTime"]):
        yield "pos" if review["overall"] >= 4 else "neg", review["reviewText"]


def smiles_hiv(source: Repository) -> Pairs:
    for row in source.rows("originals/HIV.csv"):
        yield row["HIV_active"], row["smiles"]


def protein_amp(source: Repository) -> Pairs:
    for label, name in (("amp", "AMP_{}_common"), ("non_amp", "non_AMP_{}_balanced")):
        paths = [f"data/AMPlify_{name.format(part)}.fa" for part in ("train", "test")]
        for _, sequence in _fasta(source, *paths):
            yield label, sequence


def protein_ec(source: Repository) -> Pairs:
    """The first digit of the enzyme's number. Those with several first digits are left out."""
    for row in source.rows("app/data/split10.csv", separator="\t"):
        digits = {number[0] for number in row["EC number"].split(";")}
        if len(digits) == 1:
            yield f"EC{digits.pop()}", row["Sequence"]


def dna_ctcf(source: Repository) -> Pairs:
    for label, sequence in _fasta(source, "data/CTCF.train.fasta", "data/CTCF.test.fasta"):
        yield label, sequence.upper()


def dna_splice(source: Repository) -> Pairs:
    for line in source.lines("data/splice.txt"):
        label, _, sequence = line.split(",")
        yield label, sequence.strip()


def log_bgl_2k(source: Repository) -> Pairs:
    for line in source.lines("BGL/BGL_2k.log"):
        alert, text = line.split(" ", 1)
        yield "normal" if alert == "-" else "alert", text


def log_hdfs_sessions(source: Repository) -> Pairs:
    """All the lines of one block, joined, in the order of the blocks' first lines."""
    try:
        from pyarrow import parquet
    except ModuleNotFoundError:
        raise DataError("its source is Parquet: pip install pyarrow") from None

    def table(part: str) -> Any:
        content = source.read(f"demo/samples/hdfs_{part}_2percent.parquet")
        return parquet.read_table(io.BytesIO(content))

    events = table("events")
    blocks = table("seqs")
    normal = {block["seq_id"]: block["normal"] for block in blocks.to_pylist()}
    sessions: dict[str, list[str]] = {}
    for event in events.select(["seq_id", "level", "component", "m_message"]).to_pylist():
        block = event.pop("seq_id")
        sessions.setdefault(block, []).append(" ".join(event.values()))
    for block, lines in sessions.items():
        yield "normal" if normal[block] else "anomaly", " | ".join(lines)


def _one_line(text: str) -> str:
    return " ".join(text.split())


def news_topics(source: Repository) -> Pairs:
    """Headlines in the order of their posting, with the forum that each was posted to."""
    headlines = json.loads(source.read("headlines.json"))
    for headline in sorted(headlines, key=lambda headline: headline["timestamp"]):
        yield headline["category"], _one_line(headline["title"])


def eclipse_products(source: Repository) -> Pairs:
    """The summaries of bugs in the order of their numbers, with the product that each is in."""
    rows = source.rows("DataSet/OriginalDataSet/Eclipse.csv", separator=";")
    bugs = {int(row["bugID"]): row for row in rows}  # one is listed twice
    sizes = Counter(bug["pd"] for bug in bugs.values())
    for _, bug in sorted(bugs.items()):
        if sizes[bug["pd"]] >= _FEWEST_BUGS:
            yield bug["pd"], _one_line(bug["sd"])


def hadoop_templates(source: Repository) -> Pairs:
    for row in source.rows("Hadoop/Hadoop_2k.log_structured.csv"):
        yield row["EventId"], _one_line(row["Content"])
