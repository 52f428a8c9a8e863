"""A row as shares or a bill, unless it is something that only looks like them."""

import math
import re
from collections.abc import Mapping

from gpurisk.errors import FieldError
from gpurisk.io.brokers.holdings.arithmetic import can_check, check, fitting, quote
from gpurisk.io.brokers.holdings.terms import (
    HEDGE,
    Draft,
    not_supported,
    refuse_expired,
    stated_expiry,
)
from gpurisk.io.brokers.rows import Row, UnsupportedError
from gpurisk.io.brokers.vocabulary import described_as, kind_of, says
from gpurisk.io.reading import Reading
from gpurisk.io.symbols.listed import (
    VOLATILITY_INDICES,
    bare_ticker,
    one_spelling,
)
from gpurisk.io.tables.cells import refuse_spreadsheet_error
from gpurisk.io.tables.dates import dates_within
from gpurisk.io.tables.messages import CellError, shown
from gpurisk.io.tables.numbers import CURRENCY_CODE

_PAIR = re.compile(r"[A-Z]{3,4}[-/.](?:USD[TC]?|EUR|GBP|JPY|CHF|CAD)|(?:BTC|ETH|EUR|GBP)USDT?")
_WARRANT = re.compile(r".+[ ./-](?:WS|WT|RT)[A-Z]?")
_COUPON_BOND = (
    "is a bond, and only bills can be valued, as rates stand still; "
    "remove the row, or write it as cash to leave its rate risk out"
)


class Securities:
    """`tickers` has those that the file gives anywhere for ISINs and CUSIPs."""

    def __init__(self, tickers: Mapping[str, str], reading: Reading) -> None:
        self._tickers, self._reading = tickers, reading
        self._typed: dict[int, bool] = {}

    def read(self, row: Row, kinds: list[str]) -> Draft:
        ticker = bare_ticker(row.group) if row.group else row.ticker()
        texts = row.names + row.texts("identifier")
        # Funds of bills and bonds have tickers, and are priced by the share.
        is_fund = bool(ticker and not ticker[-1].isdigit()) and fitting(row, [1, 0.01]) != 0.01
        if not is_fund and any(says("fund", text) for text in row.descriptions):
            is_fund = bool(fitting(row, [1]))
        named = any(says("bill", text) for text in texts)
        if ("bill" in kinds and not (is_fund and fitting(row, [1]))) or (named and not is_fund):
            return self._bill(row)
        refuse_described(row)
        if _is_bond(row, kinds, is_fund):
            raise UnsupportedError(_COUPON_BOND)
        if not kinds and (texts := row.texts("type")) and self._has_types(row):
            raise UnsupportedError(
                f"is of the unknown type {shown(texts[0])}; if it is a share or a fund, write Stock"
            )
        return self._stock(row, self._name(row, ticker, kinds))

    def _name(self, row: Row, ticker: str | None, kinds: list[str]) -> str:
        if ticker and (_PAIR.fullmatch(ticker) or _WARRANT.fullmatch(ticker)):
            what = "a warrant or a right" if _WARRANT.fullmatch(ticker) else "a crypto or FX pair"
            raise not_supported(what)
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
        if (
            within
            and row.symbols[:1] in ([], [row.name])
            and not CURRENCY_CODE.fullmatch(within[1])
        ):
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
            row, [multiplier, 1, 0.01, 100, 1000, 0.001, 50, 10] if row.value else [multiplier]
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


def _is_bond(row: Row, kinds: list[str], has_ticker: bool) -> bool:
    """A bond can stand under its issuer's ticker, and a fund of bonds under Fixed Income."""
    factor = fitting(row, [1, 0.01])
    if has_ticker and (factor == 1 or any(says("fund", text) for text in row.descriptions)):
        return False
    coupon = any(re.search(r"\d ?%", text) and dates_within(text) for text in row.names)
    if coupon or "bond" in kinds or (row.has_figure("coupon") and row.number("coupon")):
        return True
    by_face = factor == 0.01 and row.currency not in ("GBP", "GBX") and not row.ticker()
    dated = row.cell("expiry") is not None or any(says("bond", text) for text in row.names)
    return by_face or (dated and not has_ticker)


def refuse_described(row: Row, only: str | None = None) -> None:
    for text in row.descriptions:
        if (
            (kind := described_as(text)) and only in (None, kind) and len(text) > 4
        ):  # WT is a ticker
            raise not_supported(kind)
