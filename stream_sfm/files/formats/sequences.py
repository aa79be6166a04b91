"""Records from FASTA and FASTQ."""

import re
from collections.abc import Iterator, Sequence

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import SAMPLE_ROWS, announce, repeats
from stream_sfm.files.detect.line_labels import (
    LabelChoice,
    choice_by_flags,
    doubted_word_error,
    pattern_rule,
    refuse_columns,
    word_choice,
)
from stream_sfm.files.detect.words import doubt_about_header_word, split_word, words_at
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TOO_LONG, TextFile

_SequenceBatch = list[tuple[int, str, str]]  # each one's line number, header and sequence


def read_fasta(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    return _rows(text.name, "FASTA", _fasta_entries(text, options.max_record_bytes), options)


def read_fastq(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    return _rows(text.name, "FASTQ", _fastq_entries(text, options), options)


def _rows(
    source: str, description: str, batches: Iterator[_SequenceBatch], options: ReadOptions
) -> Iterator[Rows]:
    refuse_columns(source, description, options)
    choice = None
    has_ids = True
    for entries in filter(None, batches):
        numbers, headers, sequences = zip(*entries, strict=True)
        titles = [header[1:].strip() for header in headers]
        if choice is None:
            choice = _choose_rule(source, titles[:SAMPLE_ROWS], options)
            has_ids = not repeats(words_at(titles[:SAMPLE_ROWS], 1))
            announce(source, f"{description}; {choice.description}")
        columns: dict[str, list[str | None]] = {"text": list(sequences)}
        if choice.rule:
            columns["label"] = [choice.rule(title)[0] for title in titles]
        if has_ids:
            columns["id"] = [split_word(title, 1)[0] for title in titles]
        faults = {}
        for row, (_, header, sequence) in enumerate(entries):
            if not header:
                faults[row] = "the sequence has no header"
            elif not sequence:
                faults[row] = "the header has no sequence"
        records = list(map("\n".join, zip(headers, sequences, strict=True)))
        yield Rows(columns, line_origins(source, numbers, records), faults)


def _fasta_entries(text: TextFile, limit: int) -> Iterator[_SequenceBatch]:
    start = 0  # the line of the entry that is being read, or 0 before the first
    header = ""
    length = 0
    parts: list[str] = []
    for chunk in text.chunks():
        entries = []
        for number, line in zip(*chunk.filled_lines(), strict=True):
            if line[0] == ">":
                if start:
                    entries.append((start, header, _without_spaces(parts)))
                start = number
                header = line
                parts = []
                length = 0
            elif line[0] not in ";#":
                start = start or number
                length += len(line)
                if length > limit:
                    parts = [TOO_LONG]
                else:
                    parts.append(line)
        yield entries
    if start:
        yield [(start, header, _without_spaces(parts))]


def _without_spaces(lines: list[str]) -> str:
    return "".join("".join(lines).split())


def _fastq_entries(text: TextFile, options: ReadOptions) -> Iterator[_SequenceBatch]:
    """The reads. Qualities may start with @ or +, so only their length says where a read ends."""
    start = 0  # the line of the read that is being read, or 0 between reads
    header = ""
    parts: list[str] = []
    in_qualities = False
    missing_qualities = 0
    for chunk in text.chunks():
        entries = []
        problem = None
        for number, line in zip(*chunk.filled_lines(), strict=True):
            if not start:
                start = number
                header = line
                parts = []
                in_qualities = False
                if line[0] != "@":
                    problem = "a read must start with @"
            elif in_qualities:
                missing_qualities -= len(line)
                if missing_qualities < 0:
                    problem = "the read's qualities do not match its length"
            elif line[0] == "+":
                in_qualities = True
            else:
                parts.append(line)
                missing_qualities += len(line)
                if missing_qualities > options.max_record_bytes or line == TOO_LONG:
                    problem = options.too_long
                elif line[0] == "@":
                    problem = "the read has no + line"
            if problem:
                break
            if in_qualities and not missing_qualities:
                entries.append((start, header, "".join(parts)))
                start = 0
        yield entries
        if problem:
            raise StreamSFMError(f"{text.name}, line {start}: {problem}")
    if start:
        raise StreamSFMError(f"{text.name}, line {start}: the last read is cut short")


def _choose_rule(source: str, titles: Sequence[str], options: ReadOptions) -> LabelChoice:
    """The rule that the flags give, or else the header's second (or only) word."""
    if choice := choice_by_flags(source, titles, options):
        return choice
    word = 2 if len(words_at(titles, 2)) >= len(titles) / 2 else 1
    doubt = doubt_about_header_word(titles, word)
    if options.labels == "needed" and doubt:
        keys = re.findall(r"(?<!\S)([A-Za-z_]+)=", titles[0])[:4]
        patterns = [rf"{key}=(.*?)(?: \w+=|$)" for key in keys]
        flags = {f"--label-pattern '{pattern}'": pattern_rule(pattern) for pattern in patterns}
        raise doubted_word_error(source, titles[0], word, doubt, flags)
    is_plain = options.labels == "optional" and not doubt and repeats(words_at(titles, word))
    if is_plain or options.labels == "needed":
        return word_choice(word)
    return LabelChoice(None, "no label in the headers (see --label)")
