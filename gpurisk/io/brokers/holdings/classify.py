"""What a row holds: cash, an option, a future, a security, or something unsupported."""

import math
import re
from collections.abc import Mapping, Sequence

from gpurisk.errors import FieldError
from gpurisk.io.brokers.holdings.arithmetic import fitting
from gpurisk.io.brokers.holdings.futures import Futures
from gpurisk.io.brokers.holdings.options import Options
from gpurisk.io.brokers.holdings.securities import Securities, refuse_described
from gpurisk.io.brokers.holdings.terms import Draft, not_supported, stated_right
from gpurisk.io.brokers.notation import currency_in
from gpurisk.io.brokers.rows import Row, UnsupportedError
from gpurisk.io.brokers.vocabulary import says
from gpurisk.io.reading import Reading
from gpurisk.io.symbols.listed import (
    bare_ticker,
    one_spelling,
)
from gpurisk.io.tables.numbers import CURRENCY_CODE

_MONEY_FUND = re.compile(r"[A-Z]{3}XX")


def is_cash(row: Row) -> bool:
    """Words alone do not settle it: CASH and USD are tickers too, so the price must be par."""
    ticker = row.ticker() or ""
    typed = "cash" in row.kinds()[:1]
    if CURRENCY_CODE.fullmatch(ticker) and (
        typed or any(says("currency", text) for text in row.descriptions)
    ):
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
    def __init__(self, rows: Sequence[Row], tickers: Mapping[str, str], reading: Reading) -> None:
        self._reading = reading
        self._options = Options(rows, reading)
        self._futures = Futures(rows, reading)
        self._securities = Securities(tickers, reading)

    def read(self, row: Row) -> Draft | None:
        """None for a row that holds nothing."""
        if is_cash(row):
            return _cash(row)
        if (
            row.quantity is None
            and row.stated_value is not None
            and not (row.price or row.ticker())
        ):
            if not row.stated_value and not row.options():
                return None
            raise UnsupportedError("has a value but no quantity; give one, or name the row Cash")
        if row.quantity is None:
            raise FieldError("quantity", "is empty; fill it in, or remove the row")
        kinds, options = row.kinds(), row.options()
        futures = [] if options else row.futures()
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
            raise not_supported(kind)
        if is_option:
            refuse_described(row, only="a warrant or a right")
            return self._options.read(row, options)
        shares = "stock" in kinds or fitting(row, [1])
        if "future" in kinds or any(each.certain or not shares for each in futures):
            return self._futures.read(row, futures)
        return self._securities.read(row, kinds)


def _cash(row: Row) -> Draft | None:
    amount, currency = row.stated_value, row.value_currency or row.currency
    named = row.ticker() if CURRENCY_CODE.fullmatch(row.ticker() or "") else None
    own = named or row.currency or next(filter(None, map(currency_in, row.names)), None)
    if row.quantity and (amount is None or own != (currency or own) or (named and not currency)):
        amount, currency = row.quantity, own
    if not amount:
        return None
    amount = -abs(amount) if row.side == "short" and row.texts("side") else amount
    return "cash", {"quantity": amount, "currency": currency or own}


def _has_strike(row: Row) -> bool:
    return row.has_figure("strike") and bool(row.number("strike"))
