"""A price table's header: where it is, and what its one, two or three rows call each column."""

import re
from collections.abc import Sequence

from gpurisk.io.tables.cells import Cell, as_text, keyword, words
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.headers import field_of, filled, is_units_row, spellings
from gpurisk.io.tables.numbers import is_number
from gpurisk.io.tables.table import Table

_ROLES = spellings({
    "date": "dates, day, time, timestamp, datetime, trade date, trading date, price date, as of, "
    "as of date, observation date, index, datum, fecha, data, 日付, 日期, 날짜, дата, "
    "date1, trad dt, datums, dato, tarih, päivämäärä",
    "symbol": "symbols, ticker, tickers, asset, underlying, instrument, security, stock, ric, "
    "code, tckr symb",
    "name": "id, variable, series, company",
    "close": "closing price, close price, close/last, px last, closing, last close, schluss, "
    "schlusskurs, cloture, cierre, chiusura, fechamento, 終値, 收盘, 收盘价, 종가, zamknięcie, "
    "kurs zamknięcia, slotkoers, stängningskurs, slutkurs, sluttkurs, lukkekurs, "
    "закрытие, 收盤, 收盤價, cls pric, px close, px official close",
    "adjusted": "adj close, adjusted close, close adj, adj closing price, adjusted closing price, "
    "adj price, adjusted price",
    # These could be tickers too, so they count only among their like.
    "price": "last, last price, settle, settlement, settlement price, nav, value, px, mid, "
    "kurs, zuletzt, dernier, ultimo, ostatnio, laatste, senaste, şimdi, цена, px mid, px settle",
    "other": "open, high, low, volume, vol, bid, ask, change, chg, opening price, high price, "
    "low price, open price, turnover, dividends, stock splits, vwap, currency, "
    "eroffnung, hoch, tief, volumen, ouverture, plus haut, plus bas, apertura, máximo, mínimo, "
    "massimo, minimo, abertura, máxima, mínima, otwarcie, najwyższy, najniższy, wolumen, "
    "px open, px high, px low, px bid, px ask, px volume, prev close",
})  # fmt: skip
# quantmod's AAPL.Close, and the Close_AAPL of a flattened DataFrame.
_FIELD = r"(?:adj[. _]*|adjusted[. _]*)?close|adjusted|open|high|low|volume"
_JOINED = (
    re.compile(rf"(?P<asset>.+?)[. _]+(?P<field>{_FIELD})", re.IGNORECASE),
    re.compile(rf"(?P<field>{_FIELD})[. _]+(?P<asset>.+)", re.IGNORECASE),
)
# An asset and a field, such as ACME and Close, by column.
Pairs = dict[int, tuple[str, str]]


def role(name: Cell) -> str | None:
    return field_of(name, _ROLES) or ("date" if "date" in words(as_text(name)) else None)


def header_row(grid: Grid) -> int | None:
    """The row of names above the first dated rows."""
    head = grid.head
    if grid.header_rows:
        at = grid.header_rows - 1
        return at if date_columns(head[at], head[at + 1 : at + 6]) else None
    for at, row in enumerate(head[:-1]):
        if any(readings(cell, counts=False) for cell in row):
            continue
        # Units, and rows whose date is wrong, can lie between the names and the first good row.
        top = at
        while top and filled(head[top - 1]) >= filled(row) and _is_no_header(head[top]):
            top -= 1
        for column in date_columns(head[top], [head[at + 1]]):
            if role(head[top][column]) == "date" or _starts_prices(head[at + 1 :], column):
                return top
    return None


def _is_no_header(row: list[Cell]) -> bool:
    return is_units_row(row) or (any(map(is_number, row)) and "date" not in map(role, row))


def _starts_prices(rows: list[list[Cell]], column: int) -> bool:
    """Export details above the table, such as "From, 2020-01-02", can be dated too."""
    dated = [row[:column] + row[column + 1 :] for row in rows if readings(row[column])]
    return len(dated) > len(rows) / 2 and any(is_number(cell) for row in dated for cell in row)


def date_columns(names: Sequence[Cell], rows: Sequence[Sequence[Cell]]) -> list[int]:
    """A bare number is a date only under a name that says so, and for want of any other."""
    columns = range(len(names))
    written = [at for at in columns if any(readings(row[at], counts=False) for row in rows)]
    named = [at for at in columns if role(names[at]) == "date" and keyword(names[at]) != "index"]
    counted = [at for at in named if any(readings(row[at]) for row in rows)]
    exact = [at for at in counted if keyword(names[at]) == "date"]
    return sorted({*written, *exact}) or counted


def name_rows(table: Table, columns: list[int]) -> list[list[str]]:
    """The row that names `columns`, after the row above it if there is one."""
    above = table.grid.head[max(0, table.header_row - 2) : table.header_row]
    rows = [[as_text(cell) for cell in row] for row in above] + [table.header]
    if above and not any(table.header[column] for column in columns):
        rows.pop()  # pandas gives the dates' name a row of its own
    return rows[-2:]


def stacked_names(rows: list[list[str]], columns: list[int], certain: bool) -> Pairs:
    """Assets in one row and fields in the other. `certain` says that neither row is a title."""
    for assets, fields in (rows, rows[::-1]) if len(rows) == 2 else ():
        roles = [role(fields[column]) for column in columns]
        prices = max(map(roles.count, ("close", "adjusted", "price")))
        labelled = role(assets[0]) == "symbol" and all(assets[column] for column in columns)
        if prices > 1 or (prices and (labelled or certain)):
            pairs, asset = {}, ""
            for column, name in enumerate(assets):
                asset = name or asset  # a merged cell fills only its first column
                if column in columns and fields[column]:
                    pairs[column] = (asset, fields[column])
            several = len({name for name, _ in pairs.values()}) > 1
            if all(name for name, _ in pairs.values()) and (several or labelled or certain):
                return pairs
    return {}


def joined_names(names: list[str], columns: list[int]) -> Pairs:
    """Asset and field in one name, if that goes for every column."""
    pairs = {}
    for column in (column for column in columns if names[column]):
        match = _JOINED[0].fullmatch(names[column]) or _JOINED[1].fullmatch(names[column])
        if not match or role(names[column]):
            return {}
        pairs[column] = (match["asset"], match["field"])
    return pairs
