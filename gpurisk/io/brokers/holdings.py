"""What a row holds: cash, an option, a future, a bill, shares, or something unsupported."""

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from gpurisk.errors import FieldError
from gpurisk.io.brokers.arithmetic import can_check, check, fitting, quote
from gpurisk.io.brokers.notation import currency_in
from gpurisk.io.brokers.options import HEDGE, Options, refuse_expired, stated_expiry, stated_right
from gpurisk.io.brokers.rows import Row, UnsupportedError
from gpurisk.io.brokers.vocabulary import described_as, kind_of, says
from gpurisk.io.reading import Reading
from gpurisk.io.symbols.futures import Delivery
from gpurisk.io.symbols.listed import (
    FUTURES,
    VOLATILITY_INDICES,
    bare_ticker,
    one_spelling,
    third_friday,
)
from gpurisk.io.tables.cells import refuse_spreadsheet_error
from gpurisk.io.tables.dates import dates_within
from gpurisk.io.tables.messages import CellError, shown
from gpurisk.io.tables.numbers import CURRENCY_CODE

# A type of position, and its arguments.
Draft = tuple[str, dict[str, Any]]
_MONEY_FUND = re.compile(r"[A-Z]{3}XX")
_PAIR = re.compile(r"[A-Z]{3,4}[-/.](?:USD[TC]?|EUR|GBP|JPY|CHF|CAD)|(?:BTC|ETH|EUR|GBP)USDT?")
_WARRANT = re.compile(r".+[ ./-](?:WS|WT|RT)[A-Z]?")
_COUPON_BOND = (
    "is a bond, and only bills can be valued, as rates stand still; "
    "remove the row, or write it as cash to leave its rate risk out"
)


def is_cash(row: Row) -> bool:
    """Words alone do not settle it: CASH and USD are tickers too, so the price must be par."""
    ticker = row.ticker() or ""
    typed = "cash" in row.kinds()[:1]
    if typed and CURRENCY_CODE.fullmatch(ticker):
        return True
    labels = row.names or row.texts("type") or [str(cell) for cell in row.line.filled()]
    named = [bool(says("cash", text) or CURRENCY_CODE.fullmatch(text)) for text in labels]
    if not (typed or any(named) or _MONEY_FUND.fullmatch(ticker)):
        return False
    if not row.quantity or (row.price and not row.stated_value):
        return row.price in (None, 0, 1, 100)
    unit = row.stated_value / row.quantity if row.stated_value else None
    if unit is not None and row.value == row.stated_value:
        return math.isclose(unit, 1, abs_tol=max(0.005, 1 / abs(row.quantity) * (row.price == 100)))
    return typed or not ticker or named[-1] or bool(_MONEY_FUND.fullmatch(ticker))


class Holdings:
    """`tickers` has those that the file gives anywhere for ISINs and CUSIPs."""

    def __init__(self, rows: Sequence[Row], tickers: Mapping[str, str], reading: Reading) -> None:
        self._rows, self._tickers, self._reading = rows, tickers, reading
        self._options = Options(rows, reading)
        self._typed: dict[int, bool] = {}
        self._groups_with_shares: set[object] = set()

    def read(self, row: Row) -> Draft | None:
        """None for a row that holds nothing."""
        if is_cash(row):
            return _cash(row)
        if row.quantity is None:
            raise FieldError("quantity", "is empty; fill it in, or remove the row")
        kinds, options, futures = row.kinds(), row.options(), row.futures()
        is_option = options or stated_right(row) or "option" in kinds or _has_strike(row)
        if not row.quantity:
            if row.value and not futures:
                self._reading.doubt(row.label, "it has a value but no quantity, and was left out")
            name = bare_ticker(row.group or "") or row.ticker()
            if name and row.price and not (is_option or futures):
                self._reading.spots[one_spelling(name)] = row.price
            return None
        if (row.price or 0) < 0 < row.quantity:
            raise FieldError("price", f"is {row.price:g} for a long position; correct it")
        if kind := next((kind for kind in kinds if kind.startswith(("a ", "an "))), None):
            raise UnsupportedError(f"is {kind}, which is not supported; {HEDGE}")
        if is_option:
            _refuse_described(row, only="a warrant or a right")
            return self._options.read(row, options)
        shares = "stock" in kinds or fitting(row, [1])
        if "future" in kinds or any(each.certain or not shares for each in futures):
            return self._future(row, futures)
        return self._security(row, kinds)

    def _security(self, row: Row, kinds: list[str]) -> Draft:
        ticker = bare_ticker(row.group) if row.group else row.ticker()
        texts = row.names + row.texts("identifier")
        # Funds of bills and bonds have tickers, and are priced by the share.
        is_fund = bool(ticker and not ticker[-1].isdigit()) and fitting(row, [1, 0.01]) != 0.01
        if not is_fund and any(says("fund", text) for text in row.descriptions):
            is_fund = bool(fitting(row, [1]))
        named = any(says("bill", text) for text in texts)
        if ("bill" in kinds and not (is_fund and fitting(row, [1]))) or (named and not is_fund):
            return self._bill(row)
        _refuse_described(row)
        if not is_fund and ("bond" in kinds or _looks_like_bond(row)):
            raise UnsupportedError(_COUPON_BOND)
        if not kinds and (texts := row.texts("type")) and self._has_types(row):
            raise UnsupportedError(
                f"is of the unknown type {shown(texts[0])}; if it is a share or a fund, write Stock"
            )
        return self._stock(row, self._name(row, ticker, kinds))

    def _name(self, row: Row, ticker: str | None, kinds: list[str]) -> str:
        if row.group:
            if (key := (id(row.section), row.group, row.heading)) in self._groups_with_shares and (
                row.price is None
            ):
                ticker = None
            self._groups_with_shares.add(key)
        if ticker and (_PAIR.fullmatch(ticker) or _WARRANT.fullmatch(ticker)):
            what = "a warrant or a right" if _WARRANT.fullmatch(ticker) else "a crypto or FX pair"
            raise UnsupportedError(f"is {what}, which is not supported; {HEDGE}")
        if ticker and ticker not in VOLATILITY_INDICES:
            return one_spelling(ticker)
        try:
            refuse_spreadsheet_error(row.name)
        except CellError as error:
            raise FieldError("symbol", str(error)) from None
        if not row.name:
            raise FieldError("symbol", "is empty, though the row has a quantity; fill it in")
        identifier = row.identifier()
        if identifier and identifier in self._tickers:
            return one_spelling(self._tickers[identifier])
        within = re.search(r"\((?:[A-Z]+:)?([A-Z]{1,5}(?:\.[A-Z])?)\)$", row.name)
        if within and not row.symbols and not CURRENCY_CODE.fullmatch(within[1]):
            return one_spelling(within[1])
        unnamed = not row.symbols or row.symbols[0] == identifier
        sure = "stock" in kinds or fitting(row, [1]) or (identifier and not can_check(row))
        if unnamed and sure and (identifier or kinds or "symbol" not in row.section.roles):
            self._reading.without_ticker.append(identifier or row.name)
            return identifier or row.name
        raise UnsupportedError(
            "is no instrument that is known; if it is a share or a fund, write its ticker as its "
            f"symbol, and otherwise {HEDGE}"
        )

    def _stock(self, row: Row, name: str) -> Draft:
        multiplier = row.number("multiplier") or 1.0
        factor = fitting(
            row, [multiplier, 1, 0.01, 100, 1000, 50, 10] if row.value else [multiplier]
        )
        if factor == 0.01 and (row.currency in ("GBP", "GBX") or name.endswith(".L")):
            row.currency = "GBX"
        elif factor == 1:
            multiplier = 1.0  # a board lot, not a contract's size
        elif factor not in (None, multiplier):
            raise UnsupportedError(
                f"is worth {factor:g} times its quantity times its price, unlike a share; correct "
                "the row, write an option's full symbol, or for a price in pence add a column "
                "Currency with GBX"
            )
        check(row, factor or multiplier, self._reading)
        mark = quote(row, multiplier, self._reading) or row.number("spot") or None
        return "stock", {"underlying": name, "multiplier": multiplier, "mark": mark}

    def _future(self, row: Row, found: list[Delivery]) -> Draft:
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
        if (stated := None if any(day for *_, day in dated) else stated_expiry(row)) is not None:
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

    def _bill(self, row: Row) -> Draft:
        order = row.notation.symbol_order
        found = (dates for text in row.names for *_, dates in dates_within(text))
        # The other date in a description is the day of issue.
        within = [dates.get(order) or next(iter(dates.values())) for dates in found]
        expiry = max(within, default=None) or stated_expiry(row)
        if not expiry:
            raise UnsupportedError("is a bill with no maturity; add a column Maturity Date")
        refuse_expired(expiry, self._reading)
        face, mark = row.quantity or 0, quote(row, 1, self._reading)
        if mark:
            # Prices are for a face of 1, 100 or 1,000, and quantities can count any of them.
            per = 10.0 ** round(math.log10(mark))
            factor = fitting(row, [size / per for size in (1, 100, 1000)]) or 1 / per
            check(row, factor, self._reading)
            face, mark = face * (per if row.price is None else round(factor * per)), mark / per
            if not 0.8 < mark < 1.05:
                raise FieldError("price", "is no bill's, which is near 100 or 1; correct it")
            self._reading.note(f"a bill's quote is for a face of {per:,.0f}")
        return "bond", {"quantity": face, "expiry": expiry, "mark": mark and round(mark, 12)}

    def _has_types(self, row: Row) -> bool:
        """A column named Type or Category can be about anything."""
        section = row.section
        if id(section) not in self._typed:
            columns = section.roles["type"]
            named = any(" " in section.names[at] for at in columns)
            known = (kind_of(text) for at in columns for text in section.texts(at))
            self._typed[id(section)] = named or any(known)
        return self._typed[id(section)]

    @cached_property
    def _this_year(self) -> int:
        expiries = (terms.expiry for row in self._rows for terms in row.options() if terms.expiry)
        return (self._reading.as_of or min(expiries, default=datetime.date.today())).year


def _cash(row: Row) -> Draft | None:
    amount, currency = row.stated_value, row.value_currency or row.currency
    named = row.ticker() if CURRENCY_CODE.fullmatch(row.ticker() or "") else None
    own = named or row.currency or next(filter(None, map(currency_in, row.names)), None)
    if row.quantity and (amount is None or own != (currency or own) or (named and not currency)):
        amount, currency = row.quantity, own
    if not amount:
        return None
    amount = -abs(amount) if row.side == "short" else amount
    return "cash", {"quantity": amount, "currency": currency or own}


def _has_strike(row: Row) -> bool:
    return row.has_figure("strike") and bool(row.number("strike"))


def _looks_like_bond(row: Row) -> bool:
    dated = row.cell("expiry") is not None or (row.has_figure("coupon") and row.number("coupon"))
    return bool(
        dated or (fitting(row, [1, 0.01]) == 0.01 and row.currency not in ("GBP", "GBX"))
    ) or any(
        says("bond", text) or re.search(r"\d ?%.*\d\d|\d\d.*\d ?%", text) for text in row.names
    )


def _refuse_described(row: Row, only: str | None = None) -> None:
    for text in row.descriptions:
        if (
            (kind := described_as(text)) and only in (None, kind) and len(text) > 4
        ):  # WT is a ticker
            raise UnsupportedError(f"is {kind}, which is not supported; {HEDGE}")
