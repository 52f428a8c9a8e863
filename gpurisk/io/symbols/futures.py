"""A future's root and month from its symbol or its description."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from gpurisk.io.symbols.listed import FUTURES, MONTH_CODES
from gpurisk.io.tables.cells import words
from gpurisk.io.tables.dates import MONTH_AND_YEAR, readings

_ROOT = r"(?P<root>[A-Z0-9]{1,3}?[A-Z]|[A-Z])"
_MONTH = rf"(?P<month>[{MONTH_CODES}])(?P<year>\d\d?|20\d\d)"
_CODED = re.compile(rf"(?P<sign>[/@]?){_ROOT} ?{_MONTH}(?:[:.]\w+| INDEX| COMDTY)?")
_CODED_WITHIN = re.compile(rf"(?P<sign>/){_ROOT}{_MONTH}\b")
_DATED = re.compile(rf"(?P<sign>[/@]?){_ROOT} (?P<when>[\w' -]{{5,12}}?)(?: FUT\w*)?(?: ?[@\[].*)?")
_UNDATED = re.compile(rf"[/@]{_ROOT}(?::\w+)?|(?P<other>[A-Z0-9]{{1,4}})(?:=F|1!)")


class Delivery(NamedTuple):
    """None for whatever the text leaves out. A `year` under 10 is its last digit."""

    root: str | None
    year: int | None = None
    month: int | None = None
    day: int | None = None
    # False for a symbol such as CMIG4, which could be a share's.
    certain: bool = True


@lru_cache(maxsize=1 << 12)
def future_terms(text: str) -> Delivery | None:
    """None if `text` names no future.

    >>> future_terms("/MESM4")[:3], future_terms("MES      JUN2024")[:3]
    (('MES', 4, 6), ('MES', 2024, 6))
    """
    text = " ".join(text.upper().split())[:200]
    if bare := _UNDATED.fullmatch(text):
        return Delivery(bare["root"] or bare["other"])
    if not re.search(r"\d", text):
        return None
    if coded := _CODED.fullmatch(text) or _CODED_WITHIN.search(text):
        year, root = int(coded["year"]), coded["root"]
        return Delivery(
            root,
            year + 2000 * (len(coded["year"]) == 2),
            MONTH_CODES.index(coded["month"]) + 1,
            certain=bool(coded["sign"]) or root in FUTURES,
        )
    if dated := _DATED.fullmatch(text):
        if date := readings(dated["when"], counts=False).get("month-first"):
            return Delivery(dated["root"], date.year, date.month, date.day)
        if month := _month(MONTH_AND_YEAR.fullmatch(dated["when"])):
            return Delivery(dated["root"], month.year, month.month)
    plain = " ".join(words(text))
    called = next((root for root, known in FUTURES.items() if re.search(known.called, plain)), None)
    month = _month(MONTH_AND_YEAR.search(text))
    if month and (called or re.search(r"\bfut(ure)?s?\b|\be ?mini\b", plain)):
        return Delivery(called, month.year, month.month)
    return Delivery(called) if called else None


def _month(found: re.Match[str] | None) -> datetime.date | None:
    return readings(f"1 {found[1]} {found[2]}").get("day-first") if found else None
