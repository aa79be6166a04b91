"""Records from plain lines, fastText lines and FASTA."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import (
    SAMPLE_ROWS,
    announce,
    are_times,
    could_be_labels,
    repeats,
)
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TOO_LONG, Chunk, Text
from stream_sfm.support.terminal import printable

FASTTEXT_LABEL = re.compile(r"(?<!\S)__label__(\S*)\s*")

# A line's label and the rest of it.
LabelRule = Callable[[str], tuple[str | None, str]]


def read_lines(text: Text, options: ReadOptions) -> Iterator[Rows]:
    source, chunks = text.name, text.chunks()
    _refuse_columns(source, "plain lines", options)
    rule, chosen = None, False
    for chunk in chunks:
        numbers, lines = chunk.filled_lines()
        if not lines:
            continue
        if not chosen:
            word = 1 if options.labels == "needed" else None
            rule, choice = _label_rule(source, lines[:SAMPLE_ROWS], word, options)
            announce(source, f"plain lines; {choice or 'each is all text (see --label)'}")
            chosen = True
        columns: dict[str, list[str]] = {"text": lines}
        if rule:
            labels, texts = zip(*map(rule, lines), strict=True)
            columns = {"text": list(texts), "label": list(labels)}
            if not options.need_texts:  # in a file of labels, the first word is the id
                columns = {"id": list(labels), "label": list(texts)}
        yield Rows(columns, line_origins(source, numbers, lines))


def read_fasttext(text: Text, options: ReadOptions) -> Iterator[Rows]:
    source, chunks = text.name, text.chunks()
    _refuse_columns(source, "fastText lines", options)
    announce(source, "fastText lines")
    must_check = options.labels != "unused" and not options.first_label
    for chunk in chunks:
        numbers, lines = chunk.filled_lines()
        parts = list(map(FASTTEXT_LABEL.split, lines))
        labels = [part[1::2] for part in parts]
        texts = ["".join(part[::2]).rstrip() for part in parts]
        if must_check and lines:
            several = [row for row, found in enumerate(labels) if len(set(found)) > 1]
            if len(several) > max(1, len(lines) / 10):
                raise StreamSFMError(
                    f"{source}, line {numbers[several[0]]}: many records have several labels, and "
                    "the model learns one a record; --first-label takes the first of each"
                )
            must_check = False
        yield Rows({"text": texts, "label": labels}, line_origins(source, numbers, lines))


def read_fasta(text: Text, options: ReadOptions) -> Iterator[Rows]:
    source, chunks = text.name, text.chunks()
    _refuse_columns(source, "FASTA", options)
    rule, chosen, has_ids = None, False, True
    for entries in _fasta_entries(chunks, options.max_record_bytes):
        numbers, headers, sequences = zip(*entries, strict=True)
        titles = [header[1:].strip() for header in headers]
        if not chosen:
            rule, choice = _fasta_label_rule(source, titles[:SAMPLE_ROWS], options)
            has_ids = not repeats(_words(titles[:SAMPLE_ROWS], 1))
            announce(source, f"FASTA; {choice or 'no label (see --label)'}")
            chosen = True
        columns: dict[str, list[str | None]] = {"text": list(sequences)}
        if rule:
            columns["label"] = [rule(title)[0] for title in titles]
        if has_ids:
            columns["id"] = [_split_word(title, 1)[0] for title in titles]
        faults = {
            row: "the sequence has no header" if not header else "the header has no sequence"
            for row, (_, header, sequence) in enumerate(entries)
            if not header or not sequence
        }
        records = list(map("\n".join, zip(headers, sequences, strict=True)))
        yield Rows(columns, line_origins(source, numbers, records), faults)


def _fasta_entries(chunks: Iterable[Chunk], limit: int) -> Iterator[list[tuple[int, str, str]]]:
    """Batches of each entry's line number, header and sequence."""
    start, header, length = 0, "", 0
    parts: list[str] = []
    for chunk in chunks:
        entries = []
        for number, line in zip(*chunk.filled_lines(), strict=True):
            if line[0] == ">":
                if start:
                    entries.append((start, header, "".join("".join(parts).split())))
                start, header, parts, length = number, line, [], 0
            elif line[0] != ";":
                start, length = start or number, length + len(line)
                if length > limit:
                    parts = [TOO_LONG]
                else:
                    parts.append(line)
        if entries:
            yield entries
    if start:
        yield [(start, header, "".join("".join(parts).split()))]


def _fasta_label_rule(
    source: str, titles: Sequence[str], options: ReadOptions
) -> tuple[LabelRule | None, str]:
    word = 2 if 2 * len(_words(titles, 2)) >= len(titles) else 1
    is_plain = options.labels == "optional" and repeats(_words(titles, word))
    return _label_rule(
        source, titles, word if is_plain or options.labels == "needed" else None, options
    )


def _label_rule(
    source: str, sample: Sequence[str], usual_word: int | None, options: ReadOptions
) -> tuple[LabelRule | None, str]:
    """The rule that the user gave, or else the usual word if it looks like a label."""
    if options.label_pattern is not None:
        pattern = re.compile(options.label_pattern)
        if options.labels == "needed" and not any(map(pattern.search, sample)):
            raise StreamSFMError(f"{source}: --label-pattern matches none of the first lines")
        return lambda line: _split_match(line, pattern), "label from --label-pattern"
    if not options.need_texts:
        return lambda line: _split_word(line, 1), "id from word 1, label from the rest"
    word = int(options.label) if options.label and options.label.isdecimal() else usual_word
    if word is None:
        return None, ""
    found = _words(sample, word)
    if not options.label and (not could_be_labels(found) or are_times(found)):
        raise StreamSFMError(
            f"{source}: word {word} does not look like a label in {printable(sample[0], 60)!r}; "
            "give the label's word with --label NUMBER, or use --label-pattern"
        )
    return lambda line: _split_word(line, word), f"label from word {word}"


def _words(lines: Sequence[str], number: int) -> list[str]:
    return [word for word, _ in map(_split_word, lines, repeat(number)) if word]


def _split_word(line: str, number: int) -> tuple[str | None, str]:
    words = line.split(None, number)
    if len(words) < number:
        return None, line
    return words.pop(number - 1), " ".join(words)


def _split_match(line: str, pattern: re.Pattern[str]) -> tuple[str | None, str]:
    match = pattern.search(line)
    if match is None:
        return None, line
    label = "label" if "label" in pattern.groupindex else min(pattern.groups, 1)
    if "text" in pattern.groupindex:
        return match[label], match["text"] or ""
    # A pattern for the whole line would leave no text, so then only the label goes.
    start, end = match.span(label if match[0] == line and match[label] else 0)
    return match[label], f"{line[:start].rstrip()} {line[end:].lstrip()}".strip()


def _refuse_columns(source: str, layout: str, options: ReadOptions) -> None:
    if not options.need_texts and layout == "plain lines":
        return
    named = options.named()
    if layout != "fastText lines" and re.fullmatch("[1-9][0-9]{0,3}", named.get("label", "")):
        del named["label"]
    if options.two_files:
        named.pop("label", None)
    problems = [f"--{role} {name}" for role, name in named.items()] + ["times"] * options.need_times
    if problems:
        raise StreamSFMError(
            f"{source} is read as {layout}, where there is no column for {problems[0]}; "
            "if it is a table, name its format with --format"
        )
