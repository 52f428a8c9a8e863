"""A row as a future on a known contract."""

import datetime
import re
from collections.abc import Sequence
from functools import cached_property

from gpurisk.io.brokers.holdings.arithmetic import check
from gpurisk.io.brokers.holdings.terms import (
    HEDGE,
    Draft,
    refuse_expired,
    stated_expiry,
)
from gpurisk.io.brokers.rows import Row, UnsupportedError
from gpurisk.io.reading import Reading
from gpurisk.io.symbols.futures import Delivery
from gpurisk.io.symbols.listed import (
    FUTURES,
    VOLATILITY_INDICES,
    third_friday,
)
from gpurisk.io.tables.dates import MONTH_AND_YEAR


class Futures:
    def __init__(self, rows: Sequence[Row], reading: Reading) -> None:
        self._rows, self._reading = rows, reading

    def read(self, row: Row, found: list[Delivery]) -> Draft:
        roots = [each.root for each in found] + row.texts("underlying") + [row.ticker()]
        root = next(filter(None, roots), None)
        if root not in FUTURES:
            cause = "on a volatility index" if root in VOLATILITY_INDICES else "that is not known"
            raise UnsupportedError(
                f"is a future {cause} (those known are {', '.join(FUTURES)}); {HEDGE}, or use "
                "gpurisk's own format, with type future, an underlying and a multiplier"
            )
        expiry = self._last_day(row, found)
        refuse_expired(expiry, self._reading)
        known = FUTURES[root]
        multiplier = row.number("multiplier") or known.multiplier
        self._reading.note(f"{root} futures are on {known.underlying}, at {multiplier:g} a point")
        if multiplier != known.multiplier:
            self._reading.doubt(row.label, f"{root}'s multiplier is usually {known.multiplier:g}")
        notional = row.number("notional")
        # A future's value is its notional in some files, and nothing or its gain in others.
        size = abs((row.quantity or 0) * (row.price or 0) * multiplier)
        if notional or (size and abs(row.value or 0) > size / 2):
            check(row, multiplier, self._reading, notional or None)
        terms = {"underlying": known.underlying, "multiplier": multiplier, "expiry": expiry}
        return "future", terms | {"mark": abs(row.price or 0) or None}

    def _last_day(self, row: Row, found: list[Delivery]) -> datetime.date:
        cell = str(row.cell("expiry") or "")
        if month := re.fullmatch(r"(20\d\d)-?(0[1-9]|1[0-2])", cell):
            return third_friday(int(month[1]), int(month[2]))
        dated = [(e.year, e.month, e.day) for e in found if e.year is not None and e.month]
        needless = any(day for *_, day in dated) or (dated and MONTH_AND_YEAR.fullmatch(cell))
        if not needless and (stated := stated_expiry(row)) is not None:
            return stated
        if not dated:
            raise UnsupportedError("is a future with no month; write its symbol as in /ESM24")
        year, number, day = max(dated, key=lambda each: (bool(each[2]), each[0]))
        if year < 10:
            first = self._this_year - (1 if self._reading.as_of else 4)
            year = first + (year - first) % 10
            if not self._reading.as_of:
                self._reading.note(f"a future's year {year % 10} is taken to be {year}")
        return datetime.date(year, number, day) if day else third_friday(year, number)

    @cached_property
    def _this_year(self) -> int:
        expiries = (terms.expiry for row in self._rows for terms in row.options() if terms.expiry)
        return (self._reading.as_of or min(expiries, default=datetime.date.today())).year
