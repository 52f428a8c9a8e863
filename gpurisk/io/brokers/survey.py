"""Checks on a file as a whole, against holdings that would be lost or counted twice."""

import math
import re
from collections.abc import Iterator
from itertools import groupby

from gpurisk.contracts.families.linear import Stock
from gpurisk.errors import InputError
from gpurisk.io.brokers.holdings.classify import is_cash
from gpurisk.io.brokers.outline import HEADING, adds_up, tags
from gpurisk.io.brokers.rows import Row
from gpurisk.io.brokers.sections import NAMING, TRANSACTION, Line, Section
from gpurisk.io.brokers.vocabulary import is_figure, says
from gpurisk.io.reading import Reading
from gpurisk.io.symbols.listed import bare_ticker, is_identifier
from gpurisk.io.symbols.options import option_terms
from gpurisk.io.tables.cells import as_text, keyword
from gpurisk.io.tables.dates import readings
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.numbers import CURRENCY_CODE
from gpurisk.text import figure, listed

# Roles that only tell one kind of file or table from another.
_UNREAD = {"statement", "transaction", "activity", "cash", "balance"}
_ONE_PRICE = 0.02


def check_header(grid: Grid, sections: list[Section]) -> None:
    tables = [section for section in sections if section.has_holdings]
    if not tables:
        best = max(sections, key=lambda section: len(section.roles))
        names = listed([name for name in best.names if name], 30)
        if best.passed_over:
            raise InputError(
                f"{grid.name} lists transactions or the like ({names}), and no holdings; "
                "export the positions instead"
            )
        missing = "symbol" if "quantity" in best.roles else "quantity"
        raise InputError(
            f"{grid.name} has no column {missing}, only {names}; "
            f"add one, or give the right one the name {missing.title()}"
        )
    for table in tables:
        for role in ("quantity", "price", "value", "strike", "multiplier"):
            first, *others = table.roles.get(role, [0])
            name = table.names[first]
            if any(
                table.names[at] == name and table.texts(at) != table.texts(first) for at in others
            ):
                raise InputError(f"{grid.name} has two columns named {name}; rename or remove one")
    # pandas takes the first column for an index if rows have one more cell than the header.
    indexed = grid.header_rows == 1 and not grid.head[0][0] and not sections[0].lines
    if indexed and grid.head[0][-1] and not any(grid.columns[-1][1:]):
        raise InputError(
            f"{grid.name} has an unnamed index and an empty last column, so its names may be "
            "one column off; read the file with index_col=False, or pass its path"
        )


def settle_signs(rows: list[Row], reading: Reading) -> Iterator[Row]:
    """Where quantities have no signs, a negative value marks a short. Yields rows left open."""
    if any((row.quantity or 0) < 0 and not row.side for row in rows):
        return
    sided = {id(row.section) for row in rows if row.side and row.texts("side")}
    for row in rows:
        negative = (row.stated_value or 0) < 0
        if row.side or not row.quantity or not (negative or sided) or is_cash(row):
            continue
        # A future's value can be its gain.
        if negative and (row.options() or not row.futures()):
            row.quantity = -row.quantity
            reading.doubt(row.label, "it was read as short, as its value is negative")
        elif id(row.section) in sided:
            yield row


def check_lots(
    rows: list[Row], lots: dict[Row, list[Row]], reading: Reading
) -> Iterator[tuple[Row, str]]:
    """Lots must add up to their position, and rows that look like lots must say that they are."""
    for parent, own in lots.items():
        sizes = [abs(lot.quantity or 0) for lot in own]
        if not adds_up(abs(parent.quantity or 0), sizes):
            sums = f"add up to {figure(sum(sizes))}, not {figure(abs(parent.quantity or 0))}"
            if all(lot.name or lot.texts("detail") for lot in own):
                reading.doubt(parent.label, f"the lots of {parent.name} {sums}, which was used")
            else:
                yield parent, f"the rows below with no symbol {sums}; name them, or remove them"
    days: dict[object, object] = {}
    for key, group in groupby(rows, _identity):
        first, *rest = group
        day = first.cell("as_of")
        if days.setdefault(key, day) != day or any(row.cell("as_of") != day for row in rest):
            yield first, f"{first.name} is held on several dates; keep the rows of one day"
        elif not rest or not first.quantity or first.cell("opened") or first.texts("detail"):
            continue
        elif adds_up(first.quantity, [row.quantity or 0 for row in rest]):
            problem = "the rows below repeat this holding and add up to it, as lots would"
            if len(rest) > 1:
                yield first, f"{problem}; remove either it or them, or merge them all"
            else:
                reading.doubt(first.label, f"{problem}; both were counted")


def _identity(row: Row) -> tuple[object, ...]:
    terms = map(row.cell, ("underlying", "type", "right", "strike", "expiry"))
    return id(row.section), row.group, *row.names, *terms, *tags(row).values()


def check_tickers(reading: Reading) -> None:
    """Two companies can have one ticker on different exchanges, and then have different prices."""
    seen: dict[tuple[object, ...], tuple[float, object]] = {}
    for position, row in zip(reading.positions, reading.rows, strict=True):
        if isinstance(position, Stock) and position.mark:
            key = position.underlying, position.currency
            mark, first = seen.setdefault(key, (position.mark, row))
            if not math.isclose(mark, position.mark, rel_tol=_ONE_PRICE):
                reading.doubt(
                    row,
                    f"{position.underlying} is quoted at {figure(position.mark)}, but at "
                    f"{figure(mark)} in row {first}, and both are valued as one share; if they are "
                    "two, give each a ticker of its own",
                )


def unread(section: Section, reading: Reading) -> dict[int, str]:
    """Why each line of a section without holdings is skipped, with a doubt if it might be one."""
    reasons = {}
    valued = {"quantity", "price", "value"} <= set(section.roles)
    known = section.passed_over == TRANSACTION or says("other_title", section.title)
    doubtful = not section.passed_over or (valued and not known)
    for line in section.lines:
        wordy = len(line.filled()) == 1 or not section.header
        reasons[line.at] = HEADING if wordy else section.passed_over or "in a table of no holdings"
        if doubtful and _might_hold(section, line):
            reading.doubt(
                line.label,
                "this looks like a holding, but was not read, as it is "
                + (section.passed_over or "below no columns such as Symbol and Quantity"),
            )
    if section.passed_over == TRANSACTION and len(section.lines) > bool(section.title):
        reading.note("transactions were passed over, as the holdings already reflect them")
    return reasons


def _might_hold(section: Section, line: Line) -> bool:
    texts = [as_text(cell) for cell in line.filled() if not is_figure(cell)]
    figures = sum(map(is_figure, line.cells))
    if not figures or any(says("total", text) or says("cash", text) for text in texts):
        return False
    if any(role in section.roles for role in NAMING) and {"price", "value"} & set(section.roles):
        return figures > 1
    if any(
        readings(cell, counts=bool(re.fullmatch(r"20\d{6}", as_text(cell))))
        for cell in line.filled()
    ):
        return False  # a dated record
    tickers = (t for t in texts if t == bare_ticker(t) and not CURRENCY_CODE.fullmatch(t))
    accounts = {as_text(line.cells[at]) for at in section.tags.values()}
    return any(map(option_terms, texts)) or (figures > 1 and bool(set(tickers) - accounts))


def tickers_by_id(sections: list[Section]) -> dict[str, str]:
    tickers: dict[str, str] = {}
    for section in sections:
        if "symbol" in section.roles and "identifier" in section.roles:
            for line in section.lines:
                ticker = bare_ticker(as_text(line.cells[section.roles["symbol"][0]]))
                texts = (as_text(line.cells[at]) for at in section.roles["identifier"])
                tickers |= {text: ticker for text in texts if ticker and is_identifier(text)}
    return tickers


def roles_given(table: Section) -> dict[str, str | None]:
    """By column name; None for a column that is not read."""
    roles = {at: f"tag {tag}" for tag, at in table.tags.items()}
    for role, columns in table.roles.items():
        if role not in _UNREAD:
            roles |= dict.fromkeys(columns[:1] if role == "value" else columns, role)
    return {
        name or f"number {at + 1}": roles.get(at)
        for at, name in enumerate(table.names)
        if (keyword(name) or at in roles) and (table.marker is None or name != table.title)
    }
