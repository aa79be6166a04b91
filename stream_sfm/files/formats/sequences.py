"""Records from FASTA and FASTQ."""

import re
from collections.abc import Iterator, Sequence

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import SAMPLE_ROWS, announce, repeats
from stream_sfm.files.detect.line_labels import (
    Choice,
    given_rule,
    pattern_rule,
    refusal,
    refuse_columns,
    word_rule,
)
from stream_sfm.files.detect.words import doubt_about_header_word, split_word, words_at
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TOO_LONG, Text

_Entries = list[tuple[int, str, str]]  # each one's line number, header and sequence


def read_fasta(text: Text, options: ReadOptions) -> Iterator[Rows]:
    return _rows(text.name, "FASTA", _fasta_entries(text, options.max_record_bytes), options)


def read_fastq(text: Text, options: ReadOptions) -> Iterator[Rows]:
    return _rows(text.name, "FASTQ", _fastq_entries(text, options), options)


def _rows(
    source: str, layout: str, batches: Iterator[_Entries], options: ReadOptions
) -> Iterator[Rows]:
    refuse_columns(source, layout, options)
    choice, has_ids = None, True
    for entries in filter(None, batches):
        numbers, headers, sequences = zip(*entries, strict=True)
        titles = [header[1:].strip() for header in headers]
        if choice is None:
            choice = _choose_rule(source, titles[:SAMPLE_ROWS], options)
            has_ids = not repeats(words_at(titles[:SAMPLE_ROWS], 1))
            announce(source, f"{layout}; {choice[1]}")
        columns: dict[str, list[str | None]] = {"text": list(sequences)}
        if rule := choice[0]:
            columns["label"] = [rule(title)[0] for title in titles]
        if has_ids:
            columns["id"] = [split_word(title, 1)[0] for title in titles]
        faults = {
            row: "the sequence has no header" if not header else "the header has no sequence"
            for row, (_, header, sequence) in enumerate(entries)
            if not header or not sequence
        }
        records = list(map("\n".join, zip(headers, sequences, strict=True)))
        yield Rows(columns, line_origins(source, numbers, records), faults)


def _fasta_entries(text: Text, limit: int) -> Iterator[_Entries]:
    start, header, length = 0, "", 0
    parts: list[str] = []
    for chunk in text.chunks():
        entries = []
        for number, line in zip(*chunk.filled_lines(), strict=True):
            if line[0] == ">":
                if start:
                    entries.append((start, header, "".join("".join(parts).split())))
                start, header, parts, length = number, line, [], 0
            elif line[0] not in ";#":
                start, length = start or number, length + len(line)
                if length > limit:
                    parts = [TOO_LONG]
                else:
                    parts.append(line)
        yield entries
    if start:
        yield [(start, header, "".join("".join(parts).split()))]


def _fastq_entries(text: Text, options: ReadOptions) -> Iterator[_Entries]:
    """Qualities may start with @ or +, so only their length says where a read ends."""
    start, header, unrated, in_qualities = 0, "", 0, False
    parts: list[str] = []
    for chunk in text.chunks():
        entries, problem = [], None
        for number, line in zip(*chunk.filled_lines(), strict=True):
            if not start:
                start, header, parts, in_qualities = number, line, [], False
                problem = None if line[0] == "@" else "a read must start with @"
            elif in_qualities:
                unrated -= len(line)
                problem = "the read's qualities do not match its length" if unrated < 0 else None
            elif line[0] == "+":
                in_qualities = True
            else:
                parts.append(line)
                unrated += len(line)
                problem = "the read has no + line" if line[0] == "@" else None
                if unrated > options.max_record_bytes or line == TOO_LONG:
                    problem = options.too_long
            if problem:
                break
            if in_qualities and not unrated:
                entries.append((start, header, "".join(parts)))
                start = 0
        yield entries
        if problem:
            raise StreamSFMError(f"{text.name}, line {start}: {problem}")
    if start:
        raise StreamSFMError(f"{text.name}, line {start}: the last read is cut short")


def _choose_rule(source: str, titles: Sequence[str], options: ReadOptions) -> Choice:
    if choice := given_rule(source, titles, options):
        return choice
    word = 2 if 2 * len(words_at(titles, 2)) >= len(titles) else 1
    doubt = doubt_about_header_word(titles, word)
    if options.labels == "needed" and doubt:
        keys = re.findall(r"(?<!\S)([A-Za-z_]+)=", titles[0])[:4]
        patterns = [rf"{key}=(.*?)(?: \w+=|$)" for key in keys]
        flags = {f"--label-pattern '{one}'": pattern_rule(one) for one in patterns}
        raise refusal(source, titles[0], word, doubt, flags)
    is_plain = options.labels == "optional" and not doubt and repeats(words_at(titles, word))
    if is_plain or options.labels == "needed":
        return word_rule(word)
    return None, "no label in the headers (see --label)"
