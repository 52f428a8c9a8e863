"""A positions table's columns as Python values, one dictionary a row."""

import math
import re
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

from gpurisk.io.positions.terms import KEYWORD_FIELDS, as_keyword, as_kind
from gpurisk.io.tables.cells import Cell, as_text, as_truth, is_blank, refuse_spreadsheet_error
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.headers import says_percent
from gpurisk.io.tables.messages import CellError, shown
from gpurisk.io.tables.numbers import as_number, is_number
from gpurisk.io.tables.table import Table

# In place of a cell whose problem has been noted.
BAD = object()
# Fractions for an autocallable, but amounts for the rest, where "95%" must not become 0.95.
LEVELS = frozenset({"strike", "barrier", "price", "mark"})
_FRACTIONS = {
    "vol", "rate", "coupon", "weights", "autocall_barrier", "coupon_barrier",
    "local_floor", "local_cap", "global_floor", "global_cap", "returns_so_far",
}  # fmt: skip
_LISTS = {"vol", "weights", "initial_spots"}
_SCHEDULES = {"fixing_dates"}
_DATED = {"maturity", "expiry", *_SCHEDULES}
_NOT_NUMBERS = {
    "id", "type", "underlying", "knocked", "expiry", "currency", *_SCHEDULES, *KEYWORD_FIELDS,
}  # fmt: skip
_TENOR = re.compile(
    r"([\d.,]+) ?(?:(y)(?:r|ear)?|(m)(?:o|th|onth)?|(w)(?:k|eek)?|(d)(?:ay)?)s?", re.I
)
_IN_A_YEAR = {"y": 1, "m": 12, "w": 52}


class Percentage(float):
    """A level that was written with a percent sign."""


def parsed_rows(table: Table, columns: dict[str, int]) -> list[dict[str, Any]]:
    """Blank cells are left out."""
    mark, list_mark, read_date, dated = _conventions(table, columns)
    readers: dict[str, Callable[[Cell], Any]] = {
        "id": lambda cell: as_text(cell) or None,
        "currency": lambda cell: as_text(cell) or None,
        "type": lambda cell: as_kind(as_text(cell)),
        "underlying": _names,
        "knocked": as_truth,
        "expiry": partial(_expiry, read_date),
        "maturity": lambda cell: read_date(cell) if cell in dated else _years(cell, mark),
    }
    readers |= dict.fromkeys(_SCHEDULES, partial(_schedule, read_date, dated))
    for field in KEYWORD_FIELDS:
        readers[field] = lambda cell, field=field: as_keyword(field, as_text(cell))  # type: ignore[misc]
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for field, column in columns.items():
        read = readers.get(field) or _number_reader(table, column, field, mark, list_mark)
        _fill(rows, table, column, field, read)
    return rows


def _conventions(
    table: Table, columns: dict[str, int]
) -> tuple[str, str, Callable[[Cell], Any], set[Cell]]:
    """The decimal marks of numbers and lists, a reader of dates, and the dates among years."""
    cells = {field: table.cells(columns[field]) for field in _DATED | _LISTS if field in columns}
    times = {p for f in _SCHEDULES for cell in cells.get(f, ()) for p in _parts(cell)}
    dated = {c for c in times.union(cells.get("maturity", ())) if readings(c, counts=False)}
    dates = dated.union(cells.get("expiry", ()))
    read_date = table.date_reader(
        [columns[field] for field in columns if field in _DATED],
        lambda cell: [part for part in _parts(cell) if part in dates],
    )
    # A spreadsheet keeps "0.5|0.5" as text, with the mark that it was typed with.
    lists = {c for f in _LISTS for c in cells.get(f, ()) if isinstance(c, str) and "|" in c}
    numeric = [column for field, column in columns.items() if field not in _NOT_NUMBERS]
    apart = dated | lists
    mark = list_mark = table.decimal_mark(numeric, (lambda c: c not in apart) if apart else None)
    if any(("," if mark == "." else ".") in text for text in lists):
        list_mark = table.decimal_mark(numeric, lists.__contains__)
    return mark, list_mark, read_date, dated


def _fill(
    rows: list[dict[str, Any]], table: Table, column: int, field: str, read: Callable[[Cell], Any]
) -> None:
    is_name = field in ("id", "underlying")
    seen: dict[str, Any] = {}
    for row, cell in enumerate(table.cells(column)):
        if cell == "":
            continue
        try:
            if isinstance(cell, str):
                if cell not in seen:
                    refuse_spreadsheet_error(cell)
                    seen[cell] = None if not is_name and is_blank(cell) else read(cell)
                value = seen[cell]
            elif (
                not isinstance(cell, tuple) or field in _LISTS | _SCHEDULES or field == "underlying"
            ):
                value = read(cell)
            else:
                raise CellError(f"must be one value, not {shown(cell)}")
        except CellError as error:
            table.complain(row, column, str(error))
            value = BAD
        if value is not None:
            rows[row][field] = value


def _parts(cell: Cell) -> list[Cell]:
    if isinstance(cell, str):
        return list(cell.split("|"))
    return list(cell) if isinstance(cell, tuple) else [cell]


def _names(cell: Cell) -> tuple[str, ...] | None:
    names = tuple(map(as_text, _parts(cell)))
    return names if any(names) else None


def _expiry(read_date: Callable[[Cell], Any], cell: Cell) -> Any:
    if is_number(cell) and not readings(cell):
        raise CellError(f"must be a date, not {shown(cell)}; years go in a column named maturity")
    return read_date(cell)


def _schedule(read_date: Callable[[Cell], Any], dated: set[Cell], cell: Cell) -> tuple[Any, ...]:
    """The bars part the times, so a comma in one can only be a decimal mark."""
    times = tuple(
        read_date(part) if part in dated else _years(part, "," if "," in str(part) else ".")
        for part in _parts(cell)
    )
    if None in times:
        raise CellError(f"is {shown(cell)}, with a gap; join dates or years by |")
    return times


def _years(cell: Cell, mark: str) -> float | None:
    tenor = _TENOR.fullmatch(as_text(cell))
    if not tenor:
        years = as_number(cell, mark, percent=False)
        return None if math.isnan(years) else years
    unit = next(filter(None, tenor.groups()[1:])).lower()
    if unit not in _IN_A_YEAR:
        raise CellError(
            f"is {shown(cell)}, which could be calendar or trading days; write years or a date"
        )
    return as_number(tenor[1], mark) / _IN_A_YEAR[unit]


def _number_reader(
    table: Table, column: int, field: str, mark: str, list_mark: str
) -> Callable[[Cell], Any]:
    percent = field in _FRACTIONS or field in LEVELS
    headed = says_percent(table.header[column])
    unclear = headed and _looks_like_fractions(table.cells(column), mark)

    def one(cell: Cell, mark: str) -> float:
        number = as_number(cell, mark, percent=percent)
        signed = isinstance(cell, str) and "%" in as_text(cell)
        if headed and not signed and number and not math.isnan(number):
            if unclear:
                raise CellError(
                    f"is {number:g} under a name that says percent; write {number:g}% if that is "
                    f"meant, or name the column {field} if it holds fractions"
                )
            number, signed = as_number(f"{number!r}%", ".", percent=percent), True
        return Percentage(number) if signed and field in LEVELS else number

    def read(cell: Cell) -> Any:
        if field == "fixings" and as_text(cell).lower() == "continuous":
            return None
        if table.grid.separator == "," and re.fullmatch(r"0\d\d(\.\d+)?", as_text(cell)):
            raise CellError(
                f"is {shown(cell)}, like the end of a number split at a comma; write 1,000 as 1000"
            )
        parts = _parts(cell) if field in _LISTS else [cell]
        numbers = [one(part, mark if len(parts) == 1 else list_mark) for part in parts]
        if len(numbers) == 1:
            return None if math.isnan(numbers[0]) else numbers[0]
        if any(map(math.isnan, numbers)):
            raise CellError(f"is {shown(cell)}, with a gap; give one number for each underlying")
        return tuple(numbers) or None

    return read


def _looks_like_fractions(cells: list[Cell], mark: str) -> bool:
    """A workbook keeps a cell that it shows as 25% as 0.25, whatever the column is called."""
    sizes = []
    for part in (part for cell in cells for part in _parts(cell) if "%" not in str(part)):
        try:
            sizes.append(abs(as_number(part, mark)))
        except CellError:
            continue
    return statistics.median([size for size in sizes if size > 0] or [0]) <= 1
