"""Which columns of a price table hold the dates, the tickers and the closes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gpurisk.errors import InputError
from gpurisk.io.cells import Cell, as_text, is_blank, keyword, words
from gpurisk.io.dates import readings
from gpurisk.io.grid import Grid
from gpurisk.io.headers import field_of, is_units_row, spellings
from gpurisk.io.messages import doubt, listed
from gpurisk.io.numbers import is_number
from gpurisk.io.table import Table

_ROLES = spellings({
    "date": "dates, day, time, timestamp, datetime, trade date, trading date, price date, as of, "
    "as of date, observation date, index, datum, fecha, data, 日付, 日期, 날짜, дата",
    "symbol": "symbols, ticker, tickers, asset, underlying, instrument, security, stock, ric, code",
    "name": "id, variable, series, company",
    "close": "closing price, close price, close/last, px last, closing, last close, schluss, "
    "schlusskurs, cloture, cierre, chiusura, fechamento, 終値, 收盘, 收盘价, 종가",
    "adjusted": "adj close, adjusted close, close adj, adj closing price, adjusted closing price, "
    "adj price, adjusted price, adj",
    # These could be tickers too, so they count only among their like.
    "price": "last, last price, settle, settlement, settlement price, nav, value, px, mid, "
    "kurs, zuletzt, dernier, ultimo",
    "other": "open, high, low, volume, vol, bid, ask, change, chg, opening price, high price, "
    "low price, open price, turnover, dividends, stock splits, vwap, currency, "
    "eroffnung, hoch, tief, volumen",
})  # fmt: skip
# quantmod's AAPL.Close, and the Close_AAPL of a flattened DataFrame.
_FIELD = r"(?:adj[. _]*|adjusted[. _]*)?close|adjusted|open|high|low|volume"
_JOINED = (
    re.compile(rf"(?P<asset>.+?)[. _]+(?P<field>{_FIELD})", re.IGNORECASE),
    re.compile(rf"(?P<field>{_FIELD})[. _]+(?P<asset>.+)", re.IGNORECASE),
)
_CHOOSE = "name it with price_column= or --price-column"


class Quote(NamedTuple):
    """The columns of one asset, or with `symbol` of all the assets that it names."""

    asset: str | None
    date: int
    close: int
    adjusted: int | None = None
    symbol: int | None = None
    note: str = "its own column"


def header_row(grid: Grid) -> int | None:
    """The row just above the first dated rows."""
    if grid.header_rows:
        at = grid.header_rows - 1
        return at if _date_columns(grid.head[at], grid.head[at + 1 :]) else None
    for at, row in enumerate(grid.head[:-1]):
        if any(readings(cell, counts=False) for cell in row):
            continue
        names = grid.head[at - 1] if at and is_units_row(row) else row
        for column in _date_columns(names, grid.head[at + 1 : at + 2]):
            if _role(names[column]) == "date" or _starts_prices(grid.head[at + 1 :], column):
                return at if names is row else at - 1
    return None


def _starts_prices(rows: list[list[Cell]], column: int) -> bool:
    """Export details above the table, such as "From, 2020-01-02", can be dated too."""
    dated = [row[:column] + row[column + 1 :] for row in rows if readings(row[column])]
    return len(dated) > len(rows) / 2 and any(is_number(cell) for row in dated for cell in row)


def _is_word(cell: Cell) -> bool:
    return not (is_blank(cell) or is_number(cell) or readings(cell))


def _role(name: Cell) -> str | None:
    return field_of(name, _ROLES) or ("date" if "date" in words(as_text(name)) else None)


def _date_columns(names: Sequence[Cell], rows: Sequence[Sequence[Cell]]) -> list[int]:
    """A bare number is a date only under a name that says so."""
    return [
        column
        for column, name in enumerate(names)
        if any(
            readings(row[column], counts=_role(name) == "date" and keyword(name) != "index")
            for row in rows[:5]
        )
    ]


def find_quotes(table: Table, price_column: str | None) -> list[Quote]:
    sample = [table.row(row) for row in range(min(len(table), 5))]
    dates = _date_columns(table.header, sample)
    if not dates:
        table.raise_problems()
        raise InputError(f"{table.name} has no column of dates such as 2024-03-29")
    others = [column for column in range(len(table.header)) if column not in dates]
    groups = _by_asset(table, others)
    if groups:
        return [
            _quote(table, asset, fields, _date_for(table, dates, min(fields)), price_column)
            for asset, fields in groups.items()
        ]
    fields = {at: table.header[at] for at in others if keyword(table.header[at]) != "unnamed0"}
    fields = {at: name for at, name in fields.items() if name}
    symbol = _symbol_column(fields, sample)
    if symbol is not None:
        del fields[symbol]
    if symbol is not None or _is_one_asset(fields, price_column):
        if len(dates) > 1:
            dates = [at for at in dates if keyword(table.header[at]) == "date"] or dates
        date = _only(table, dates, "dates", "keep one, or name the right one Date")
        return [_quote(table, None, fields, date, price_column)._replace(symbol=symbol)]
    if price_column:
        doubt(f"{table.name} has no column {price_column!r}; each column was read as an asset")
    return [
        Quote(name, _date_for(table, dates, column), column)
        for column, name in fields.items()
        if not _holds_words(table, column, sample)
    ]


def _holds_words(table: Table, column: int, sample: list[list[Cell]]) -> bool:
    """Such as weekdays or remarks. One number among them would make the rest mistakes."""
    if any(is_number(row[column]) for row in sample):
        return False
    return not any(map(is_number, table.cells(column)))


def _symbol_column(fields: dict[int, str], sample: list[list[Cell]]) -> int | None:
    roles = {column: _role(name) for column, name in fields.items()}
    priced = {"close", "adjusted", "price"}.intersection(roles.values())
    for role in ("symbol", "name"):
        for column in (column for column in fields if roles[column] == role):
            # Numbers are tickers in Tokyo and Hong Kong, but under "id" they count the rows.
            is_text = any(_is_word(row[column]) for row in sample)
            if is_text or (priced and role == "symbol"):
                return column
    return None


def _is_one_asset(fields: dict[int, str], price_column: str | None) -> bool:
    roles = [_role(name) for name in fields.values()]
    if {"close", "adjusted"}.intersection(roles) or roles.count("other") >= 3:
        return True
    if price_column and keyword(price_column) in map(keyword, fields.values()):
        return True
    return "price" in roles and (None not in roles or roles.count("other") >= 2)


def _by_asset(table: Table, columns: list[int]) -> dict[str, dict[int, str]]:
    """Each asset's fields by column, where the header gives both. Empty otherwise."""
    above = table.grid.head[max(0, table.header_row - 2) : table.header_row]
    rows = [[as_text(cell) for cell in row] for row in above] + [table.header]
    if not any(rows[-1][column] for column in columns):
        rows.pop()  # pandas gives the dates' name a row of its own
        if len(rows) == 1 or (rows and not all(rows[-2][column] for column in columns)):
            table.header[:] = [a or b for a, b in zip(table.header, rows[-1], strict=True)]
            return {}
    pairs: dict[int, tuple[str, str]] = {}
    for assets, fields in (rows[-2:], rows[:-3:-1]) if len(rows) > 1 else ():
        roles = [_role(fields[column]) for column in columns]
        prices = max(roles.count(role) for role in ("close", "adjusted", "price"))
        # Above a single close, a row of text may be only a title.
        labelled = _role(assets[0]) == "symbol" and all(assets[column] for column in columns)
        if prices > 1 or (prices and (labelled or table.grid.header_rows)):
            asset = ""
            for column, name in enumerate(assets):
                asset = name or asset  # a merged cell fills only its first column
                if column in columns and fields[column] and asset:
                    pairs[column] = (asset, fields[column])
            break
    if len({asset for asset, _ in pairs.values()}) < 2 and len(pairs) > 1:
        if len({field for _, field in pairs.values()}) < len(pairs):
            pairs = {}
    if not pairs and not {"close", "adjusted"}.intersection(map(_role, table.header)):
        for column in columns:
            name = table.header[column]
            if match := _JOINED[0].fullmatch(name) or _JOINED[1].fullmatch(name):
                pairs[column] = (match["asset"], match["field"])
        if len(pairs) < sum(bool(table.header[column]) for column in columns):
            pairs = {}
    groups: dict[str, dict[int, str]] = {}
    for column, (asset, field) in pairs.items():
        groups.setdefault(asset, {})[column] = field
    return groups


def _date_for(table: Table, dates: list[int], column: int) -> int:
    """Terminals export each asset beside its own dates."""
    return max((at for at in dates if at < column), default=dates[0])


def _quote(
    table: Table, asset: str | None, fields: dict[int, str], date: int, price_column: str | None
) -> Quote:
    def having(role: str) -> list[int]:
        return [column for column, name in fields.items() if _role(name) == role]

    names = listed(list(fields.values()))
    if price_column:
        closes = [at for at, name in fields.items() if name == price_column] or [
            at for at, name in fields.items() if keyword(name) == keyword(price_column)
        ]
        adjusted = []
        if not closes:
            raise InputError(
                f"{table.name} has no column {price_column!r}; "
                f"give price_column= or --price-column one of {names}"
            )
    else:
        adjusted = having("adjusted")
        closes = having("close") or having("price") or adjusted
        if not closes and len(fields) == 1:
            closes = list(fields)
        if not closes:
            raise InputError(f"{table.name} has no close among {names}; {_CHOOSE}")
    close = _only(table, closes, "the close", _CHOOSE)
    if not adjusted or adjusted == closes:
        return Quote(asset, date, close, note=f"spot and returns from {fields[close]}")
    returns = _only(table, adjusted, "the adjusted close", _CHOOSE)
    note = f"spot from {fields[close]}, returns from {fields[returns]}"
    return Quote(asset, date, close, returns, note=note)


def _only(table: Table, columns: list[int], what: str, cure: str) -> int:
    if len(columns) > 1:
        names = listed([table.column_name(column) for column in columns])
        raise InputError(f"{table.name}: any of {names} could hold {what}; {cure}")
    return columns[0]
