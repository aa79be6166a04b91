"""The label within a plain line or a sequence's header, as the flags name it."""

import re
from collections.abc import Sequence

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.logs import LabelRule, level_rule
from stream_sfm.files.detect.words import split_word
from stream_sfm.files.options import ReadOptions
from stream_sfm.support.terminal import printable

LEVEL = "level"
_WORD_NUMBER = re.compile("-?[1-9][0-9]{0,3}")

Choice = tuple[LabelRule | None, str]  # with what to announce


def given_rule(source: str, sample: Sequence[str], options: ReadOptions) -> Choice | None:
    """The rule that the user gave, if any."""
    if options.label_pattern is not None:
        pattern = re.compile(options.label_pattern)
        if options.labels == "needed" and not any(map(pattern.search, sample)):
            raise StreamSFMError(f"{source}: --label-pattern matches none of the first lines")
        return lambda line: _split_match(line, pattern), "label from --label-pattern"
    if not options.need_texts:
        return lambda line: split_word(line, 1), "id from word 1, label from the rest"
    if names_level(options):
        if rule := level_rule(sample):
            return rule, "label from the log's level"
        raise StreamSFMError(
            f"{source}: found no level in lines such as {printable(sample[0], 80)!r}; "
            "give the label's word with --label NUMBER, or use --label-pattern"
        )
    if options.label and _WORD_NUMBER.fullmatch(options.label):
        return word_rule(int(options.label))
    return None


def names_level(options: ReadOptions) -> bool:
    return (options.label or "").lower() == LEVEL and not options.two_files


def word_rule(number: int) -> tuple[LabelRule, str]:
    return lambda line: split_word(line, number), f"label from word {number}"


def refusal(
    source: str, line: str, word: int, doubt: str, flags: dict[str, LabelRule]
) -> StreamSFMError:
    """Shows `line` as the doubted word would split it, and as each of `flags` would."""
    lines = [
        f"{source}: word {word} does not look like a label ({doubt}); give the label's word with "
        "--label NUMBER, or use --label-pattern REGEX. Of the first line,"
    ]
    flags = flags | {f"--label {word}": word_rule(word)[0]}
    width = max(map(len, flags))
    for flag, rule in flags.items():
        label, rest = rule(line)
        shown = f"label {printable(label or '', 30)!r}, leaving {printable(rest, 60)!r}"
        lines.append(f"  {flag:{width}}  gives {shown}")
    return StreamSFMError("\n".join(lines))


def pattern_rule(pattern: str) -> LabelRule:
    return lambda line: _split_match(line, re.compile(pattern))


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


def refuse_columns(source: str, layout: str, options: ReadOptions, has_words: bool = True) -> None:
    named = options.named()
    is_word = _WORD_NUMBER.fullmatch(named.get("label", "")) or names_level(options)
    if options.two_files or (has_words and is_word):
        named.pop("label", None)
    problems = [f"--{role.partition(' ')[0]} {name}" for role, name in named.items()]
    problems += ["times"] * options.need_times
    if problems:
        raise StreamSFMError(
            f"{source} is read as {layout}, where there is no column for {problems[0]}; "
            "if it is a table, name its format with --format"
        )
