"""Records from plain lines, such as a log's."""

import logging
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from stream_sfm.files.detect.columns import SAMPLE_ROWS, announce
from stream_sfm.files.detect.line_labels import (
    LEVEL,
    LabelChoice,
    choice_by_flags,
    doubted_word_error,
    refuse_columns,
    word_choice,
    word_rule,
)
from stream_sfm.files.detect.logs import ContinuationFinder, LabelRule, level_rule
from stream_sfm.files.detect.words import doubt_about_first_word, ends_in_label, words_at
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TOO_LONG, TextFile
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)


class _LineBatch(NamedTuple):
    """Records of plain lines, before their labels are split off."""

    numbers: Sequence[int]  # of their first lines
    records: list[str]
    continuing: list[bool] | None = None  # which of them only continue the one before

    def sample(self) -> list[str]:
        """The first records, without the continuation lines if there are others."""
        pairs = zip(self.records, self.continuing or (), strict=False)
        starts = [record for record, continues in pairs if not continues]
        return (starts or self.records)[:SAMPLE_ROWS]


def read_lines(text: TextFile, options: ReadOptions) -> Iterator[Rows]:
    if options.need_texts:
        refuse_columns(text.name, "plain lines", options)
    if not text.first_chunk:
        return
    sample = text.first_chunk.text.split("\n", SAMPLE_ROWS)[:-1]
    finder = ContinuationFinder(sample, options.record_start, options.joins_lines)
    read_batches = _joined_lines if options.joins_lines else _single_lines
    choice = None
    for batch in read_batches(text, finder, options):
        if choice is None:
            choice = _choose_rule(text.name, batch.sample(), options)
            announce(text.name, f"plain lines; {choice.description}")
        origins = line_origins(text.name, batch.numbers, batch.records)
        yield Rows(_columns(batch, choice.rule, options), origins)


def _columns(
    batch: _LineBatch, rule: LabelRule | None, options: ReadOptions
) -> dict[str, list[str]]:
    if rule is None:
        return {"text": batch.records}
    pairs = list(map(rule, batch.records))
    if batch.continuing and options.label_pattern is None:  # a pattern says which lines have one
        for row in compress(range(len(pairs)), batch.continuing):
            pairs[row] = (None, batch.records[row])
    words, rests = map(list, zip(*pairs, strict=True))
    if options.need_texts:
        return {"label": words, "text": rests}
    return {"id": words, "label": rests}  # a file of labels


def _single_lines(
    text: TextFile, finder: ContinuationFinder, options: ReadOptions
) -> Iterator[_LineBatch]:
    """Each line as a record."""
    count = 0
    must_warn_of_blank = options.labels == "unused"
    must_warn_of_continuation = True
    seeks_continuations = options.multiline is None and options.need_texts
    for chunk in text.chunks():
        numbers, lines = chunk.filled_lines()
        if not lines:
            continue
        if must_warn_of_blank and numbers[-1] > count + len(lines):
            must_warn_of_blank = False
            blank = next(due for due, number in enumerate(numbers, count + 1) if number != due)
            logger.warning(
                "%s, line %d and maybe others: a blank line is no record and gets no result, so "
                "the ids that follow are not line numbers",
                printable(text.name),
                blank,
            )
        count += len(lines)
        continuing = finder.find(chunk.text) if seeks_continuations else None
        if continuing and must_warn_of_continuation:
            must_warn_of_continuation = False
            logger.warning(
                "%s, line %d and maybe others: a continuation line, as in a stack trace, is read "
                "as an unlabelled record; --multiline joins it to the record above, and "
                "--no-multiline reads it as any other line",
                printable(text.name),
                numbers[continuing.index(True)],
            )
        yield _LineBatch(numbers, lines, continuing)


def _joined_lines(
    text: TextFile, finder: ContinuationFinder, options: ReadOptions
) -> Iterator[_LineBatch]:
    """Each line with those that continue it. A record is complete only once the next one starts."""
    start = 0
    length = 0
    parts: list[str] = []
    for chunk in text.chunks():
        numbers, lines = chunk.filled_lines()
        continuing = finder.find(chunk.text) or [False] * len(lines)
        starts = []
        records = []
        for number, line, continues in zip(numbers, lines, continuing, strict=True):
            if parts and not continues:
                starts.append(start)
                records.append("\n".join(parts))
                parts = []
            if parts:
                length += 1 + len(line)
            else:
                start = number
                length = len(line)
            if length > options.max_record_bytes:
                parts = [TOO_LONG]
            else:
                parts.append(line)
        if records:
            yield _LineBatch(starts, records)
    if parts:
        yield _LineBatch([start], ["\n".join(parts)])


def _choose_rule(source: str, records: Sequence[str], options: ReadOptions) -> LabelChoice:
    """The rule that the flags give, or else the first word, if it looks like a label."""
    if choice := choice_by_flags(source, records, options):
        return choice
    if options.labels == "elsewhere":
        return LabelChoice(None, "each is all text")
    if options.labels != "needed":
        return LabelChoice(None, "each is all text (see --label)")
    sample = [record.partition("\n")[0] for record in records]
    if doubt := doubt_about_first_word(sample):
        flags: dict[str, LabelRule] = {}
        if rule := level_rule(sample):
            flags[f"--label {LEVEL}"] = rule
        if ends_in_label(sample):
            flags["--label -1"] = word_rule(-1)
        raise doubted_word_error(source, sample[0], 1, doubt, flags)
    if len(set(words_at(sample, 1))) == len(sample) > 2:
        logger.warning("%s: no first word recurs; is it the label? See --label", printable(source))
    return word_choice(1)
