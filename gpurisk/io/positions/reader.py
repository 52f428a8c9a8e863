"""Positions from any table, by the reader that its layout calls for."""

from gpurisk.contracts.families.linear import quoted_value
from gpurisk.contracts.position import Position, underlyings
from gpurisk.contracts.statement import Statement, left_out
from gpurisk.errors import InputError
from gpurisk.io.brokers.reader import read_statement
from gpurisk.io.positions.layout import find_layout
from gpurisk.io.positions.own import read_own
from gpurisk.io.reading import Reading
from gpurisk.io.tables.conventions import Options
from gpurisk.io.tables.messages import doubt, kept_doubts
from gpurisk.io.tables.sources import Source, read_grids
from gpurisk.io.tables.table import only_sheet, table_below
from gpurisk.limits import MAX_POSITIONS
from gpurisk.text import listed

_EXPECTED = "a row of column names such as type, underlying, quantity"


def read_positions(
    source: Source,
    *,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    skip_unsupported: bool = False,
) -> list[Position]:
    """Read a book, in gpurisk's own format or as a broker or a fund exports it.

    Parameters
    ----------
    source
        A DataFrame, or the path of a CSV, TSV, gzip, xlsx or Parquet file. Our own format needs
        the columns `underlying` and `quantity`, and `type` with that type's terms for anything but
        stock. In a broker's file, listed options count contracts and quotes become marks.
    decimal : {"point", "comma"}, optional
        Settles a number such as 1,234 where nothing else in the file does.
    date_order : {"day-first", "month-first", "year-first"}, optional
        Settles a date such as 03/04/2024 where nothing else in the file does.
    sheet
        The sheet's name, for a workbook in which several hold positions.
    skip_unsupported
        Leave out holdings that cannot be valued, with a warning, in place of an error.

    Raises
    ------
    InputError
        Once, with the row, column and cure of every problem.

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"Ticker": ["ACME"], "Type": ["European put"], "Qty": ["(200)"],
    ...                      "Strike": ["$95.00"], "Maturity": ["6M"], "IV": ["25%"]})
    >>> (put,) = read_positions(book)
    >>> put.right, put.quantity, put.strike, put.maturity, put.vol
    ('put', -200.0, 95.0, 0.5, 0.25)
    """
    reading = examine(source, Options(decimal, date_order, sheet), skip_unsupported)
    if reading.unsupported and not skip_unsupported:
        raise reading.refusal()
    return reading.positions


def examine(source: Source, options: Options, skip_unsupported: bool) -> Reading:
    """The whole reading. Whether its unsupported rows stop the run is left to the caller."""
    with kept_doubts() as doubts:
        grids = read_grids(source, options.sheet, MAX_POSITIONS)
        grid, layout = only_sheet(
            source, grids, lambda g: find_layout(g, len(grids) == 1), _EXPECTED
        )
        if isinstance(layout, int):
            reading = read_own(table_below(grid, layout, options, MAX_POSITIONS), skip_unsupported)
        else:
            reading = read_statement(grid, layout, options)
            if len(grids) > 1:
                reading.note("the workbook's other sheets have no holdings, and were not read")
        reading.issue_doubts()
        _check_count(reading, skip_unsupported)
        if reading.unsupported and skip_unsupported:
            names = [f"{each.symbol} (row {each.row})" for each in reading.unsupported]
            values = [each.value for each in reading.unsupported]
            doubt(left_out(names, values, map(quoted_value, reading.positions)))
    if names := list(dict.fromkeys(reading.without_ticker)):
        reading.note(
            f"the file has no ticker for {listed(names, 5)}; "
            f"name each one's with --proxy, as in --proxy {names[0]}=TICKER"
        )
    held = {name for each in reading.positions if reading.spots for name in underlyings(each)}
    reading.spots = {name: spot for name, spot in reading.spots.items() if name in held}
    reading.warnings = doubts
    statement = Statement(
        reading.name, reading.as_of, reading.spots, tuple(reading.notes), tuple(doubts)
    )
    for position in reading.positions:
        # Set afterwards, as the statement is complete only once every position is built.
        object.__setattr__(position, "_statement", statement)
    return reading


def _check_count(reading: Reading, skip_unsupported: bool) -> None:
    if len(reading.positions) > MAX_POSITIONS:
        raise InputError(f"{reading.name} has more than {MAX_POSITIONS:,} rows, which is the limit")
    if not reading.positions and not reading.unsupported:
        raise InputError(f"{reading.name} has column names but no positions below them")
    if not reading.positions and skip_unsupported:
        first = reading.unsupported[0]
        raise InputError(
            f"{reading.name} has no position that can be valued; "
            f"in row {first.row}, {first.symbol} {first.why}"
        )
