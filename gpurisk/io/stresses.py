"""Generalised scenarios for a book: one row each, with a column for each thing that it sets."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpurisk.errors import FieldError
from gpurisk.io.tables.cells import as_text, keyword
from gpurisk.io.tables.headers import spellings
from gpurisk.io.tables.messages import CellError, one_error, shown, suggestion
from gpurisk.io.tables.sources import Source
from gpurisk.io.tables.table import Table, read_table
from gpurisk.market.assets import Market
from gpurisk.market.names import common_name
from gpurisk.scenarios.stressed_market import KINDS, Override, Stress, Stresser

_FIELDS = spellings(
    dict.fromkeys(KINDS, "")
    | {
        "name": "scenario, stress, id, label",
        "note": "notes, comment, comments, description",
        "vol": "volatility",
        "vol_factor": "volatility factor",
        "correlation": "corr",
    }
)
# These mean nothing for all assets at once.
_ONE_ASSET = ("spot", "quantile_low", "quantile_high")

# What a column sets, and for which assets.
Meaning = tuple[str, tuple[str, ...]]


def read_stresses(
    source: Source,
    assets: Sequence[str] | Market,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
) -> list[Stress]:
    """Stresses on the named `assets`, from a file or a DataFrame. An empty cell changes nothing.

    Columns are named like ``vol:ACME`` or ``correlation:ACME|BIRCH``. Given the market itself, the
    one error for all bad rows also lists those that do not fit it.
    """
    table = read_table(
        source,
        lambda header: _field(header) and header,
        expected="a row of column names such as name, vol:ASSET and spot_factor:ASSET",
        decimal=decimal,
        sheet=sheet,
    )
    meanings = _meanings(table, list(assets.assets if isinstance(assets, Market) else assets))
    name_column = _name_column(table)
    names = _names(table, name_column)
    columns, values = list(meanings), table.numbers(list(meanings))
    stresser, stresses = Stresser(assets) if isinstance(assets, Market) else None, []
    for row, name in enumerate(names):
        overrides = []
        for at in np.flatnonzero(~np.isnan(values[row])):
            try:
                overrides.append(_override(table, row, columns[at], meanings, values[row, at]))
            except FieldError as error:
                table.complain(row, error.field, error.problem)
        stresses.append(Stress(name, tuple(overrides), table.where(row)))
        try:
            if stresser is not None:
                stresser(stresses[-1])
        except FieldError as error:
            table.complain(row, error.field, error.problem)
    table.raise_problems()
    return [*stresses, *_closing_rows(table, name_column)]


def _field(header: str) -> str | None:
    return _FIELDS.get(keyword(header.partition(":")[0]))


def _meanings(table: Table, assets: list[str]) -> dict[int, Meaning]:
    """A column that is not understood is refused, since passing over a stress hides risk."""
    meanings: dict[Meaning, int] = {}
    problems = []
    for column, header in enumerate(table.header):
        field = _field(header)
        if field in ("name", "note") or (
            _is_unnamed(header) and (column == 0 or not any(table.texts(column)))
        ):
            continue
        try:
            if field is None:
                raise CellError(f"is not known; {suggestion(header.partition(':')[0], KINDS)}")
            meaning = field, _assets_of(field, header.partition(":")[2].strip(), assets)
            if (first := meanings.setdefault(meaning, column)) != column:
                raise CellError(f"repeats column {table.header[first]}; keep one of them")
        except CellError as error:
            problems.append(f"column {shown(table.column_name(column))}: {error}")
    if not meanings and not problems:
        problems.append(f"no column sets anything; add one such as spot_factor:{assets[0]}")
    if problems:
        raise one_error(table.name, problems)
    return {column: meaning for meaning, column in meanings.items()}


def _is_unnamed(header: str) -> bool:
    return keyword(header) in ("", "unnamed0")


def _assets_of(field: str, text: str, assets: list[str]) -> tuple[str, ...]:
    if not text and field not in _ONE_ASSET:
        return ()
    if not text and len(assets) > 1:
        raise CellError(f"must name its asset, as in {field}:{assets[0]}")
    if field != "correlation":
        return (_asset(text, assets) if text else assets[0],)
    pair = {_asset(name.strip(), assets) for name in text.split("|")} if "|" in text else set()
    if len(pair) != 2:
        raise CellError("must name two different assets, as in correlation:A|B")
    return tuple(sorted(pair))


def _asset(name: str, assets: list[str]) -> str:
    found = [name] if name in assets else [a for a in assets if common_name(a) == common_name(name)]
    if len(found) != 1:
        raise CellError(f"{shown(name)} is not in the market; {suggestion(name, assets)}")
    return found[0]


def _override(
    table: Table, row: int, column: int, meanings: dict[int, Meaning], value: float
) -> Override:
    (kind, assets), header = meanings[column], table.column_name(column)
    if kind == "spot" and "%" in as_text(table.row(row)[column]):
        raise FieldError(header, "is a price, not a percentage; use spot_factor for a move")
    return Override(kind, assets, KINDS[kind](header, float(value)), header)


def _name_column(table: Table) -> int | None:
    named = (column for column, header in enumerate(table.header) if _field(header) == "name")
    return next(named, 0 if _is_unnamed(table.header[0]) else None)


def _names(table: Table, column: int | None) -> list[str]:
    texts = [""] * len(table) if column is None else table.texts(column)
    rows: dict[str, int] = {}
    for row, text in enumerate(texts):
        if text and (first := rows.setdefault(text, row)) != row:
            problem = f"{shown(text)} already names row {table.label(first)}; rename one of them"
            table.complain(row, column, problem)
    return [text or f"row {table.label(row)}" for row, text in enumerate(texts)]


def _closing_rows(table: Table, name_column: int | None) -> Iterator[Stress]:
    """A last row with only a name is the unstressed market, though it looks like a remark."""
    grid = table.grid
    if name_column is None or grid.header_rows:
        return
    for at in range(list(grid.labels).index(table.label(len(table) - 1)) + 1, len(grid)):
        texts = [as_text(cell) for cell in grid.row(at)]
        name = texts.pop(name_column)
        is_row = grid.widths[at] > 1 if grid.widths else ":" not in name
        if is_row and name[:1].isalnum() and not any(texts):
            yield Stress(name, (), f"{table.name}, row {grid.labels[at]}")
