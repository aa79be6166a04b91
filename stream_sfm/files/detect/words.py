"""Whether a word of a line, or of a sequence's header, may be taken for its label unasked."""

import re
import string
from collections import Counter
from collections.abc import Sequence

from stream_sfm.files.detect import logs
from stream_sfm.files.detect.columns import (
    are_days,
    are_times,
    could_be_labels,
    count_matches,
    repeats,
)

# Words that open sentences and name no class. "it", "no" and "a" do both, and are left out.
_OPENERS = frozenset(
    re.split(
        r"\s+",
        """the this that these those there my our your his her their i we you they she i'm i've i'd
        it's please can cannot can't could would should does did how why what when where which who
        are was were have has dear just if but and with unable
        der die das ich wir ein eine les une je nous el los las una""",
    )
)
_TIME_WITHIN = re.compile(rf"{logs.DATE}|{logs.CLOCK}:\d\d|\A<\d+>|\A\W*1\d{{9}}", re.IGNORECASE)
_MACHINE = re.compile(
    r"\[?\d{1,3}(\.\d{1,3}){3}\b.*|.*\.log\b.*|[\w-]+(\.[\w-]+)+\.(com|net|org|io|local|internal)"
    r"|\[?(web|host|node|srv|server|worker|pod|ip)[-_]?\d[\w.-]*\]?:?"
)
_SENDER = re.compile(
    r"(?:\[[^\]]*\]|\d{3,}|[a-z][\w-]*(?:\.\w+)+:?|\S+\[\d+\]:|([a-z-]+[-_]\d+ +\|))\s+"
)
_ENZYME_CLASS = re.compile(r"[1-7](\.\d+){3}")
_DESCRIBING = re.compile(
    r"putative|probable|possible|hypothetical|uncharacteri[sz]ed|predicted:?|unnamed|unknown"
    r"|conserved|protein|chromosome|gene|sp\.",
    re.IGNORECASE,
)
_PART_OF_DATA = re.compile(r"train(ing)?|test(ing)?|val(id(ation)?)?|dev", re.IGNORECASE)
_CLASS_CODE = re.compile(r"[-+]?\d+|\S*\d\.\d\S*|(label|class|family|EC)[=:]\S+|__label__\S+")
_READ_DETAILS = re.compile(r"\d:[YN]:\d+:\S*|(len|length|size|runid)=\S+|\d+(/\d)?bp|/\d")


def split_word(line: str, number: int) -> tuple[str | None, str]:
    """Word `number` and the rest. A negative number counts from the end.

    >>> split_word("a b c", 2), split_word("a b c", -1)
    (('b', 'a c'), ('c', 'a b'))
    """
    words = line.split(None, number) if number > 0 else line.rsplit(None, -number)
    if len(words) < abs(number):
        return None, line
    word = words.pop(number - 1 if number > 0 else number)
    return word, " ".join(words)


def words_at(lines: Sequence[str], number: int) -> list[str]:
    """The word of that number in each line that has one."""
    words = [split_word(line, number)[0] for line in lines]
    return [word for word in words if word]


def doubt_about_first_word(lines: Sequence[str]) -> str | None:
    """What the lines' first word is, if it is not their label."""
    first_words = words_at(lines, 1)
    if count_matches(logs.is_level, first_words) > len(first_words) / 2 and _may_be_classes(
        first_words
    ):
        return None
    if sum(map(logs.is_stamped, lines)) > len(lines) / 10 or _are_dates(first_words):
        return "it is part of a date or time"
    if not _may_be_classes(first_words):
        return "it seldom recurs"
    if count_matches(logs.starts_with_level, first_words) > len(first_words) / 2:
        return "it holds more than the level"
    if all(map(_MACHINE.fullmatch, first_words)) and not all(
        map(_ENZYME_CLASS.fullmatch, first_words)
    ):
        return "it names a machine or a file"
    if sum(map(_starts_with_sender, lines)) > 0.9 * len(lines):
        return "it names a thread, a process or a program"
    if _open_prose(first_words, lines):
        return "it reads as the start of a sentence"
    if _last_is_likelier(first_words, lines):
        return "the last word is a likelier one"
    return None


def _starts_with_sender(line: str) -> bool:
    """Whether a log's line starts with the thread, process or container that wrote it."""
    sender = _SENDER.match(line)
    if not sender or sender.end() == len(line):
        return False
    rest = line[sender.end() :]
    is_container = bool(sender[1])
    return is_container or logs.is_stamped(rest) or logs.is_level(rest.split()[0])


def _last_is_likelier(first_words: Sequence[str], lines: Sequence[str]) -> bool:
    """Whether several wordings, each with its own first word, lead to each of a few last words."""
    last_words = words_at(lines, -1)
    wordings = len(set(first_words))
    if not ends_in_label(lines) or len(set(last_words)) >= wordings:
        return False
    pairs = len(set(zip(first_words, last_words, strict=True)))
    return pairs <= 1.2 * wordings or wordings >= 10


def ends_in_label(lines: Sequence[str]) -> bool:
    """Whether the lines end in one of a few plain words."""
    last_words = words_at(lines, -1)
    are_words = all(re.fullmatch(r"[-+]?\w([\w./-]*\w)?", word) for word in last_words)
    return are_words and repeats(last_words) and 1 < len(set(last_words)) <= len(last_words) / 3


def doubt_about_header_word(titles: Sequence[str], number: int) -> str | None:
    """What that word of sequences' headers is, if it is not their label."""
    found = words_at(titles, number)
    if not could_be_labels(found):
        return "it seldom recurs"
    if _are_dates(found):
        return "it is a date"
    if all(map(_READ_DETAILS.fullmatch, found)):
        return "it is a detail of the read"
    if sum(_is_description(title.split()[1:]) for title in titles) > len(titles) / 2:
        return "it is the start of a description"
    return None


def _is_description(words: list[str]) -> bool:
    """Whether the words after a sequence's id describe it in prose."""
    if len(words) < 2 or _CLASS_CODE.fullmatch(words[0]):
        return False
    if any(word.startswith("OS=") for word in words):  # as in UniProt
        return True
    plain = [word for word in words if "=" not in word and not _PART_OF_DATA.fullmatch(word)]
    if len(plain) != 2:
        return len(plain) > 2
    is_species = re.fullmatch("[A-Z][a-z]+ [a-z]{4,}", " ".join(plain))
    return bool(is_species) or any(map(_DESCRIBING.fullmatch, plain))


def _may_be_classes(words: Sequence[str]) -> bool:
    """Whether words recur. A handful cannot show it, and is given the benefit of the doubt."""
    distinct = len(set(words))
    return could_be_labels(words) and (distinct < 6 or distinct <= 0.8 * len(words))


def _are_dates(words: Sequence[str]) -> bool:
    if count_matches(_TIME_WITHIN.search, words) > len(words) / 2:
        return True
    return are_times(words) or are_days(words)


def _open_prose(first_words: Sequence[str], lines: Sequence[str]) -> bool:
    """Whether the first words are those of sentences."""
    if _capital_share(lines, 1) < 0.05 and _capital_share(lines, 2) > 0.6:
        return False  # the sentences start at the second word
    counts = Counter(map(_bare, first_words))
    are_codes = _are_short_codes(set(first_words))
    has_openers = count_matches(_is_opener, first_words) >= len(first_words) / 20
    if has_openers and ("the" in counts or not are_codes):
        return True
    # In any language, prose opens with many rare words, and with words that it also uses later on.
    rare = list(counts.values()).count(1)
    if are_codes or len(counts) < 10 or rare < max(len(counts) / 3, len(first_words) / 20):
        return False
    later_words: set[str] = set()
    for line in lines:
        later_words.update(map(_bare, line[:1000].split()[1:]))
    reused = sum(count for word, count in counts.items() if word.isalpha() and word in later_words)
    return reused > len(first_words) / 2


def _capital_share(lines: Sequence[str], number: int) -> float:
    """The share of the lines whose word of that number starts with a capital."""
    return sum(word[0].isupper() for word in words_at(lines, number)) / len(lines)


def _are_short_codes(words: set[str]) -> bool:
    """Whether nearly all have one length of up to three symbols, as codes of languages do."""
    lengths = Counter(map(len, words))
    return len(words) > 1 and max(lengths[1], lengths[2], lengths[3]) >= 0.8 * len(words)


def _is_opener(word: str) -> bool:
    return _bare(word) in _OPENERS and (word == "I" or not word.isupper())


def _bare(word: str) -> str:
    return word.strip(string.punctuation).casefold()
