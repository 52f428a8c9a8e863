"""Column names: where they are, and which field each means."""

import re
from collections.abc import Callable, Mapping, Sequence

from gpurisk.errors import InputError
from gpurisk.io.tables.cells import Cell, as_text, keyword
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.numbers import CURRENCY, is_number

# Units that leave a number as it is, but for the percent sign, which its reader must heed.
# "maturity (days)" and "quantity (000s)" stay unknown names.
_UNIT = rf"(?:in )?(?:{CURRENCY}|%|pct|percent|y|yrs?|years?|shares|units|[dmy]+[-/.][-/.dmy]+)"
_TRAILING_UNIT = re.compile(rf"\s*[(\[]\s*{_UNIT}\s*[)\]]$|[ _]{_UNIT}$|%$", re.IGNORECASE)
_PERCENT = re.compile(r"%|(?<![a-z])(pct|percent)(?![a-z])", re.IGNORECASE)


def spellings(synonyms: Mapping[str, str]) -> dict[str, str]:
    """Field by keyword, from each field's other names, which commas separate."""
    return {
        keyword(name): field
        for field, others in synonyms.items()
        for name in [field, *others.split(",")]
        if name
    }


def field_of(name: Cell, fields: Mapping[str, str]) -> str | None:
    text = as_text(name)
    return fields.get(keyword(text)) or fields.get(keyword(without_unit(text)))


def without_unit(name: str) -> str:
    return _TRAILING_UNIT.sub("", name)


def says_percent(name: str) -> bool:
    return bool(_PERCENT.search(name))


def match_columns(file: str, header: Sequence[str], fields: Mapping[str, str]) -> dict[str, int]:
    """Each field's column. Its own name wins over a synonym; any other tie is an error."""
    candidates: dict[str, list[int]] = {}
    for column, name in enumerate(header):
        if field := field_of(name, fields):
            candidates.setdefault(field, []).append(column)
    for field, columns in candidates.items():
        own = [column for column in columns if field_of(header[column], {keyword(field): field})]
        candidates[field] = columns = own or columns
        if len(columns) > 1:
            names = " and ".join(repr(header[column]) for column in columns)
            raise InputError(
                f"{file}: the columns {names} could each be {field}; "
                f"name the right one {field}, and rename or remove the rest"
            )
    return {field: columns[0] for field, columns in candidates.items()}


def row_with_most(grid: Grid, known: Callable[[str], object]) -> int | None:
    """The first of the rows near the top with the most known names. `known` gives their meaning."""
    rows = [grid.header_rows - 1] if grid.header_rows else range(len(grid.head))
    best, most = None, 0
    for at in rows:
        count = len({known(as_text(cell)) for cell in grid.head[at] if cell != ""} - {None, False})
        if count > most:
            best, most = at, count
    return best


def row_above_numbers(grid: Grid) -> int | None:
    """For names not known in advance: the full row of text above the first numbers."""
    if grid.header_rows:
        return grid.header_rows - 1
    usual = sorted(map(filled, grid.head))[len(grid.head) // 2]
    for at, row in enumerate(grid.head):
        if any(map(is_number, row)):
            if filled(row) >= max(usual, 3):
                return None
            continue
        below = [each for each in grid.head[at + 1 : at + 3] if not is_units_row(each)][:1]
        wide = filled(row) >= max(usual - 1, min(usual, 2))
        if wide and below and any(map(is_number, below[0])) and not any(map(readings, row)):
            return at
    return None


def filled(row: Sequence[Cell]) -> int:
    return sum(cell != "" for cell in row)


def is_units_row(row: Sequence[Cell]) -> bool:
    texts = [text for text in map(as_text, row) if text]
    return all(
        not is_number(text) and re.fullmatch(rf"\(.*\)|\[.*\]|-|date|text|{_UNIT}", text)
        for text in texts
    )


def without_currency(name: str) -> str:
    return re.sub(rf"\s*[(\[]{CURRENCY}[)\]]$", "", name)
