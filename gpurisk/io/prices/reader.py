"""Price histories: wide, long or one file an asset."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpurisk.errors import InputError
from gpurisk.io.prices.header import header_row
from gpurisk.io.prices.layout import Quote, find_quotes
from gpurisk.io.prices.yields import without_yields
from gpurisk.io.tables.cells import as_text, keyword
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.furniture import is_total
from gpurisk.io.tables.messages import doubt
from gpurisk.io.tables.sources import Source
from gpurisk.io.tables.table import Table, read_table
from gpurisk.limits import MAX_CELLS, MAX_COLUMNS
from gpurisk.market.adjustments import Closes, attach, attached
from gpurisk.market.price_table import Days
from gpurisk.text import listed

if TYPE_CHECKING:
    import pandas as pd

_SHARE_SERIES = ("EQ", "BE", "BZ", "SM", "ST")
_EXTENSIONS = re.compile(r"(\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|pq))?(\.gz)?$", re.I)


def read_prices(
    *sources: Source,
    price_column: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    """Read daily closes.

    Parameters
    ----------
    sources
        DataFrames or paths of CSV, TSV, gzip, xlsx or Parquet files. Each has one column an asset,
        or a column of tickers, or one asset, which is named after the file. A mapping
        ``{name: source}`` names that asset instead.
    price_column
        The column for both spot and returns. By default spot comes from the close, and returns
        from the adjusted close where there is one.
    decimal, date_order, sheet
        As in `read_positions`.

    Returns
    -------
    DataFrame, (dates, assets)
        Closes, oldest first, NaN where an asset has none. The adjusted closes travel in its
        `attrs` to `Market.from_prices`, also after selecting rows or columns.

    Examples
    --------
    >>> import pandas as pd
    >>> acme = pd.DataFrame({"Date": ["15/03/2024", "14/03/2024"], "Close": ["$10.50", "$10.25"]})
    >>> read_prices({"ACME": acme})["ACME"].tolist()
    [10.25, 10.5]
    """
    found: dict[str, Closes] = {}
    calendars = []
    for name, source in _named(sources):
        table = read_table(
            source,
            find_header=header_row,
            expected="a row of column names above rows that each have a date and a price",
            decimal=decimal,
            date_order=date_order,
            sheet=sheet,
        )
        assets, calendar = _assets(table, price_column)
        calendars.append(calendar)
        earlier = attached(source) if price_column is None else {}
        named = _renamed(assets, name, source, table.name)
        for asset, closes in without_yields(table, named).items():
            if asset in found:
                raise InputError(
                    f"{asset} is in both {found[asset].file} and {table.name}; leave one out, or "
                    "name it otherwise with {name: path} or --prices NAME=FILE"
                )
            found[asset] = closes.adjusted_like(earlier[asset]) if asset in earlier else closes
    if not found:
        raise InputError("read_prices needs at least one path or DataFrame")
    return _joined(found, np.unique(np.concatenate(calendars)))


def _named(sources: Any) -> Iterator[tuple[str | None, Source]]:
    for source in sources:
        if isinstance(source, Mapping):
            yield from ((as_text(name), each) for name, each in source.items())
        elif isinstance(source, list | tuple | Iterator):
            yield from _named(source)
        else:
            yield None, source


def _renamed(
    assets: dict[str | None, Closes], name: str | None, source: Source, file: str
) -> dict[str, Closes]:
    if name and name in assets:
        return {name: assets[name]}
    if name and len(assets) > 1:
        raise InputError(
            f"{file} holds {listed(list(assets))}, so it cannot be named {name}; "
            "give it without a name"
        )
    if not name and None in assets:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"{file} does not name its asset; pass it as {{name: frame}}")
        name = as_text(_EXTENSIONS.sub("", Path(source).name, count=1))
    return {name or str(asset): closes for asset, closes in assets.items()}


def _assets(table: Table, price_column: str | None) -> tuple[dict[str | None, Closes], Days]:
    """Also every date in the table, so that one with no price is counted as a gap."""
    # A company named Total has a date on its rows.
    last = table.row(-1)
    if (
        len(table) > 1
        and any(map(is_total, last))
        and not any(readings(c, counts=False) for c in last)
    ):
        table.drop([len(table) - 1])
    quotes = find_quotes(table, price_column)
    columns = [at for quote in quotes for at in (quote.close, quote.adjusted) if at is not None]
    dates = {column: table.dates(column) for column in {quote.date for quote in quotes}}
    numbers = dict(zip(columns, table.numbers(columns, percent=False, gaps=True).T, strict=True))
    assets: dict[str | None, Closes] = {}
    doubts = set()
    for quote in quotes:
        close, days = numbers[quote.close], dates[quote.date]
        adjusted = None if quote.adjusted is None else numbers[quote.adjusted]
        priced = ~np.isnan(close)
        for row in np.flatnonzero(priced & np.isnat(days)).tolist():
            if row == len(table) - 1 > 1:
                doubts.add(f"{table.where(row)}: the last row has no date, and was left out")
            else:
                table.complain(row, quote.date, "is empty; every price needs its date")
        series = None if quote.series is None else np.char.upper(table.texts(quote.series))
        for asset, rows in _rows_by_asset(table, quote, np.flatnonzero(priced & ~np.isnat(days))):
            if asset in assets:
                raise InputError(f"{table.name} has two columns named {asset}; keep one")
            note = quote.note
            if series is not None and len(set(series[rows])) > 1:
                rows = _of_main_series(rows, series[rows], days[rows])
                note += f", in series {listed(sorted(set(series[rows])))}"
            rows = _in_date_order(table, quote, rows, days, close)
            closes = Closes(days[rows], close[rows], None, table.name, note)
            if adjusted is not None:
                closes = closes.with_adjusted(adjusted[rows])
            assets[asset] = closes
    table.raise_problems()
    for text in doubts:
        doubt(text)
    if not any(len(closes.dates) for closes in assets.values()):
        raise InputError(f"{table.name} has dates but no prices")
    calendar = np.unique(np.concatenate(list(dates.values())))
    return assets, calendar[~np.isnat(calendar)]


def _rows_by_asset(
    table: Table, quote: Quote, rows: NDArray[np.intp]
) -> Iterator[tuple[str | None, NDArray[np.intp]]]:
    if quote.symbol is None:
        yield quote.asset, rows
        return
    cells = table.cells(quote.symbol)
    names: dict[str, int] = {}
    code_of = {cell: names.setdefault(as_text(cell), len(names)) for cell in dict.fromkeys(cells)}
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{table.name} names more than {MAX_COLUMNS:,} assets, which is the limit")
    spelt: dict[str, str] = {}
    for name in filter(keyword, names):
        if (other := spelt.setdefault(keyword(name), name)) != name:
            doubt(f"{table.name} has both {other!r} and {name!r}, which were read as two assets")
    codes = np.fromiter(map(code_of.__getitem__, cells), np.intp, len(cells))[rows]
    ends = np.cumsum(np.bincount(codes, minlength=len(names)))[:-1]
    for name, own in zip(
        names, np.split(rows[np.argsort(codes, kind="stable")], ends), strict=True
    ):
        if name:
            yield name, own
        else:
            for row in own:
                table.complain(row, quote.symbol, "is empty; every price needs its asset")


def _of_main_series(rows: NDArray[np.intp], series: NDArray[Any], days: Days) -> NDArray[np.intp]:
    """Ordinary shares, which can move between series. With none, a repeated day is reported."""
    kept = np.zeros(len(rows), bool)
    for name in _SHARE_SERIES:
        kept |= (series == name) & ~np.isin(days, days[kept])
    return rows[kept] if kept.any() else rows


def _in_date_order(
    table: Table, quote: Quote, rows: NDArray[np.intp], days: Days, close: NDArray[Any]
) -> NDArray[np.intp]:
    """A row that is repeated exactly counts once."""
    rows = rows[np.argsort(days[rows], kind="stable")]
    again = np.flatnonzero(days[rows][1:] == days[rows][:-1]) + 1
    for at in again[close[rows[again]] != close[rows[again - 1]]]:
        table.complain(
            rows[at],
            quote.date,
            f"repeats the date of row {table.label(rows[at - 1])} with another price; "
            "keep one close a day for each asset",
        )
    return np.delete(rows, again)


def _joined(found: dict[str, Closes], days: Days) -> "pd.DataFrame":
    import pandas as pd

    if len(days) * len(found) > MAX_CELLS:
        raise InputError(
            f"{len(found):,} assets on {len(days):,} dates are more than {MAX_CELLS:,} prices, "
            "which is the limit; leave out those that the book does not need"
        )
    values = np.full((len(days), len(found)), np.nan, order="F")
    for column, closes in enumerate(found.values()):
        values[np.searchsorted(days, closes.dates), column] = closes.close
    frame = pd.DataFrame(values, pd.DatetimeIndex(days, name="date"), list(found))
    attach(frame, found)
    return frame
