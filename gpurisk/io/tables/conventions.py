"""A file's decimal mark and date order: proven by its cells, settled by an option, or asked for.

One option serves all of a command's files, so it settles only what a file leaves open.
"""

import datetime
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from gpurisk.errors import FieldError, InputError
from gpurisk.io.tables.cells import Cell, as_text, is_blank, keyword, refuse_spreadsheet_error
from gpurisk.io.tables.dates import ORDERS, Readings, readings
from gpurisk.io.tables.messages import CellError, doubt, shown
from gpurisk.io.tables.numbers import (
    EITHER_WAY,
    MARK_NAMES,
    as_number,
    mixed_currencies,
    proven_marks,
)

_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_ORDERS = {
    spelling: order
    for order, short in zip(ORDERS, ("dmy", "mdy", "ymd"), strict=True)
    for spelling in (short, keyword(order))
}
# The file, row and column of the first cell that passes a test.
Locate = Callable[[Callable[[Cell], object]], str]


@dataclass(frozen=True)
class Options:
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            if str(self.decimal).lower() not in _MARKS:
                raise FieldError("decimal", f"must be point or comma, not {self.decimal!r}")
            object.__setattr__(self, "decimal", _MARKS[self.decimal.lower()])
        if self.date_order is not None:
            if keyword(self.date_order) not in _ORDERS:
                raise FieldError(
                    "date_order", f"must be one of {', '.join(ORDERS)}, not {self.date_order!r}"
                )
            object.__setattr__(self, "date_order", _ORDERS[keyword(self.date_order)])


def decimal_mark(
    name: str, columns: Iterable[Sequence[Cell]], given: str | None, usual: bool, locate: Locate
) -> str:
    """`usual` says that 1.234 needs no proof, as in a file that commas separate."""
    texts = list(map(_lines, columns))
    if signs := mixed_currencies(texts):
        doubt(f"{name} has amounts in {', '.join(signs)}; no currency is converted")
    proven = {mark for text in texts for mark in proven_marks(text)}
    if len(proven) == 2:
        # The cells in the minority are reported as they are read.
        counts = sum((Counter(proven_marks(text, count=True)) for text in texts), Counter[str]())
        return given or max(MARK_NAMES, key=lambda mark: counts[mark])
    if proven:
        (mark,) = proven
        if given not in (None, mark) and any(map(EITHER_WAY.search, texts)):
            doubt(f"{name} plainly has a decimal {MARK_NAMES[mark]}, and was read with that")
        return mark
    if given:
        return given
    unclear = (
        number
        for text in texts
        if "," in text or not usual
        for number in EITHER_WAY.findall(text)
        if "," in number or not usual
    )
    if number := next(unclear, None):
        point, comma = (as_number(number, mark) for mark in MARK_NAMES)
        raise InputError(
            f"{locate(lambda cell: isinstance(cell, str) and number in cell)}: {number} could be "
            f'{point:g} or {comma:g}. Give decimal="point" (--decimal point) for {point:g}, or '
            f'decimal="comma" (--decimal comma) for {comma:g}'
        )
    return "."


def _lines(cells: Sequence[Cell]) -> str:
    try:
        return "\n" + "\n".join(cells)
    except TypeError:
        return "\n" + "\n".join([cell for cell in cells if isinstance(cell, str)])


def date_reader(
    name: str, cells: Iterable[Cell], given: str | None, locate: Locate
) -> Callable[[Cell], datetime.date | None]:
    """Reads any of `cells`, all in one order. A blank is None."""
    known = {cell: readings(cell) for cell in dict.fromkeys(cells)}
    _refuse_half_converted(known, locate)
    order = _date_order(name, known, given, locate)

    def read(cell: Cell) -> datetime.date | None:
        dates = known[cell]
        if order in dates:
            return dates[order]
        if is_blank(cell):
            return None
        refuse_spreadsheet_error(as_text(cell))
        if dates:
            raise CellError(
                f"is {shown(cell)}, but the file's dates are read {order}; write all one way"
            )
        raise CellError(f"must be a date such as 2024-03-29, not {shown(cell)}")

    return read


def _date_order(name: str, known: dict[Cell, Readings], given: str | None, locate: Locate) -> str:
    dated = {cell: dates for cell, dates in known.items() if dates}
    valid = Counter(order for dates in dated.values() for order in dates)
    fitting = [order for order in ORDERS if valid[order] == len(dated)]
    if given in fitting:
        return str(given)
    usual = [order for order in fitting if order != "year-first"]
    # 20/12/24 is rarely in 2020. That is suspected only where nothing else fits, or where it alone
    # puts a series in order, and even then it is asked and not assumed.
    sorting = [order for order in fitting if _in_order(dated.values(), order)]
    suspect = fitting == ["year-first"] or (len(dated) >= 10 and sorting == ["year-first"])
    if not usual and (given or not suspect):
        # The dates that do not fit are reported as they are read.
        return given or max(ORDERS[:2], key=lambda order: valid[order])
    choices = fitting if suspect else usual
    for cell, dates in dated.items():
        # No country writes the month first with dots.
        dotted = isinstance(cell, str) and re.match(r"\s*\d+\.", cell) and not suspect
        if (len({dates[o] for o in choices}) > 1 and not dotted) or (not usual and len(dates) == 1):
            cures = ", or ".join(
                f'date_order="{order}" (--date-order {order}) for {dates[order]:%d %B %Y}'
                for order in choices
            )
            raise InputError(
                f"{locate(partial(operator.eq, cell))}: the order of day, month and year in "
                f"{shown(cell)} is unclear, and no other date settles it. Give {cures}"
            )
    order = choices[0]
    if given and any(dates.get(given, dates[order]) != dates[order] for dates in dated.values()):
        doubt(f"{name} plainly has its dates {order}, and was read that way")
    return order


def _in_order(dated: Iterable[Readings], order: str) -> bool:
    dates = [each[order] for each in dated]
    return sorted(dates) in (dates, dates[::-1])


def _refuse_half_converted(known: dict[Cell, Readings], locate: Locate) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and only there."""
    converted = [cell for cell in known if isinstance(cell, datetime.date)]
    left = [cell for cell, dates in known.items() if 0 < len(dates) < len(ORDERS)]
    if (
        left
        and any(date.day != date.month for date in converted)
        and all(date.day <= 12 for date in converted)
        and not any({"day-first", "month-first"} <= set(known[cell]) for cell in left)
    ):
        raise InputError(
            f"{locate(lambda cell: cell == left[0])}: {shown(left[0])} is text, and only dates up "
            "to the 12th are real dates, so the spreadsheet has probably swapped their days and "
            "months. Use the original text file, or enter the dates again as 2024-03-29"
        )
