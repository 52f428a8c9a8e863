"""Which columns of a price table hold the dates, the tickers and the closes."""

from typing import NamedTuple

from gpurisk.errors import InputError
from gpurisk.io.prices.header import date_columns, joined_names, name_rows, role, stacked_names
from gpurisk.io.tables.cells import Cell, is_blank, keyword
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.headers import without_currency
from gpurisk.io.tables.messages import doubt
from gpurisk.io.tables.numbers import is_number
from gpurisk.io.tables.table import Table
from gpurisk.text import listed

_CHOOSE = "name it with price_column= or --price-column"


class Quote(NamedTuple):
    """The columns of one asset, or with `symbol` of all the assets that it names."""

    asset: str | None
    date: int
    close: int
    adjusted: int | None = None
    symbol: int | None = None
    note: str = "spot and returns from the column of that name"
    # An exchange can list one symbol in several series, such as shares and block deals.
    series: int | None = None


def _is_word(cell: Cell) -> bool:
    return not (is_blank(cell) or is_number(cell) or readings(cell))


def find_quotes(table: Table, price_column: str | None) -> list[Quote]:
    sample = [table.row(row) for row in range(min(len(table), 5))]
    dates = date_columns(table.header, sample)
    if not dates:
        table.raise_problems()
        raise InputError(f"{table.name} has no column of dates such as 2024-03-29")
    others = [column for column in range(len(table.header)) if column not in dates]
    rows = name_rows(table, others)
    names = rows[-1]
    pairs = stacked_names(rows, others, table.grid.header_rows > 1) or joined_names(names, others)
    groups: dict[str, dict[int, str]] = {}
    for column, (asset, field) in pairs.items():
        groups.setdefault(asset, {})[column] = field
    if groups:
        return [
            _quote(table, asset, fields, _date_for(table, dates, min(fields)), price_column)
            for asset, fields in groups.items()
        ]
    fields = {at: names[at] for at in others if names[at] and keyword(names[at]) != "unnamed0"}
    symbol = _symbol_column(fields, sample)
    if symbol is not None:
        del fields[symbol]
    if symbol is not None or _is_one_asset(fields, price_column):
        if len(dates) > 1:
            dates = [at for at in dates if keyword(table.header[at]) == "date"] or dates
            dates = (
                dates[:1]
                if all(table.cells(at) == table.cells(dates[0]) for at in dates)
                else dates
            )
        date = _only(table, dates, "dates", "keep one, or name the right one Date")
        series = next((at for at in fields if keyword(fields[at]) in ("series", "sctysrs")), None)
        quote = _quote(table, None, fields, date, price_column)
        return [quote._replace(symbol=symbol, series=series)]
    if price_column:
        doubt(f"{table.name} has no column {price_column!r}; each column was read as an asset")
    return [
        Quote(without_currency(name), _date_for(table, dates, column), column)
        for column, name in fields.items()
        if not _holds_words(table, column, sample)
    ]


def _holds_words(table: Table, column: int, sample: list[list[Cell]]) -> bool:
    """Such as weekdays or remarks. One number among them would make the rest mistakes."""
    if any(is_number(row[column]) for row in sample):
        return False
    return not any(map(is_number, set(table.cells(column))))


def _symbol_column(fields: dict[int, str], sample: list[list[Cell]]) -> int | None:
    roles = {column: role(name) for column, name in fields.items()}
    for wanted in ("symbol", "name"):
        for column in (column for column in fields if roles[column] == wanted):
            # Numbers are tickers in Tokyo and Hong Kong, but under "id" they count the rows.
            rest = {at: name for at, name in fields.items() if at != column}
            is_text = any(_is_word(row[column]) for row in sample)
            if is_text or (wanted == "symbol" and _is_one_asset(rest, None)):
                return column
    return None


def _is_one_asset(fields: dict[int, str], price_column: str | None) -> bool:
    roles = [role(name) for name in fields.values()]
    if "close" in roles or "adjusted" in roles:
        return True
    if price_column and keyword(price_column) in map(keyword, fields.values()):
        return True
    # LOW, OPEN, BID and PX are tickers too, but never most of a table of assets.
    known = roles.count("price") + roles.count("other")
    return ("price" in roles and None not in roles) or known >= max(3, len(roles) / 2)


def _date_for(table: Table, dates: list[int], column: int) -> int:
    """Terminals export each asset beside its own dates."""
    return max((at for at in dates if at < column), default=dates[0])


def _quote(
    table: Table, asset: str | None, fields: dict[int, str], date: int, price_column: str | None
) -> Quote:
    def having(wanted: str) -> list[int]:
        return [column for column, name in fields.items() if role(name) == wanted]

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
