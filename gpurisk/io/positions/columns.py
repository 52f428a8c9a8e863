"""A positions table's header: where it is, what it names, and what it leaves unread."""

import re

from gpurisk.errors import InputError
from gpurisk.io.brokers.vocabulary import role_of
from gpurisk.io.positions.terms import COLUMNS, REMARKS
from gpurisk.io.tables.cells import is_blank, keyword, words
from gpurisk.io.tables.furniture import is_total
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.headers import field_of, match_columns, row_with_most
from gpurisk.io.tables.messages import closest, doubt
from gpurisk.io.tables.numbers import CURRENCY
from gpurisk.io.tables.table import Table
from gpurisk.text import listed

_ALWAYS = ("underlying", "quantity")


def header_row(grid: Grid) -> int | None:
    def fields(row: int) -> set[str | None]:
        return {field_of(cell, COLUMNS) for cell in grid.head[row]} - {None}

    best = row_with_most(grid, lambda name: field_of(name, COLUMNS))
    if best is None:
        return None
    # The first of two tables, so that the second is reported instead of the first being lost.
    for row in range(0 if grid.header_rows else best):
        if fields(row).issuperset(_ALWAYS):
            return row
    return best if len(fields(best)) > 2 or "quantity" in fields(best) else None


def find_columns(table: Table) -> tuple[dict[str, int], dict[str, str]]:
    """Each field's column, and for a field without one the name that may be it, misspelt."""
    columns = match_columns(table.name, table.header, COLUMNS)
    free = [spelling for spelling, field in COLUMNS.items() if field not in columns]
    misspelt, unknown, doubts = {}, [], []
    for column, name in enumerate(table.header):
        if column in columns.values() or all(map(is_blank, table.cells(column))):
            continue
        # A first column with no name is the row count that pandas and R write.
        if field_of(name, REMARKS) or (column == 0 and keyword(name) in ("", "unnamed0")):
            continue
        if not field_of(name, COLUMNS) and (match := _misspelling_of(name, free)):
            misspelt[COLUMNS[match]] = name
            meant = COLUMNS[match].replace("maturity", "maturity, which is in years")
            doubts.append(f"column {name!r} was not read; did you mean {meant}?")
        else:
            unknown.append(table.column_name(column))
    types = set(map(keyword, table.cells(columns["type"]))) if "type" in columns else {""}
    for field in ("quantity",) if types <= {"cash", "bond", "bill"} else _ALWAYS:
        if field not in columns:
            cure = f"if {misspelt[field]!r} is it, rename it" if field in misspelt else "add one"
            names = listed([name for name in table.header if name], 30)
            raise InputError(f"{table.name} has no column {field}, only {names}; {cure}")
    if unknown:
        doubts.append(f"these columns were not read: {listed(unknown)}")
    quantities = [table.header[columns["quantity"]], *set(table.cells(columns["quantity"]))]
    if re.search(CURRENCY, "\n".join(map(str, quantities))):
        doubts.append("its quantities look like amounts of money, but were read as units")
    counted = keyword(quantities[0])
    if counted in ("contracts", "lots") and "multiplier" not in columns:
        doubts.append(f"it counts {counted} but has no multiplier column, so each is one unit")
    for text in doubts:
        doubt(f"{table.name}: {text}")
    return columns, misspelt


def _misspelling_of(name: str, spellings: list[str]) -> str | None:
    """Only a slip of a letter or two: Cost Price is no price, and FX Rate no rate."""
    stem, unit = keyword(name.partition("(")[0]), "(" in name
    if stem in spellings and (not unit or COLUMNS[stem] in ("maturity", "quantity")):
        return stem
    if role_of(name) or len(stem) < 4:
        return None
    alike = [each for each in spellings if each[0] == stem[0] and abs(len(each) - len(stem)) < 2]
    swapped = (each for each in alike if sorted(each) == sorted(stem) and each != stem)
    return next(swapped, None) or (None if unit else closest(stem, alike, 0.88))


def has_values(names: list[str]) -> bool:
    return any(role[0] == "value" for role in map(role_of, names) if role)


def tag_columns(table: Table) -> dict[str, int]:
    names = enumerate(table.header)
    return {" ".join(words(name)): column for column, name in names if field_of(name, REMARKS)}


def drop_totals(table: Table, columns: dict[str, int]) -> None:
    """Total is also a company, so as an underlying it must be in the last row and have no type."""
    names = table.cells(columns["underlying"]) if "underlying" in columns else []
    totals = [row for row, name in enumerate(names) if name == ""]
    if "type" in columns and table.row(-1)[columns["type"]] == "":
        totals.append(len(table) - 1)
    table.drop([row for row in totals if any(map(is_total, table.row(row)))])
