"""A file's decimal mark and date order: proven by its cells, settled by an option, or asked for.

One option serves all of a command's files, so it settles only what a file leaves open.
"""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gpurisk.errors import FieldError, InputError
from gpurisk.io.cells import Cell, as_text, is_blank, keyword, refuse_spreadsheet_error
from gpurisk.io.dates import ORDERS, readings
from gpurisk.io.messages import CellError, doubt, shown
from gpurisk.io.numbers import EITHER_WAY, MARK_NAMES, as_number, currencies, proven_marks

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
    texts = ["\n" + "\n".join([c for c in cells if isinstance(c, str)]) for cells in columns]
    signs = currencies(text for text in texts if re.search(r"[^-+\d.,eE\n]", text))
    if len(signs - {"$", "USD", "US$"} | {"$" for s in signs if s in ("$", "USD", "US$")}) > 1:
        doubt(f"{name} has amounts in {', '.join(sorted(signs))}; no currency is converted")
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
    for text in texts:
        if usual and "," not in text:
            continue
        for number in EITHER_WAY.findall(text):
            if "," in number or not usual:
                point, comma = (as_number(number, mark) for mark in MARK_NAMES)
                raise InputError(
                    f"{locate(lambda cell: number in str(cell))}: {number} could be {point:g} or "  # noqa: B023
                    f'{comma:g}. Give decimal="point" (--decimal point) for {point:g}, or '
                    f'decimal="comma" (--decimal comma) for {comma:g}'
                )
    return "."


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


def _date_order(
    name: str, known: dict[Cell, dict[str, datetime.date]], given: str | None, locate: Locate
) -> str:
    valid = Counter(order for dates in known.values() for order in dates)
    best = [order for order in ORDERS if valid[order] == max(valid.values(), default=0)]
    if given in best:
        return str(given)
    dated = [dates for dates in known.values() if dates]
    if len(best) > 1 and "year-first" in best:
        # 20/12/24 is rarely 2020, and is suspected only where that alone puts a series in order.
        if len(dated) < 10 or [o for o in best if _in_order(dated, o)] != ["year-first"]:
            best.remove("year-first")
    if len(dated) > valid[best[0]] and given and valid[given]:
        return given  # no order fits every date
    open_cells = [
        cell for cell, dates in known.items() if len({dates[o] for o in best if o in dates}) > 1
    ]
    # No country writes the month first with dots.
    dotted = "year-first" not in best and all(re.match(r"\s*\d+\.", c) for c in open_cells)
    if open_cells and not dotted and len(dated) == valid[best[0]]:
        cell = open_cells[0]
        choices = ", or ".join(
            f'date_order="{order}" (--date-order {order}) for {known[cell][order]:%d %B %Y}'
            for order in best
        )
        raise InputError(
            f"{locate(lambda other: other == cell)}: {shown(cell)} can be read in more than one "
            f"order, and no other date settles it. Give {choices}"
        )
    if given and any(dates.get(given, dates.get(best[0])) != dates.get(best[0]) for dates in dated):
        doubt(f"{name} plainly has its dates {best[0]}, and was read that way")
    return best[0]


def _in_order(dated: list[dict[str, datetime.date]], order: str) -> bool:
    dates = [each[order] for each in dated if order in each]
    return sorted(dates) in (dates, dates[::-1])


def _refuse_half_converted(known: dict[Cell, dict[str, datetime.date]], locate: Locate) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest."""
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
