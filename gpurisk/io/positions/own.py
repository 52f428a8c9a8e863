"""Positions in gpurisk's own format: one row each, with the columns that its type needs."""

import dataclasses
import datetime
from collections import Counter
from typing import Any

from gpurisk.contracts.families import TYPES
from gpurisk.errors import FieldError
from gpurisk.io.positions.cells import BAD, LEVELS, Percentage, parsed_rows
from gpurisk.io.positions.columns import drop_totals, find_columns, has_values, tag_columns
from gpurisk.io.positions.terms import Kind
from gpurisk.io.reading import Reading, Skipped, Unsupported
from gpurisk.io.symbols.options import option_terms
from gpurisk.io.tables.messages import doubt
from gpurisk.io.tables.numbers import CURRENCY_CODE
from gpurisk.io.tables.table import Table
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
_ASSUMED_UNITS = (
    "there is no multiplier column, so each of the quantity is one unit and not a contract; "
    "add the column, with 100 for listed options"
)


def read_own(table: Table, skip_unsupported: bool) -> Reading:
    columns, misspelt = find_columns(table)
    tagged = tag_columns(table)
    reading = _accounted(table, columns, tagged)
    rows = parsed_rows(table, columns)
    for tag, column in tagged.items():
        for values, text in zip(rows, table.texts(column), strict=True):
            if text:
                values.setdefault("tags", {})[tag] = text
    if "side" in columns:
        _apply_sides(table, columns, rows)
    valued = has_values(table.header)
    for row, values in enumerate(rows):
        problems: list[FieldError] = []
        remarks: list[str] = []
        try:
            name = _type_name(values, "type" in columns, remarks)
            if name and _fit_terms(name, values, problems, remarks):
                reading.positions.append(TYPES[name](**values, _origin=table.where(row)))
                reading.rows.append(table.label(row))
                listed_like = _ASSUMED_EUROPEAN in remarks or (valued and name != "bond")
                if listed_like and "expiry" in values and "multiplier" not in columns:
                    remarks.append(_ASSUMED_UNITS)
        except FieldError as error:
            if skip_unsupported and "is not supported" in error.problem:
                symbol = values.get("id") or "|".join(values.get("underlying", ["a bond"]))
                reading.unsupported.append(Unsupported(table.label(row), symbol, str(error), None))
                continue
            problems.append(error)
        for problem in problems:
            near = misspelt.get(problem.field)
            hint = f", or if column {near!r} is it, rename that" if near else ""
            table.complain(row, columns.get(problem.field, problem.field), problem.problem + hint)
        for remark in remarks:
            reading.doubt(table.label(row), remark)
    table.raise_problems()
    _check_ids(table.name, [position.id for position in reading.positions if position.id])
    return reading


def _accounted(table: Table, columns: dict[str, int], tagged: dict[str, int]) -> Reading:
    """With the roles of the columns, and the rows that are no positions, which are dropped."""
    reading, labels = Reading(table.name, "gpurisk"), table.grid.labels
    roles = {at: name for name, at in columns.items()}
    roles |= {at: f"tag {tag}" for tag, at in tagged.items()}
    reading.columns[labels[table.header_row]] = {
        name: roles.get(at) for at, name in enumerate(table.header) if name
    }
    others = set(table.left_out())
    drop_totals(table, columns)
    for at in table.left_out():
        why = "a total" if at not in others else "a title or a remark"
        reading.skipped.append(
            Skipped(labels[at], "column names" if at == table.header_row else why)
        )
    return reading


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
    if kind.name in ("stock", "cash", "bond", "forward", "future"):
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
    names = values.get("underlying")
    if name in ("cash", "bond") and isinstance(names, tuple):
        # They have no underlying, so what stands there is a label.
        values.setdefault("id", "|".join(values.pop("underlying")))
        if CURRENCY_CODE.fullmatch(names[0]):
            values.setdefault("currency", names[0])
    elif name == "stock" and isinstance(names, tuple) and option_terms(names[0]):
        cure = "write the option's type and terms in their columns"
        problems.append(FieldError("underlying", f"is an option's symbol, not a stock's; {cure}"))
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
