"""The label within a plain line or a sequence's header, as the flags name it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.logs import LabelRule, level_rule
from stream_sfm.files.detect.words import split_word
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import role_kind
from stream_sfm.support.terminal import printable

LEVEL = "level"
_WORD_NUMBER = re.compile("-?[1-9][0-9]{0,3}")


class LabelChoice(NamedTuple):
    """How a file's lines give their labels, and what to tell the user of it."""

    rule: LabelRule | None  # None if the lines have no label
    description: str


def choice_by_flags(source: str, sample: Sequence[str], options: ReadOptions) -> LabelChoice | None:
    """The rule that the user gave, if any."""
    if options.label_pattern is not None:
        pattern = re.compile(options.label_pattern)
        if options.labels == "needed" and not any(map(pattern.search, sample)):
            raise StreamSFMError(f"{source}: --label-pattern matches none of the first lines")
        return LabelChoice(pattern_rule(options.label_pattern), "label from --label-pattern")
    if not options.need_texts:
        return LabelChoice(word_rule(1), "id from word 1, label from the rest")
    if label_is_level(options):
        if rule := level_rule(sample):
            return LabelChoice(rule, "label from the log's level")
        raise StreamSFMError(
            f"{source}: found no level in lines such as {printable(sample[0], 80)!r}; "
            "give the label's word with --label NUMBER, or use --label-pattern"
        )
    if options.label and _WORD_NUMBER.fullmatch(options.label):
        return word_choice(int(options.label))
    return None


def label_is_level(options: ReadOptions) -> bool:
    """Whether the user gave `--label level`."""
    return (options.label or "").lower() == LEVEL and not options.two_files


def is_word_of_line(label: str) -> bool:
    """Whether a value of `--label` has a meaning in a plain line."""
    return label.lower() == LEVEL or bool(_WORD_NUMBER.fullmatch(label))


def word_choice(number: int) -> LabelChoice:
    return LabelChoice(word_rule(number), f"label from word {number}")


def word_rule(number: int) -> LabelRule:
    """The rule that takes a line's word of that number as its label."""
    return lambda line: split_word(line, number)


def pattern_rule(pattern: str) -> LabelRule:
    """The rule of `--label-pattern`."""
    compiled = re.compile(pattern)
    return lambda line: _split_match(line, compiled)


def _split_match(line: str, pattern: re.Pattern[str]) -> tuple[str | None, str]:
    match = pattern.search(line)
    if match is None:
        return None, line
    group = "label" if "label" in pattern.groupindex else min(pattern.groups, 1)
    label = match[group]
    if "text" in pattern.groupindex:
        return label, match["text"] or ""
    # A pattern for the whole line would leave no text, so then only the label goes.
    start, end = match.span(group if match[0] == line and label else 0)
    return label, f"{line[:start].rstrip()} {line[end:].lstrip()}".strip()


def doubted_word_error(
    source: str, line: str, word: int, doubt: str, flags: dict[str, LabelRule]
) -> StreamSFMError:
    """The error that shows `line` as the doubted word would split it, and as each flag would."""
    lines = [
        f"{source}: word {word} does not look like a label ({doubt}); give the label's word with "
        "--label NUMBER, or use --label-pattern REGEX. Of the first line,"
    ]
    flags = flags | {f"--label {word}": word_rule(word)}
    width = max(map(len, flags))
    for flag, rule in flags.items():
        label, rest = rule(line)
        shown = f"label {printable(label or '', 30)!r}, leaving {printable(rest, 60)!r}"
        lines.append(f"  {flag:{width}}  gives {shown}")
    return StreamSFMError("\n".join(lines))


def refuse_columns(
    source: str, description: str, options: ReadOptions, has_words: bool = True
) -> None:
    """Stop if a column is asked of a format that has none.

    With `has_words`, `--label` may name a word of the line.
    """
    named = options.named_columns()
    label_is_word = _WORD_NUMBER.fullmatch(named.get("label", "")) or label_is_level(options)
    if options.two_files or (has_words and label_is_word):
        named.pop("label", None)
    wanted = [f"--{role_kind(role)} {name}" for role, name in named.items()]
    if options.need_times:
        wanted.append("times")
    if wanted:
        raise StreamSFMError(
            f"{source} is read as {description}, where there is no column for {wanted[0]}; "
            "if it is a table, name its format with --format"
        )
