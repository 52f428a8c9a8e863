"""Dates as people write them. A time of day and its zone are dropped, never converted."""

import datetime
import re
import unicodedata
from numbers import Real

from gpurisk.io.tables.cells import Cell, as_text, keyword

ORDERS = ("day-first", "month-first", "year-first")
# A date's meaning under each order in which it is valid.
Readings = dict[str, datetime.date]

_MONTH_NAMES = (
    "january januar janvier enero ene gennaio gen januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # juin or juillet
}
_TIME = re.compile(
    r"(?:T|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AaPp][Mm])?"
    r"\s*(?:Z|[A-Z]{3,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?[-/.年년 ] ?(\d\d?) ?[-/.月월 ] ?(\d{1,4})[.日일]?")
_DAY_THEN_NAME = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?[-/. ]*([^\W\d]+)[-/., ']*(\d{1,4})")
_NAME_THEN_DAY = re.compile(r"([^\W\d]+)[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ']+(\d\d|\d{4})")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_YEAR = r"(?:\d{4}|\d\d)"
# A lookahead, so that dates which overlap are all found.
_WITHIN = re.compile(
    rf"(?<![\d$])(?<!\d[.,])(?=(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|\d\d?[- ]?{_MONTH}[-., ']*{_YEAR}|\b{_MONTH}[-. ]*\d\d?(?:st|nd|rd|th)?[-, ']+{_YEAR}"
    r"|\b(?:20)?\d{6}\b)(?![.,:]?\d))",
    re.IGNORECASE,
)
MONTH_AND_YEAR = re.compile(rf"\b({_MONTH})[- ']*({_YEAR})(?![.,]?\d)", re.IGNORECASE)
_SERIAL_ZERO = datetime.date(1899, 12, 30)


def readings(cell: Cell, *, counts: bool = True) -> Readings:
    """Empty if `cell` is no date. `counts` allows 20240329, spreadsheet serials and Unix times."""
    if isinstance(cell, datetime.date):
        return dict.fromkeys(ORDERS, datetime.date(cell.year, cell.month, cell.day))
    text = as_text(cell)
    if len(text) == 10 and text[4] == text[7] == "-" and text.replace("-", "").isdecimal():
        return _certain(_date(text[:4], text[5:7], text[8:]))
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    if len(text) > 60:
        return {}
    if isinstance(cell, Real) or re.fullmatch(r"\d+([.,]\d+)?", text):
        return _certain(_counted(text)) if counts else {}
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if re.fullmatch(r"\d{8}", text):
        return _certain(_counted(text))
    if match := _THREE_NUMBERS.fullmatch(text):
        a, b, c = match.groups()
        if len(a) == 4:
            return _certain(_date(a, b, c))
        dates = zip(ORDERS, (_date(c, b, a), _date(c, a, b), _date(a, b, c)), strict=True)
        return {order: date for order, date in dates if date}
    if match := _DAY_THEN_NAME.fullmatch(text):
        day, name, year = match.groups()
        if len(day) == 4:
            day, year = year, day
        return _certain(_date(year, _MONTHS.get(keyword(name), 0), day))
    if match := _NAME_THEN_DAY.fullmatch(text):
        return _certain(_date(match[3], _MONTHS.get(keyword(match[1]), 0), match[2]))
    return {}


def dates_within(text: str, *, short: bool = False) -> list[tuple[int, int, Readings]]:
    """The start, end and readings of each date among other words. `short` allows 240329."""
    found = []
    for match in _WITHIN.finditer(text):
        century = "20" * (short and len(match[1]) == 6 and match[1].isdecimal())
        if dates := readings(century + match[1]):
            found.append((*match.span(1), dates))
    return found


def _certain(date: datetime.date | None) -> Readings:
    return dict.fromkeys(ORDERS, date) if date else {}


def _date(year: str, month: str | int, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        date = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return date if 1700 <= date.year <= 2250 else None


def _counted(text: str) -> datetime.date | None:
    digits = re.split("[.,]", text)[0]
    if not digits.isdecimal():
        return None
    if len(digits) == 8:
        return _date(digits[:4], digits[4:6], digits[6:])
    if len(digits) == 5:
        return _SERIAL_ZERO + datetime.timedelta(int(digits))
    # Unix seconds or milliseconds, unless they could be 202403291600.
    if len(digits) in (9, 10, 12, 13) and not re.match(r"199|20[0-4]", digits):
        seconds = int(digits) // (1000 if len(digits) > 10 else 1)
        return datetime.date(1970, 1, 1) + datetime.timedelta(seconds // 86_400)
    return None
