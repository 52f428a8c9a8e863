"""How one file writes numbers, currencies and dates, and the date of its holdings."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache

from gpurisk.io.brokers.sections import NAMING, TRANSACTION, Line, Section
from gpurisk.io.brokers.vocabulary import PENCE, is_figure, rank_of, says
from gpurisk.io.tables.cells import Cell, as_text, is_blank
from gpurisk.io.tables.conventions import Options, date_reader, decimal_mark
from gpurisk.io.tables.dates import ORDERS, Readings, dates_within, readings
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.numbers import CURRENCY, CURRENCY_CODE, as_number

_NUMERIC = ("quantity", "short_quantity", "price", "value", "strike", "spot", "bid", "ask", "fx")
_CODE = re.compile(rf"(?<![A-Za-z])(?:{CURRENCY_CODE.pattern})(?![A-Za-z])|[A-Z]{{1,2}}\$|[€£₹]")
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "US$": "USD", "HK$": "HKD", "NZ$": "NZD", "R$": "BRL"}
_SIGNS |= {"C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "S$": "SGD", "GBp": "GBX"}
_NUMBERED_DATE = re.compile(r"(?<![\d./-])\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)(?!\d)")
_US_CLOCK = re.compile(r"\b(?:E[SD]?T|[CMP][SD]T)\b")


@lru_cache(maxsize=256)
def currency_in(text: str) -> str | None:
    """From a code or a sign. A bare $ is many countries' and says nothing."""
    if PENCE.search(text):
        return "GBX"
    found = _CODE.search(text)
    return _SIGNS.get(found[0], None if "$" in found[0] else found[0]) if found else None


class Notation:
    def __init__(self, grid: Grid, sections: list[Section], options: Options) -> None:
        self._name, self._sections, self._options = grid.name, sections, options
        self._tables = [section for section in sections if section.has_holdings]
        figures = "\n".join(filter(is_figure, self._texts(self._tables, _NUMERIC)))
        # Several currencies are no cause for doubt here, as each row keeps its own.
        figures = re.sub(CURRENCY, "", figures)
        usual = grid.separator in (",", " ") or bool(grid.header_rows)
        self._mark = decimal_mark(grid.name, [[figures]], options.decimal, usual, self._locate)

    def number(self, cell: Cell, *, percent: bool = False) -> float | None:
        if isinstance(cell, str) and cell.endswith(("p", "X")):
            cell = PENCE.sub("", cell)
        number = as_number(cell, self._mark, percent=percent)
        return None if math.isnan(number) else number

    @cached_property
    def symbol_order(self) -> str:
        """Of dates inside symbols. US options and bills are written month first everywhere."""
        given = self._options.date_order
        return self._text_order or (given if given in ORDERS[:2] else None) or "month-first"

    def date(self, cell: Cell) -> datetime.date | None:
        """Of a whole cell, which a spreadsheet may have rewritten while leaving symbols alone."""
        dates = readings(cell)
        if len(set(dates.values())) == 1:
            return next(iter(dates.values()))
        order = self._cell_order or self._options.date_order
        order = order or (None if re.match(r"\d+\.", as_text(cell)) else self._text_order)
        if order in dates:
            return dates[order]
        text = as_text(cell)
        return date_reader(
            self._name, [cell], None, lambda _: self._locate(lambda c: text in as_text(c))
        )(cell)

    def as_of(self) -> tuple[datetime.date, object] | None:
        """The date of the holdings and its row. The day of the download is the last resort."""
        if found := self._dated_column("as_of"):
            return found
        lines = sorted(self._dated_lines(), key=lambda each: each[0])
        if (not lines or lines[0][0] > 1) and (found := self._dated_column("date")):
            return found
        if not lines:
            return None
        _, line, cell, dates = lines[0]
        if _US_CLOCK.search(" ".join(map(as_text, line.cells))) and "month-first" in dates:
            return dates["month-first"], line.label
        date = self.date(cell)
        return (date, line.label) if date else None

    def _dated_column(self, role: str) -> tuple[datetime.date, object] | None:
        found: dict[Cell, object] = {}
        for table in self._tables:
            for line in table.lines if role in table.roles else ():
                found.setdefault(line.cells[table.roles[role][0]], line.label)
        dated = [(cell, label) for cell, label in found.items() if readings(cell)]
        # A plain Date that changes from row to row is the day of each purchase.
        if role == "date" and len({as_text(cell)[:10] for cell, _ in dated}) > 1:
            return None
        dates = [(date, label) for cell, label in dated if (date := self.date(cell))]
        return max(dates, key=lambda each: each[0], default=None)

    def _dated_lines(self) -> Iterator[tuple[int, Line, Cell, Readings]]:
        """Titles and footers with a date, by the rank of their words. A period gives its end."""
        for section in self._sections:
            most = 2 if section.has_holdings or section.passed_over == TRANSACTION else 6
            for line in section.lines:
                if len(line.cells) - line.cells.count("") > most:
                    continue
                cells = line.filled()
                text = " ".join(map(as_text, cells))
                rank = rank_of("dates", text) if len(text) < 200 else None
                found = [(text[a:b], dates) for a, b, dates in _apart(dates_within(text))]
                if rank == 0 and not found and len(cells) > 1 and readings(cells[-1]):
                    found = [(cells[-1], readings(cells[-1]))]  # a spreadsheet's serial number
                if rank is None and not section.header and len(cells) == 1 and readings(text):
                    rank = 1
                if found and rank is not None and not says("other_date", text):
                    yield rank, line, *found[-1 if says("period", text) else 0]

    @cached_property
    def _text_order(self) -> str | None:
        texts = self._texts(self._tables, NAMING)
        return _proven_order(_NUMBERED_DATE.findall("\n".join(t for t in texts if " " in t)))

    @cached_property
    def _cell_order(self) -> str | None:
        cells = {cell for s in self._sections for line in s.lines for cell in line.cells}
        texts = (cell.strip() for cell in cells if isinstance(cell, str))
        return _proven_order(found[0] for found in map(_NUMBERED_DATE.match, texts) if found)

    @staticmethod
    def _texts(sections: list[Section], roles: Iterable[str]) -> list[str]:
        cells = (
            line.cells[column]
            for section in sections
            for role in roles
            for column in section.roles.get(role, ())
            for line in section.lines
        )
        return [cell for cell in dict.fromkeys(cells) if isinstance(cell, str)]

    def _locate(self, test: Callable[[Cell], object]) -> str:
        for section in sorted(self._sections, key=lambda section: not section.has_holdings):
            for line in section.lines:
                if any(not is_blank(cell) and test(cell) for cell in line.cells):
                    return f"{self._name}, row {line.label}"
        return self._name


def _apart(found: list[tuple[int, int, Readings]]) -> list[tuple[int, int, Readings]]:
    """Of dates that overlap, the first."""
    return [each for at, each in enumerate(found) if not at or each[0] >= found[at - 1][1]]


def _proven_order(texts: Iterable[str]) -> str | None:
    fitting = set(ORDERS[:2])
    for text in set(texts):
        if valid := set(ORDERS[:2]).intersection(readings(text)):
            fitting &= valid
    return fitting.pop() if len(fitting) == 1 else None
