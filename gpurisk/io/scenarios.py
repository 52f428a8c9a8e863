"""Tables of numbers: a user's scenarios, and points at which to predict."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpurisk.errors import InputError
from gpurisk.io.tables.cells import as_text, is_blank, keyword
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.furniture import is_total
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.headers import field_of, row_above_numbers, row_with_most
from gpurisk.io.tables.messages import CellError, closest, doubt
from gpurisk.io.tables.numbers import is_number
from gpurisk.io.tables.sources import Source
from gpurisk.io.tables.table import Table, read_table
from gpurisk.market.names import common_name
from gpurisk.text import listed

if TYPE_CHECKING:
    import pandas as pd

_LABELS = {"", "unnamed0", "index", "id", "label", "name", "scenario", "scenarioid", "date"}
_WEIGHTS = {"weight", "weights", "probability", "prob", "likelihood"}


def read_numbers(
    source: Source,
    columns: Sequence[str] | None = None,
    *,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    """The named `columns` in that order, or else all but a column of labels. No cell may be blank.

    A column of labels or dates becomes the index.
    """
    table, chosen = _open(source, columns, decimal, date_order, sheet, {})
    return _frame(table, chosen, percent=True)


def read_scenarios(
    source: Source,
    assets: Sequence[str],
    *,
    leaders: Mapping[str, str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    """Spots at the horizon: one row a scenario, and one column for each of `assets`, in that order.

    A column of labels or dates becomes the index. Columns for other assets are passed over. An
    asset in `leaders` that has no column of its own gives way to the one that it follows.
    """
    table, chosen = _open(source, assets, decimal, date_order, sheet, leaders or {})
    cure = (
        "a scenario is each asset's spot at the horizon, such as 98.5 for a fall of 1.5% from 100"
    )
    for column in chosen.values():
        if all("%" in as_text(cell) for cell in table.cells(column)[:20]):
            raise InputError(f"{table.name}, column {table.header[column]}: holds returns; {cure}")
    frame = _frame(table, chosen, percent=False)
    for column, spots in zip(chosen.values(), frame.to_numpy().T, strict=True):
        bad = np.flatnonzero(spots <= 0)
        if (spots < 0).any() and (len(bad) > max(1, len(spots) / 5) or abs(spots).max() < 1):
            raise InputError(
                f"{table.name}, column {table.header[column]}: looks like returns or changes, "
                f"with {len(bad):,} of {len(spots):,} at or below 0; {cure}"
            )
        for row in bad.tolist():
            table.complain(row, column, "must be above 0, as it is the spot at the horizon")
    table.raise_problems()
    if len(chosen) > 1 and (abs(frame.median() - 1) < 0.02).all():
        doubt(f"{table.name} has every asset near 1, like ratios to today's spot; {cure}")
    for column, name in enumerate(table.header):
        if keyword(name) in _WEIGHTS and column not in chosen.values():
            doubt(f"{table.name}: column {name!r} was not read; scenarios are equally likely")
    return frame


def _open(
    source: Source,
    names: Sequence[str] | None,
    decimal: str | None,
    date_order: str | None,
    sheet: str | None,
    leaders: Mapping[str, str],
) -> tuple[Table, dict[str, int]]:
    keys = {keyword(name): name for name in [*(names or ()), *leaders.values()]}

    def find_header(grid: Grid) -> int | None:
        above = row_above_numbers(grid)
        named = row_with_most(grid, lambda name: field_of(name, keys)) if keys else None
        if above is not None and any(field_of(cell, keys) for cell in grid.head[above]):
            return above
        # The wrong names are worth a message of their own, but do not choose among sheets.
        return above if named is None and not (keys and ", sheet " in grid.name) else named

    table = read_table(
        source,
        find_header=find_header,
        expected=f"a row of column names ({listed(list(names or ['any']))}) above rows of numbers",
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
    )
    if len(table) > 1 and any(map(is_total, table.row(-1))):
        table.drop([len(table) - 1])
    if names is None:
        names = [name for at, name in enumerate(table.header) if not _is_label(table, at)]
        if not names:
            raise InputError(f"{table.name} has no column of numbers")
    given = set(map(common_name, table.header))
    names = [name if common_name(name) in given else leaders.get(name, name) for name in names]
    return table, _columns(table, list(dict.fromkeys(names)))


def _columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    exact: dict[str, list[int]] = {}
    for column, header in enumerate(table.header):
        exact.setdefault(header, []).append(column)
    # A looser match, on case, punctuation or a currency, must not take another name's column.
    spare = [at for at, header in enumerate(table.header) if header and header not in names]
    chosen, missing = {}, []
    for name in names:
        found = exact.get(as_text(name)) or [
            at
            for at in spare
            if field_of(table.header[at], {keyword(name): name})
            or common_name(table.header[at]) == common_name(name)
        ]
        if len(found) > 1:
            raise InputError(f"{table.name} has {len(found)} columns for {name}; keep one")
        if found:
            chosen[name] = found[0]
            spare = [at for at in spare if at != found[0]]
        else:
            missing.append(name)
    if missing:
        near = closest(missing[0], [table.header[at] for at in spare])
        cure = f"if {near!r} is {missing[0]}, rename it" if near else "add one for each"
        raise InputError(
            f"{table.name} has no column for {listed(missing)}, "
            f"only {listed([name for name in table.header if name])}; {cure}"
        )
    return chosen


def _is_label(table: Table, column: int) -> bool:
    if keyword(table.header[column]) in _LABELS:
        return True
    cells = [cell for cell in table.cells(column)[:100] if not is_blank(cell)]
    return bool(cells) and not any(map(is_number, cells))


def _frame(table: Table, chosen: dict[str, int], percent: bool) -> "pd.DataFrame":
    import pandas as pd

    columns = list(chosen.values())
    values = table.numbers(columns, percent=percent)
    for row, at in np.argwhere(np.isnan(values)):
        table.complain(row, columns[at], "is empty; every row needs a number here")
    table.raise_problems()
    return pd.DataFrame(values, _index(table, columns), list(chosen))


def _index(table: Table, used: list[int]) -> Any:
    import pandas as pd

    labels = [
        column
        for column in range(len(table.header))
        if column not in used and _is_label(table, column) and any(table.texts(column))
    ]
    if not labels:
        return [table.label(row) for row in range(len(table))] if table.grid.header_rows else None
    column = next((column for column in labels if table.header[column]), labels[0])
    name, cells = table.header[column] or None, table.cells(column)
    if all(readings(cell, counts=keyword(name) == "date") for cell in cells):
        try:
            return pd.DatetimeIndex(list(map(table.date_reader([column]), cells)), name=name)
        except (InputError, CellError):
            pass  # A label changes no figure, so one that could be either date stays text.
    return pd.Index(table.texts(column), name=name)
