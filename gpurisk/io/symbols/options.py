"""An option's terms from its symbol or its description."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from gpurisk.io.symbols.listed import MONTH_CODES, bare_ticker
from gpurisk.io.tables.dates import MONTH_AND_YEAR, dates_within, readings

_NUMBER = r"(?:\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:[.,]\d+)?|\.\d+)"
_ROOT = r"(?P<sign>[-.+' ]*)(?:O:|US\.)?(?P<root>[1-4]?[A-Z][A-Z./]*?\d?|SX5E)"
_END = rf"(?P<right>[CP])(?P<strike>{_NUMBER})(?::\w+|\.US)?"
# Symbols with no gaps between their terms. Everything else is read as words in any order.
_SYMBOLS = [
    re.compile(pattern)
    for pattern in (
        rf"{_ROOT}[ -]*(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d){_END}",
        rf"{_ROOT}_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d){_END}",
        rf"{_ROOT}/(?P<day>\d\d)(?P<month>[{MONTH_CODES}])(?P<year>\d\d){_END}",
    )
]
# Its terms are in a private code, so they must come from the description.
_CODED = re.compile(rf"{_ROOT}#[A-X]\d{{4}}[A-Z]\d+")
_ON_A_FUTURE = re.compile(
    rf"\.?/.*\d ?[CP] ?\d.*|[A-Z]\w{{1,3}}[{MONTH_CODES}]\d ?[CP] ?\d+( \w+)?"
)
_BRACKETED = re.compile(r"\[(.{10,30}?)(?: (\d+))?\]")
_WORD = re.compile(r"\b(CALL|PUT)S?\b")
_STRIKES = [
    re.compile(pattern)
    for pattern in (
        rf"(?:\$|@|\bAT |\bSTRIKE:? ) ?(?P<strike>{_NUMBER})(?![\d.,]*\d)",
        rf"(?<![\w.,])(?P<strike>{_NUMBER}) ?(?:CALL|PUT|C|P)\b",
        rf"(?<![\w&])(?<!& )(?:CALL|PUT|C|P) ?(?P<strike>{_NUMBER})(?![\w.,])",
    )
]
_LETTER = re.compile(r"(?<=\d) ?([CP])\b|(?<![\w&])(?<!& )([CP]) ?(?=\$?\.?\d)|(?<=\| )([CP])\b")
_SHARES = re.compile(r"\((\d+) SH\w*\)|^(\d+)(?= +[(|])|(?<=CALL|.PUT) (100)$")
_WEEKLY = re.compile(r"\b(?:WEEKLYS?|QUARTERLYS?|EOM)\b|\[PM\]")
_ADJUSTED = re.compile(r"\bADJ\b|\bADJUSTED|NON.?STANDARD|\(NS\)|^\d+/\d+ |\(US\$")
_FILLERS = re.compile(
    r"\(.*?\)|\[.*?\]|\b(?:CALL|PUT|OPTION|OPT|EXP\w*|AT|STRIKE|EQUITY|INDEX|FLEX|FLX)S?\b"
    r"|(?<=\w) US\b|[|$@:,]"
)


class Terms(NamedTuple):
    """None for whatever the text leaves out."""

    root: str | None = None
    right: str | None = None
    strike: float | None = None
    expiry: datetime.date | None = None
    multiplier: float | None = None
    # Digits with no decimal point, which some brokers write for the strike times 1,000.
    unscaled: bool = False
    weekly: bool = False
    adjusted: bool = False


@lru_cache(maxsize=1 << 14)
def option_terms(text: str, order: str = "month-first") -> Terms | None:
    """None if `text` names no option. `order` settles a date such as 04/05/2024.

    >>> terms = option_terms("AAPL Apr 19 '24 $177.50 Call")
    >>> terms.root, terms.right, terms.strike, str(terms.expiry)
    ('AAPL', 'call', 177.5, '2024-04-19')
    """
    if len(text) > 200 or not re.search(r"\d", text):
        return None
    text = " ".join(text.upper().split())
    if (inner := _BRACKETED.search(text)) and (terms := _from_symbol(inner[1])):
        return terms._replace(multiplier=float(inner[2]) if inner[2] else None)
    if coded := _CODED.fullmatch(text):
        return Terms(coded["root"])
    if _ON_A_FUTURE.fullmatch(text):
        return Terms(f"/{text}")
    return _from_symbol(text) or _from_words(text, order)


def _from_symbol(text: str) -> Terms | None:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _SYMBOLS)), None)
    if not found:
        return None
    month = MONTH_CODES.find(found["month"]) + 1 or int(found["month"])
    expiry = readings(f"20{found['year']}-{month:02}-{found['day']}").get("year-first")
    digits, strike = found["strike"], _number(found["strike"])
    padded = len(digits) == 8 and digits.isdecimal()
    return Terms(
        found["root"],
        _right(found["right"]),
        strike / 1000 if padded else strike,
        expiry,
        unscaled=digits.isdecimal() and not padded and not found["sign"].strip(),
    )


def _from_words(text: str, order: str) -> Terms | None:
    if not (_WORD.search(text) or re.search(r"(?<![A-Z])[CP](?![A-Z])", text)):
        return None
    if re.search(r"\d ?%", text):  # a callable bond
        return None
    cuts: list[tuple[int, int, datetime.date | None]] = [
        (start, end, dates.get(order) or next(iter(dates.values())))
        for start, end, dates in dates_within(text, short=True)
    ]
    cuts = cuts or [(*month.span(), None) for month in MONTH_AND_YEAR.finditer(text)]
    if not cuts and "$" in text and _WORD.search(text):
        cuts = [(len(text), len(text), None)]
    # In "19 APR 24 50 PUT" either end could be the date. The true one leaves a marked strike.
    for marked in (True, False):
        for start, end, expiry in cuts:
            if terms := _beside_date(f"{text[:start]} | {text[end:]}".strip(), marked):
                return terms._replace(
                    expiry=expiry,
                    weekly=bool(_WEEKLY.search(text)),
                    adjusted=bool(_ADJUSTED.search(text)),
                )
    word = _WORD.search(text)
    return Terms(right=_right(word[1])) if cuts and word else None


def _beside_date(text: str, marked: bool) -> Terms | None:
    """From the words around the date, whose place a bar keeps."""
    text, multiplier = " ".join(text.split()), None
    shares = _SHARES.search(text)
    if shares and re.search(r"\d", rest := _without(text, shares.span())):
        text, multiplier = rest, float(next(filter(None, shares.groups())))
    if marked:
        strike = next(filter(None, (pattern.search(text) for pattern in _STRIKES)), None)
    else:
        numbers = list(re.finditer(rf"(?<![\w.,])(?P<strike>{_NUMBER})(?![\w.,])", text))
        strike = numbers[0] if len(numbers) == 1 else None
    word = _WORD.search(text)
    # C is a ticker too, so the letter after the strike or the date goes before one at the start.
    right = word or max(_LETTER.finditer(text), key=re.Match.start, default=None)
    if not strike or not right:
        return None
    for span in sorted([strike.span("strike"), right.span(right.lastindex or 0)], reverse=True):
        text = _without(text, span)
    named = re.search(r"\((?!AM\)|NS\))([A-Z][A-Z./]{0,5}\d?)\)", _WEEKLY.sub("", text))
    # CALL AAPL 04/19/24 177.50 APPLE INC: alone before the date, with the company's name after it.
    if not named and word and not word.start():
        named = re.match(r" *([A-Z][A-Z./]{0,5}\d?) *\| +[A-Z]+ ", text)
    rest = named[1] if named else " ".join(_FILLERS.sub(" ", text).split()).strip("- ")
    return Terms(
        bare_ticker(rest) or (rest if rest.startswith(("/", "./")) else None),
        _right(right[right.lastindex or 0]),
        _number(strike["strike"]),
        multiplier=multiplier,
    )


def _without(text: str, span: tuple[int, int]) -> str:
    return f"{text[: span[0]]} {text[span[1] :]}"


def _right(word: str) -> str:
    return "call" if word[0] == "C" else "put"


def _number(digits: str) -> float:
    grouped = re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", digits)
    return float(digits.replace(",", "" if grouped else "."))
