"""Numbers as people write them: with a currency, a per cent sign, or separators of thousands."""

import re
import unicodedata
from typing import NamedTuple

POINT = "point"
COMMA = "comma"

_LONGEST = 64
# Other spaces, dashes and apostrophes, and the full-width signs of East Asian keyboards.
_PLAIN_SYMBOLS = str.maketrans(
    "\u00a0\u202f\u2009\u2212\u2013\u2019．，－＋％＄￥", "   --'.,-+%$¥"
)
# Currencies that are written in letters. Any three capitals would also take in codes of products.
_CURRENCY_NAMES = re.compile(
    "AED|ARS|AUD|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KRW|MXN|MYR"
    "|NGN|NOK|NZD|PHP|PKR|PLN|RMB|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR"
    r"|(?:[Kk]r|Rs|Rp|Fr|руб|грн)\.?|zł|Kč|Ft|lei|RM|TL|円|元|원"
)
# Whoever puts these before a number means thousands by the comma of "$1,779".
_BEFORE_DECIMAL_POINTS = ("$", "US$", "£", "¥", "₹")
_UNIT = r"[^\d\s()+-]*"
_ABBREVIATION = r"[^\W\d]+\."  # its point is no decimal mark, as in Rs.500
_PARTS = re.compile(
    rf"(?P<before>[-+(]? ?(?P<prefix>{_ABBREVIATION}|{_UNIT}?) *[-+(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?)(?P<exponent>[eE][-+]?\d+)?"
    r"(?:[.,]--?)?"  # as in the price 25,-
    rf"(?P<after>[-+)]? *(?P<suffix>{_UNIT})[-+)]?)"
)
# By the signs and brackets before and after the digits. A plus behind means "or more".
_SIGNS = {
    ("", ""): "",
    ("+", ""): "",
    ("", "+"): "",
    ("-", ""): "-",
    ("", "-"): "-",
    ("(", ")"): "-",
}
# Groups of three, or of two above the thousands as in India, with one kind of separator.
_GROUPED = r"(?!0)\d{{1,3}}([{0}])(?:(?:\d{{3}}\1)*|(?:\d\d\1)*)\d{{3}}"
_IN_FOURS = r"(?!0)\d{1,4}(?:,\d{4})+"  # as in China and Japan
_WITH_POINT = re.compile(r"(?:\d*|" + _GROUPED.format(",' ") + f"|{_IN_FOURS})" + r"(?:\.\d+)?")
_WITH_COMMA = re.compile(r"(?:\d*|" + _GROUPED.format(".' ") + r")(?:,\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"\d+[.,]\d{3}")


class WrittenNumber(NamedTuple):
    """What a text means with either decimal mark. A reading that it cannot have is None."""

    with_point: float | None
    with_comma: float | None
    mark: str | None  # the decimal mark that it shows by itself
    unit: str  # a currency or "%", if it has one

    @property
    def is_ambiguous(self) -> bool:
        """Whether only its column can say what it means, as with 1,779."""
        return self.mark is None and self.with_point != self.with_comma

    def value(self, mark: str) -> float | None:
        return self.with_comma if mark == COMMA else self.with_point


def written_number(text: str) -> WrittenNumber | None:
    """The readings of a text, or None if it is no number.

    >>> written_number("($1,779.28)")
    WrittenNumber(with_point=-1779.28, with_comma=None, mark='point', unit='$')
    >>> written_number("1.779")
    WrittenNumber(with_point=1.779, with_comma=1779.0, mark=None, unit='')
    >>> written_number("12,5 %").with_comma
    0.125
    """
    text = text.strip()
    parts = _PARTS.fullmatch(text.translate(_PLAIN_SYMBOLS)) if len(text) <= _LONGEST else None
    if not parts:
        return None
    sign = _SIGNS.get((_signs_in(parts["before"]), _signs_in(parts["after"])))
    units = [unit for unit in (parts["prefix"], parts["suffix"]) if unit]
    if sign is None or not all(map(_is_unit, units)) or ("%" in units and len(units) > 1):
        return None
    exponent = int(parts["exponent"][1:]) if parts["exponent"] else 0
    if "%" in units:
        exponent -= 2
    digits = parts["digits"]
    with_point = None
    with_comma = None
    if _WITH_POINT.fullmatch(digits):
        with_point = float(f"{sign}{_plain_digits(digits, '.')}e{exponent}")
    if _WITH_COMMA.fullmatch(digits):
        with_comma = float(f"{sign}{_plain_digits(digits, ',')}e{exponent}")
    if with_point is None and with_comma is None:
        return None
    mark = _shown_mark(digits, with_point, with_comma)
    if not mark and "," in digits and parts["prefix"] in _BEFORE_DECIMAL_POINTS:
        mark = POINT
    return WrittenNumber(with_point, with_comma, mark, " ".join(units))


def _signs_in(text: str) -> str:
    return "".join(symbol for symbol in text if symbol in "+-()")


def _is_unit(text: str) -> bool:
    """Whether it is the per cent sign, or a currency such as €, US$ or CHF."""
    if text == "%" or _CURRENCY_NAMES.fullmatch(text):
        return True
    symbol = re.sub("^[A-Z]{1,3}", "", text)
    return len(symbol) == 1 and unicodedata.category(symbol) == "Sc"


def _plain_digits(digits: str, decimal_mark: str) -> str:
    whole, _, fraction = digits.partition(decimal_mark)
    ungrouped = re.sub(r"\D", "", whole)
    return f"{ungrouped}.{fraction}"


def _shown_mark(digits: str, with_point: float | None, with_comma: float | None) -> str | None:
    if with_comma is None:
        return POINT
    if with_point is None:
        return COMMA
    if with_point == with_comma or _MAY_BE_THOUSANDS.fullmatch(digits):
        return None
    return COMMA  # 1,2345 far more often has four decimals than a group of four
