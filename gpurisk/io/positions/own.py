"""Positions from a table: one row each, with the columns that its type needs."""

import dataclasses
import datetime
from collections import Counter
from typing import Any

from gpurisk.contracts.instruments import TYPES
from gpurisk.contracts.position import Position
from gpurisk.errors import FieldError, InputError
from gpurisk.io.positions.cells import BAD, LEVELS, Percentage, parsed_rows
from gpurisk.io.positions.columns import drop_totals, find_columns, header_row
from gpurisk.io.positions.terms import Kind
from gpurisk.io.tables.messages import doubt, rows_named
from gpurisk.io.tables.sources import Source
from gpurisk.io.tables.table import Table, read_table
from gpurisk.limits import MAX_POSITIONS
from gpurisk.text import listed

_FIELDS = {name: {f.name for f in dataclasses.fields(kind)} for name, kind in TYPES.items()}
_NEEDED = {
    name: [
        "quantity",
        *(f.name for f in dataclasses.fields(kind) if f.default is f.default_factory),
    ]
    for name, kind in TYPES.items()
}
_ASSUMED_EUROPEAN = (
    "options of no stated exercise style were read as European; "
    "to say so, write european under type"
)


def read_positions(
    source: Source,
    *,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    skip_unsupported: bool = False,
) -> list[Position]:
    """Read a book, one position a row.

    Parameters
    ----------
    source
        A DataFrame, or the path of a CSV, TSV, gzip, xlsx or Parquet file. It needs the columns
        `underlying` and `quantity`, and `type` with that type's terms for anything but stock.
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
    table = read_table(
        source,
        find_header=header_row,
        expected="a row of column names such as type, underlying, quantity",
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
        max_rows=MAX_POSITIONS,
    )
    columns, misspelt = find_columns(table)
    drop_totals(table, columns)
    rows = parsed_rows(table, columns)
    if "side" in columns:
        _apply_sides(table, columns, rows)
    positions = []
    doubts: dict[str, list[object]] = {}
    for row, values in enumerate(rows):
        problems: list[FieldError] = []
        remarks: list[str] = []
        try:
            name = _type_name(values, "type" in columns, remarks)
            if name and _fit_terms(name, values, problems, remarks):
                positions.append(TYPES[name](**values, _origin=table.where(row)))
        except FieldError as error:
            problems.append(error)
        for problem in problems:
            near = misspelt.get(problem.field)
            hint = f", or if column {near!r} is it, rename that" if near else ""
            table.complain(row, columns.get(problem.field, problem.field), problem.problem + hint)
        for remark in remarks:
            doubts.setdefault(remark, []).append(table.label(row))
    table.raise_problems()
    if not positions:
        raise InputError(f"{table.name} has column names but no positions below them")
    for remark, labels in doubts.items():
        doubt(f"{table.name}, {rows_named(labels)}: {remark}")
    _check_ids(table.name, [position.id for position in positions if position.id])
    return positions


def _apply_sides(table: Table, columns: dict[str, int], rows: list[dict[str, Any]]) -> None:
    """Either the side carries the sign, or the quantities do and the side agrees with them."""
    sized = [(row, v) for row, v in enumerate(rows) if isinstance(v.get("quantity"), float)]
    signed = any(values["quantity"] < 0 for _, values in sized)
    sided = any("side" in values for values in rows)
    for row, values in sized:
        side, quantity = values.get("side"), values["quantity"]
        if side is None and sided and not signed:
            table.complain(row, columns["side"], "is empty; write long or short")
        elif side == "short" and not signed:
            values["quantity"] = -quantity
        elif (side == "short" and quantity > 0) or (side == "long" and quantity < 0):
            table.complain(
                row,
                columns["side"],
                f"is {side}, against the sign of the quantity; "
                "give signs that agree with the sides, or no signs at all",
            )
    for values in rows:
        values.pop("side", None)


def _type_name(values: dict[str, Any], has_column: bool, remarks: list[str]) -> str | None:
    """The key in TYPES, with any terms in the type's phrase moved into `values`."""
    kind = values.pop("type", None)
    if kind is BAD or values.get("exercise") is BAD:
        return None
    if kind is None:
        if has_column:
            raise FieldError("type", f"is empty; write one of {', '.join(TYPES)}")
        is_option = values.get("right") or values.get("strike")
        kind = Kind(None if is_option else "stock", {})
    for field, value in kind.terms.items():
        if values.setdefault(field, value) not in (value, BAD):
            raise FieldError(field, f"is {values[field]}, but the type says {value}; correct one")
    exercise = values.pop("exercise", None)
    if kind.name in ("stock", "forward"):
        if exercise:
            remarks.append(f"exercise does not apply to type {kind.name} and was not used")
    elif exercise == "bermudan" or (exercise == "american" and kind.name):
        raise FieldError(
            "type",
            f"is {exercise.title()}, and early exercise is not supported; "
            "use european exercise if the premium for it can be ignored",
        )
    if not kind.name and not exercise:
        remarks.append(_ASSUMED_EUROPEAN)
    return str(kind.name or exercise or "european")


def _fit_terms(
    name: str, values: dict[str, Any], problems: list[FieldError], remarks: list[str]
) -> bool:
    """Leave in `values` the arguments of the type, and say whether it can be built from them."""
    if isinstance(values.get("maturity"), datetime.date):
        date = values.pop("maturity")
        if values.setdefault("expiry", date) != date:
            problems.append(FieldError("maturity", "and expiry are different dates; keep one"))
    for field in [field for field in values if field not in _FIELDS[name]]:
        value = values.pop(field)
        # Exports fill unused cells with 0, and an asset's vol is often repeated on all its rows.
        if field == "vol" or not value:
            remarks.append(f"{field} does not apply to type {name} and was not used")
        elif value is not BAD:
            cure = "empty the cell, or correct the type"
            problems.append(FieldError(field, f"does not apply to type {name}; {cure}"))
    for field in _NEEDED[name]:
        if field not in values:
            problems.append(FieldError(field, f"is needed for type {name}; fill it in"))
    if values.get("vol") == 0:
        remarks.append("vol is 0, which was used; an empty cell would take the asset's")
    for field in LEVELS:
        if isinstance(values.get(field), Percentage):
            values[field] = float(values[field])
            if name != "autocallable":
                cure = "write the amount, as only an autocallable has relative levels"
                problems.append(FieldError(field, f"is a percentage; {cure}"))
    return not problems and BAD not in values.values()


def _check_ids(name: str, ids: list[str]) -> None:
    if repeated := [text for text, count in Counter(ids).items() if count > 1]:
        doubt(f"{name} repeats the id {listed(repeated)}; every row was counted")
    marked = [text for text in ids if text.startswith("#")]
    if 0 < len(marked) < len(ids):
        doubt(f"{name}: {listed(marked)} was read as a position; a comment starts with '# '")
