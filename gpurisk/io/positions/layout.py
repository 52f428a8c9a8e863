"""Whether a file is in gpurisk's own format or is a broker's, by what only one of them has."""

from gpurisk.contracts.families import TYPES
from gpurisk.io.brokers.sections import NAMING, Section, find_sections
from gpurisk.io.brokers.vocabulary import kind_of, says
from gpurisk.io.positions.columns import has_values, header_row
from gpurisk.io.positions.terms import COLUMNS, as_kind
from gpurisk.io.symbols.futures import future_terms
from gpurisk.io.symbols.listed import is_identifier
from gpurisk.io.symbols.options import option_terms
from gpurisk.io.tables.cells import as_text, is_blank, keyword
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.headers import field_of
from gpurisk.io.tables.messages import CellError

_BROKERS_TYPES = {None, "stock", "cash", "bond", "forward", "future"}
_EXOTIC_TERMS = {
    "barrier",
    "barrier_type",
    "fixings",
    "first_fixing",
    "fixing_dates",
    "average_so_far",
}


def find_layout(grid: Grid, alone: bool) -> int | list[Section] | None:
    """The header's row for our own format, the sections of a broker's file, or None.

    Only a sheet that is `alone` goes to a reader to be told what it lacks.
    """
    header = header_row(grid)
    names = [] if header is None else [as_text(cell) for cell in grid.head[header]]
    columns: dict[str, set[str]] = {}
    for column, name in enumerate(names):
        field = field_of(name, COLUMNS)
        if field in ("type", "maturity", "underlying") and header is not None:
            cells = set(grid.columns[column][header + 1 :])
            if field not in columns or keyword(name) == field:
                columns[field] = {as_text(cell) for cell in cells if not is_blank(cell)}
    if _only_ours(names, columns):
        return header
    sections = find_sections(grid)
    tables = [section for section in sections if section.has_holdings]
    fields = {field_of(name, COLUMNS) for name in names}
    our_names = {"underlying", "quantity"} <= set(map(keyword, names))
    if not tables:
        told = any(s.passed_over or {"value", "statement"} & set(s.roles) for s in sections)
        if told and not our_names:
            return sections if alone else None
        return header
    if {"underlying", "quantity", "strike", "vol"} <= fields and all(map(_is_model, tables)):
        return header
    if not {"underlying", "quantity"} <= fields or any(map(_only_brokers, tables)):
        return sections
    several = any(later.title or later.names != sections[1].names for later in sections[2:])
    return sections if not our_names and (several or _like_brokers(tables[0], columns)) else header


def _only_ours(names: list[str], columns: dict[str, set[str]]) -> bool:
    """A style or an exotic under type, years under maturity, or our own names throughout."""
    fields = {field_of(name, COLUMNS) for name in names}
    if not {"underlying", "quantity"} <= fields and {"type", "quantity"} - {*map(keyword, names)}:
        return False
    types = columns.get("type", set())
    ours = {"type", "underlying", "quantity"} <= set(map(keyword, names))
    if ours and types and types <= set(TYPES) and "symbol" not in map(keyword, names):
        return not any(map(option_terms, columns["underlying"])) or bool(types - _BROKERS_TYPES)
    if fields & _EXOTIC_TERMS or any(map(_is_our_type, types)):
        return not any(map(option_terms, columns.get("underlying", ())))
    years = columns.get("maturity", set())
    in_years = any(text[0] in "0123456789.," and not readings(text) for text in years)
    return in_years and (ours or "strike" in fields or not has_values(names))


def _is_our_type(text: str) -> bool:
    try:
        kind = as_kind(text)
    except CellError:
        return False
    return kind.name not in _BROKERS_TYPES or "exercise" in kind.terms


def _only_brokers(table: Section) -> bool:
    """Values, lots, or the symbols of options, futures and bills."""
    return bool({"value", "detail"} & set(table.roles)) or _has_symbols_or_lots(table)


def _is_model(table: Section) -> bool:
    """Options by their terms and volatility, with nothing to show that they count contracts."""
    counted = keyword(table.names[table.roles["quantity"][0]])
    shown = (
        counted == "contracts" or {"price", "value"} <= set(table.roles) or "detail" in table.roles
    )
    return not (shown or _has_symbols_or_lots(table))


def _has_symbols_or_lots(table: Section) -> bool:
    roles = ["symbol", "underlying"]
    # Beside the terms in columns of their own, a description is only a label.
    roles += [] if "strike" in table.roles else ["description", "identifier"]
    texts = (t for role in roles for at in table.roles.get(role, ()) for t in table.texts(at))
    if any(map(_is_contract, texts)):
        return True
    first = next(table.roles[role][0] for role in NAMING if role in table.roles)
    return any(readings(text, counts=False) for text in table.texts(first))


def _is_contract(text: str) -> bool:
    """Not GC=F, which names a history of prices."""
    future = future_terms(text)
    is_bill = is_identifier(text) and says("bill", text)
    return bool(
        option_terms(text)
        or is_bill
        or (future and future.certain and (future.month or "/" in text))
    )


def _like_brokers(table: Section, columns: dict[str, set[str]]) -> bool:
    """Costs, gains or contracts where no multiplier is stated, or a type that only brokers use."""
    counted = keyword(table.names[table.roles["quantity"][0]])
    if "multiplier" not in table.roles and (
        {"statement", "spot", "short_quantity"} & set(table.roles)
        or (counted == "contracts" and "strike" in table.roles)
        or "future" in map(kind_of, columns.get("type", ()))
    ):
        return True
    for text in columns.get("type", ()):
        try:
            as_kind(text)
        except CellError:
            if kind_of(text):
                return True
    return False
