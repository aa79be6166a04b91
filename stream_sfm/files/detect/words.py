"""Whether a word of a line, or of a sequence's header, may be taken for its label unasked."""

import re
import string
from collections import Counter
from collections.abc import Sequence

from stream_sfm.files.detect import logs
from stream_sfm.files.detect.columns import are_days, are_times, could_be_labels, repeats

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
    return words.pop(number - (number > 0)), " ".join(words)


def words_at(lines: Sequence[str], number: int) -> list[str]:
    return [word for line in lines if (word := split_word(line, number)[0])]


def doubt_about_first_word(lines: Sequence[str]) -> str | None:
    """What the lines' first word is, if it is not their label."""
    firsts = words_at(lines, 1)
    if 2 * sum(map(logs.is_level, firsts)) > len(firsts) and _recur(firsts):
        return None
    if sum(map(logs.is_stamped, lines)) > len(lines) / 10 or _are_dates(firsts):
        return "it is part of a date or time"
    if not _recur(firsts):
        return "it seldom recurs"
    if 2 * sum(map(logs.starts_with_level, firsts)) > len(firsts):
        return "it holds more than the level"
    if all(map(_MACHINE.fullmatch, firsts)) and not all(map(_ENZYME_CLASS.fullmatch, firsts)):
        return "it names a machine or a file"
    if sum(map(_starts_with_sender, lines)) > 0.9 * len(lines):
        return "it names a thread, a process or a program"
    if _open_prose(firsts, lines):
        return "it reads as the start of a sentence"
    return "the last word is a likelier one" if _last_is_likelier(firsts, lines) else None


def _starts_with_sender(line: str) -> bool:
    match = _SENDER.match(line)
    rest = line[match.end() :] if match else ""
    return bool(rest) and (
        bool(match and match[1]) or logs.is_stamped(rest) or logs.is_level(rest.split()[0])
    )


def _last_is_likelier(firsts: Sequence[str], lines: Sequence[str]) -> bool:
    """Several wordings, each with its own first word, lead to each of a few last words."""
    lasts, wordings = words_at(lines, -1), len(set(firsts))
    pairs = len(set(zip(firsts, lasts, strict=True)))
    return (
        ends_in_label(lines)
        and len(set(lasts)) < wordings
        and (pairs <= 1.2 * wordings or wordings >= 10)
    )


def ends_in_label(lines: Sequence[str]) -> bool:
    lasts = words_at(lines, -1)
    are_words = all(re.fullmatch(r"[-+]?\w([\w./-]*\w)?", word) for word in lasts)
    return are_words and repeats(lasts) and 1 < len(set(lasts)) <= len(lasts) / 3


def doubt_about_header_word(titles: Sequence[str], number: int) -> str | None:
    """What that word of sequences' headers is, if it is not their label."""
    found = words_at(titles, number)
    if not could_be_labels(found):
        return "it seldom recurs"
    if _are_dates(found):
        return "it is a date"
    if all(map(_READ_DETAILS.fullmatch, found)):
        return "it is a detail of the read"
    if 2 * sum(_describes(title.split()[1:]) for title in titles) > len(titles):
        return "it is the start of a description"
    return None


def _describes(words: list[str]) -> bool:
    if len(words) < 2 or _CLASS_CODE.fullmatch(words[0]):
        return False
    if any(word.startswith("OS=") for word in words):  # as in UniProt
        return True
    plain = [word for word in words if "=" not in word and not _PART_OF_DATA.fullmatch(word)]
    if len(plain) != 2:
        return len(plain) > 2
    is_species = re.fullmatch("[A-Z][a-z]+ [a-z]{4,}", " ".join(plain))
    return bool(is_species) or any(map(_DESCRIBING.fullmatch, plain))


def _recur(words: Sequence[str]) -> bool:
    """A handful of lines cannot show it, and is given the benefit of the doubt."""
    distinct = len(set(words))
    return could_be_labels(words) and (distinct < 6 or distinct <= 0.8 * len(words))


def _are_dates(words: Sequence[str]) -> bool:
    timed = sum(bool(_TIME_WITHIN.search(word)) for word in words)
    return 2 * timed > len(words) or are_times(words) or are_days(words)


def _open_prose(firsts: Sequence[str], lines: Sequence[str]) -> bool:
    capitals = [sum(word[0].isupper() for word in words_at(lines, n)) / len(lines) for n in (1, 2)]
    if capitals[0] < 0.05 and capitals[1] > 0.6:  # the sentences start at the second word
        return False
    counts = Counter(map(_bare, firsts))
    lengths = Counter(map(len, set(firsts)))
    are_codes = max(lengths[1], lengths[2], lengths[3]) >= 0.8 * len(set(firsts)) > 1
    openers = sum(_bare(word) in _OPENERS for word in firsts if word == "I" or not word.isupper())
    if openers >= len(firsts) / 20 and not (are_codes and "the" not in counts):
        return True
    rare = list(counts.values()).count(1)
    # In any language, prose opens with many rare words, and with words that it also uses later on.
    if are_codes or len(counts) < 10 or rare < max(len(counts) / 3, len(firsts) / 20):
        return False
    later = {_bare(word) for line in lines for word in line[:1000].split()[1:]}
    return 2 * sum(n for word, n in counts.items() if word.isalpha() and word in later) > len(
        firsts
    )


def _bare(word: str) -> str:
    return word.strip(string.punctuation).casefold()
