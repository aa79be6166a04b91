"""Records from plain lines, such as a log's."""

import logging
from collections.abc import Iterator, Sequence
from itertools import compress
from operator import not_

from stream_sfm.files.detect.columns import SAMPLE_ROWS, announce
from stream_sfm.files.detect.line_labels import (
    LEVEL,
    Choice,
    given_rule,
    refusal,
    refuse_columns,
    word_rule,
)
from stream_sfm.files.detect.logs import Continuations, LabelRule, level_rule
from stream_sfm.files.detect.words import doubt_about_first_word, ends_in_label, words_at
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import Rows, line_origins
from stream_sfm.files.text import TOO_LONG, Text
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

# Records' first line numbers, their texts, and which of them only continue the one before.
_Batch = tuple[Sequence[int], list[str], list[bool] | None]


def read_lines(text: Text, options: ReadOptions) -> Iterator[Rows]:
    if options.need_texts:
        refuse_columns(text.name, "plain lines", options)
    if not text.first_chunk:
        return
    sample = text.first_chunk.text.split("\n", SAMPLE_ROWS)[:-1]
    continuations = Continuations(sample, options.record_start, options.joins_lines)
    batches = (_joined if options.joins_lines else _lines)(text, continuations, options)
    choice = None
    for numbers, records, continuing in batches:
        if choice is None:
            heads = list(compress(records, map(not_, continuing))) if continuing else records
            choice = _choose_rule(text.name, (heads or records)[:SAMPLE_ROWS], options)
            announce(text.name, f"plain lines; {choice[1]}")
        if options.label_pattern is not None:  # it says for itself which lines have a label
            continuing = None
        columns: dict[str, list[str]] = {"text": records}
        if rule := choice[0]:
            pairs = list(map(rule, records))
            for row in compress(range(len(records)), continuing or ()):
                pairs[row] = None, records[row]
            labels, texts = map(list, zip(*pairs, strict=True))
            # In a file of labels, the first word is the id.
            roles = ("label", "text") if options.need_texts else ("id", "label")
            columns = dict(zip(roles, (labels, texts), strict=True))
        yield Rows(columns, line_origins(text.name, numbers, records))


def _lines(text: Text, continuations: Continuations, options: ReadOptions) -> Iterator[_Batch]:
    name, count = printable(text.name), 0
    must_tell_of_blanks, must_warn = options.labels == "unused", True
    looks = options.multiline is None and options.need_texts
    for chunk in text.chunks():
        numbers, lines = chunk.filled_lines()
        if not lines:
            continue
        if must_tell_of_blanks and numbers[-1] > count + len(lines):
            must_tell_of_blanks = False
            logger.warning(
                "%s, line %d and maybe others: a blank line is no record and gets no result, so "
                "the ids that follow are not line numbers",
                name,
                next(due for due, number in enumerate(numbers, count + 1) if number != due),
            )
        count += len(lines)
        continuing = continuations.find(chunk.text) if looks else None
        if continuing and must_warn:
            must_warn = False
            logger.warning(
                "%s, line %d and maybe others: a continuation line, as in a stack trace, is read "
                "as an unlabelled record; --multiline joins it to the record above, and "
                "--no-multiline reads it as any other line",
                name,
                numbers[continuing.index(True)],
            )
        yield numbers, lines, continuing


def _joined(text: Text, continuations: Continuations, options: ReadOptions) -> Iterator[_Batch]:
    """A record is complete only once the next one starts."""
    start, length = 0, 0
    parts: list[str] = []
    for chunk in text.chunks():
        numbers, lines = chunk.filled_lines()
        continuing = continuations.find(chunk.text) or [False] * len(lines)
        starts, records = [], []
        for number, line, continues in zip(numbers, lines, continuing, strict=True):
            if not continues or not parts:
                if parts:
                    starts.append(start)
                    records.append("\n".join(parts))
                start, parts, length = number, [], -1
            length += len(line) + 1
            if length > options.max_record_bytes:
                parts, line = [], TOO_LONG
            parts.append(line)
        if records:
            yield starts, records, None
    if parts:
        yield [start], ["\n".join(parts)], None


def _choose_rule(source: str, records: Sequence[str], options: ReadOptions) -> Choice:
    if choice := given_rule(source, records, options):
        return choice
    if options.labels != "needed":
        return None, "each is all text" + " (see --label)" * (options.labels != "elsewhere")
    sample = [record.partition("\n")[0] for record in records]
    if doubt := doubt_about_first_word(sample):
        flags: dict[str, LabelRule] = {}
        if rule := level_rule(sample):
            flags[f"--label {LEVEL}"] = rule
        if ends_in_label(sample):
            flags["--label -1"] = word_rule(-1)[0]
        raise refusal(source, sample[0], 1, doubt, flags)
    if len(set(words_at(sample, 1))) == len(sample) > 2:
        logger.warning("%s: no first word recurs; is it the label? See --label", printable(source))
    return word_rule(1)
