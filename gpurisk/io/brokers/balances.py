"""Cash and account values that stand outside the tables of holdings."""

from collections.abc import Iterator
from typing import NamedTuple

from gpurisk.io.brokers.notation import currency_in
from gpurisk.io.brokers.rows import heading_kind
from gpurisk.io.brokers.sections import TRANSACTION, Line, Section
from gpurisk.io.brokers.vocabulary import is_figure, rank_of, says
from gpurisk.io.tables.cells import Cell, as_text
from gpurisk.io.tables.numbers import CURRENCY_CODE

ACCOUNT_VALUE = -1


class Balance(NamedTuple):
    """`rank` orders the ways in which one file can state the same cash, best first."""

    line: Line
    label: str
    cell: Cell
    currency: str | None
    rank: int


def lone_figure(line: Line, rank: int = 0) -> Balance:
    """Of a line with a label and one figure, in whichever columns."""
    cells = line.filled()
    cell = next(filter(is_figure, cells))
    texts = [as_text(each) for each in cells if each is not cell]
    currency = next(filter(None, map(currency_in, [as_text(cell), *texts])), None)
    return Balance(line, texts[0] if texts else "", cell, currency, rank)


def find_balances(section: Section) -> Iterator[Balance]:
    heading = section.title
    for line in section.lines:
        cells = line.filled()
        figures = [cell for cell in cells if is_figure(cell) and "%" not in str(cell)]
        texts = [as_text(cell) for cell in cells if not is_figure(cell)]
        if len(cells) == 1 and texts:
            heading = texts[0]
        if not figures or (section.passed_over == TRANSACTION and len(cells) > 2):
            continue
        codes = [text for text in texts if CURRENCY_CODE.fullmatch(text)]
        # Beside each currency's cash, a statement sums them all in its base currency.
        summed = any(says("base_currency", text) for text in texts)
        ranked = ((rank_of("balances", text), text) for text in texts)
        rank, label = next(((r, text) for r, text in ranked if r is not None), (None, ""))
        column = _column(section, line, "balance", "value")
        if len(texts) == len(figures) == 1 and says("account_value", texts[0]):
            yield lone_figure(line, ACCOUNT_VALUE)
        elif (cash := _column(section, line, "cash")) is not None:
            name = section.names[cash]
            yield Balance(line, name, line.cells[cash], next(iter(codes), None), int(summed))
        elif (net := _column(section, line, "net_assets")) is not None:
            yield Balance(line, section.names[net], line.cells[net], None, ACCOUNT_VALUE)
        elif column is not None or len(figures) == 1:
            if rank is None and codes == texts != [] and heading_kind(heading) == "cash":
                rank, label = 0, codes[0]
            if rank is not None:
                cell = figures[0] if column is None else line.cells[column]
                currency = next(iter(codes), None) or currency_in(as_text(cell))
                yield Balance(line, label, cell, currency, 2 * rank + summed)


def base_currency(sections: list[Section]) -> str | None:
    for section in sections:
        for line in () if section.has_holdings else section.lines:
            texts = [as_text(cell) for cell in line.filled()]
            named = len(texts) > 1 and texts[-2].lower().rstrip(":") in (
                "base currency",
                "currency",
            )
            if named and CURRENCY_CODE.fullmatch(texts[-1]):
                return texts[-1]
    return None


def _column(section: Section, line: Line, *roles: str) -> int | None:
    columns = (column for role in roles for column in section.roles.get(role, ()))
    return next((column for column in columns if is_figure(line.cells[column])), None)
