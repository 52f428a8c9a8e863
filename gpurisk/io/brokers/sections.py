"""A file as a run of tables, each with its title, the roles of its columns, and its rows."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from gpurisk.io.brokers.vocabulary import is_figure, kind_of, role_of, says, tag_of
from gpurisk.io.tables.cells import Cell, as_text, is_blank
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.numbers import CURRENCY_CODE

NAMING = ("symbol", "underlying", "description", "identifier")
TRANSACTION = "a transaction"
_UNNAMED = re.compile(r"Unnamed: \d+")
_SIDES = re.compile(r"(?i)long|short")


class Line(NamedTuple):
    """A row of the file: its place among those that are not blank, and the number a user sees."""

    at: int
    label: object
    cells: tuple[Cell, ...]

    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != "" and not is_blank(cell)]


@dataclass
class Section:
    """The lines above the first header are a section too, with no `header`."""

    header: Line | None = None
    title: str = ""
    lines: list[Line] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    # Each role's columns, best first.
    roles: dict[str, list[int]] = field(default_factory=dict)
    tags: dict[str, int] = field(default_factory=dict)
    # The column that says Header and Data, in files whose every row starts with its table's title.
    marker: int | None = None
    # Why a table is known not to list holdings.
    passed_over: str | None = None

    @property
    def has_holdings(self) -> bool:
        return _lists_holdings(self.roles) and not self.passed_over

    def texts(self, column: int) -> set[str]:
        """Of the lines with figures, as titles and remarks spill into any column."""
        lines = (line for line in self.lines if line.cells[column] != "")
        cells = {line.cells[column] for line in lines if any(map(is_figure, line.cells))}
        return {as_text(cell) for cell in cells if not is_blank(cell)}


def find_sections(grid: Grid) -> list[Section]:
    sections = [Section()]
    rows = zip(*(column[:] for column in grid.columns), strict=True)
    lines = [Line(at, *pair) for at, pair in enumerate(zip(grid.labels, rows, strict=True))]
    if grid.header_rows:  # pandas names the columns beside a title, too
        cells = tuple("" if _UNNAMED.fullmatch(name) else name for name in lines[0].cells)
        lines[0] = lines[0]._replace(cells=cells)
    for line in lines:
        if _is_header(line, lines):
            sections.append(_opened(line, sections[-1]))
        else:
            sections[-1].lines.append(line)
    for section in sections[1:]:
        _settle_title(section)
        _settle_roles(section)
    _pass_over(sections)
    return sections


def _lists_holdings(roles: dict[str, list[int]]) -> bool:
    return "quantity" in roles and any(role in roles for role in NAMING)


def _is_header(line: Line, lines: list[Line]) -> bool:
    if any(map(is_figure, line.cells)):
        return False
    names = [as_text(cell) for cell in line.filled()]
    if len(names) < 2 or any(readings(name) or name.startswith("#") for name in names[:2]):
        return False
    known = {name for name in names if role_of(name) or tag_of(name)}
    if "header" in map(str.lower, known) or (len(known) > 1 and not all(map(kind_of, known))):
        return True
    # Names that are all unknown show themselves by standing apart, above figures.
    before, after = lines[max(line.at - 1, 0)], lines[min(line.at + 1, len(lines) - 1)]
    gap = isinstance(line.label, int) and before.label != line.label - 1
    return len(names) > 2 and (gap or len(before.filled()) == 1) and _are_below(after, line)


def _are_below(figures: Line, names: Line) -> bool:
    under = [name for name, cell in zip(names.cells, figures.cells, strict=True) if is_figure(cell)]
    return bool(under) and not any(map(is_blank, under))


def _opened(header: Line, before: Section) -> Section:
    section = Section(header, names=[as_text(cell) for cell in header.cells])
    if before.lines and len(above := before.lines[-1].filled()) == 1 and not is_figure(above[0]):
        section.title = as_text(above[0])
        # Out of the table above, where an account named IRA would look like a ticker.
        section.lines.append(before.lines.pop())
    ranked = []
    for column, name in enumerate(section.names):
        if name.lower() == "header":
            section.marker = column
        if role := role_of(name):
            ranked.append((role[1], column, role[0]))
        elif tag := tag_of(name):
            section.tags.setdefault(tag, column)
    for _, column, name in sorted(ranked):
        section.roles.setdefault(name, []).append(column)
    return section


def _settle_title(section: Section) -> None:
    if section.marker is not None and section.header and section.lines:
        below = next((x for x in section.lines if x.at > section.header.at), section.header)
        pairs = zip(section.names, map(as_text, below.cells), strict=True)
        section.title = next(
            (name for name, text in pairs if name and name.lower() == text.lower()), ""
        )
        for columns in section.roles.values():
            columns[:] = [at for at in columns if section.names[at] != section.title]
        section.roles = {role: columns for role, columns in section.roles.items() if columns}


def _settle_roles(section: Section) -> None:
    """Names that mean different things in different files are settled by the cells below."""
    roles = section.roles

    def move(column: int, old: str, new: str | None) -> None:
        roles[old].remove(column)
        if not roles[old]:
            del roles[old]
        if new:
            roles.setdefault(new, []).append(column)

    for column in list(roles.get("quantity", ())):
        texts = section.texts(column)
        if texts and all(_SIDES.fullmatch(text) for text in texts):
            move(column, "quantity", "side")
        elif len(roles["quantity"]) > 1 and any(map(_SIDES.search, texts)):
            move(column, "quantity", "side")  # "100 Short", beside a plain quantity
    for column in list(roles.get("description", ())):
        holding = section.names[column].lower().startswith("holding") and "quantity" not in roles
        if holding and (texts := section.texts(column)) and all(map(is_figure, texts)):
            move(column, "description", "quantity")
    for column in list(roles.get("amount", ())):
        is_money = "quantity" in roles or not {"price", "value"} & set(roles)
        move(column, "amount", "balance" if is_money else "quantity")
    if not _lists_holdings(roles):
        return
    if "underlying" in roles and not {"symbol", "description"} & set(roles):
        roles["symbol"] = roles.pop("underlying")
    for column in list(roles.get("symbol", ()))[1:]:
        if section.names[column].lower() == "code":  # beside a symbol, it holds footnotes
            move(column, "symbol", None)
    for column in list(roles.get("type", ())):
        texts = section.texts(column)
        if texts and all(_SIDES.fullmatch(text) for text in texts):
            move(column, "type", "side")
        elif texts and all(text.upper() in ("C", "P") for text in texts):
            move(column, "type", "right")
        elif section.names[column].lower() == "type" and all(
            says("account_type", text) for text in texts
        ):
            move(column, "type", None)
            section.tags.setdefault("account type", column)
    _find_unnamed_roles(section)
    _find_currencies(section)


def _find_unnamed_roles(section: Section) -> None:
    """Sides and currencies show in their cells, and must not be passed over for a strange name."""
    taken = {*section.tags.values(), *(at for columns in section.roles.values() for at in columns)}
    for column, name in enumerate(section.names):
        if column in taken or not (texts := section.texts(column)):
            continue
        # Under Term or Holding Period, long and short are a matter of tax.
        if all(map(_SIDES.fullmatch, texts)) and not re.search(r"(?i)term|period|tax|gain", name):
            section.roles.setdefault("side", []).append(column)
        elif (
            re.search(r"(?i)currency|ccy", name)
            and not says("other_currency", name)
            and all(map(CURRENCY_CODE.fullmatch, texts))
        ):
            section.roles.setdefault("currency", []).append(column)


def _find_currencies(section: Section) -> None:
    """An amount can take two columns under one name: its currency and its figure."""
    for column, name in enumerate(section.names):
        if name or not section.texts(column):
            continue
        for at in (column, column - 1, column + 1):
            texts = section.texts(at) if 0 <= at < len(section.names) else set()
            if texts and all(map(CURRENCY_CODE.fullmatch, texts)):
                for columns in (section.roles.get(role, []) for role in ("price", "value")):
                    if at in columns:
                        columns[columns.index(at)] = column
                        section.names[column] = f"beside {section.names[at]}"
                if at not in (currencies := section.roles.setdefault("currency", [])):
                    currencies.append(at)
                break


def _pass_over(sections: list[Section]) -> None:
    titled = any(s.marker is not None and says("holdings_title", s.title) for s in sections)
    for section in sections:
        roles = section.roles
        if "transaction" in roles or ("activity" in roles and "value" not in roles):
            section.passed_over = TRANSACTION
        elif says("other_title", section.title) or (
            titled
            and section.marker is not None
            and section.title
            and not says("holdings_title", section.title)
        ):
            section.passed_over = f"in the table {section.title}"
    holdings = [section for section in sections if section.has_holdings]
    trades = [section for section in holdings if _has_trades(section)]
    for section in trades if len(trades) < len(holdings) else ():
        section.passed_over = TRANSACTION


def _has_trades(section: Section) -> bool:
    columns = section.roles.get("type", []) + section.roles.get("side", [])
    dated = "opened" in section.roles or "date" in section.roles
    return dated and any(says("trade", text) for at in columns for text in section.texts(at))
