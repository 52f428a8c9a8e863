"""A broker's file from its sections to its positions, with every row accounted for."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpurisk.contracts.families import TYPES
from gpurisk.errors import FieldError, InputError
from gpurisk.io.brokers.balances import (
    ACCOUNT_VALUE,
    Balance,
    base_currency,
    find_balances,
    lone_figure,
)
from gpurisk.io.brokers.holdings.arithmetic import worth
from gpurisk.io.brokers.holdings.classify import Holdings
from gpurisk.io.brokers.notation import Notation
from gpurisk.io.brokers.outline import BALANCE, HEADING, HOLDING, LOT, TOTAL, outline, tags
from gpurisk.io.brokers.rows import Row, UnsupportedError, heading_kind
from gpurisk.io.brokers.sections import Line, Section
from gpurisk.io.brokers.survey import (
    check_header,
    check_lots,
    check_tickers,
    roles_given,
    settle_signs,
    tickers_by_id,
    unread,
)
from gpurisk.io.brokers.totals import Amount, Total, check_totals
from gpurisk.io.brokers.vocabulary import is_figure, says
from gpurisk.io.reading import Reading, Skipped, Unsupported
from gpurisk.io.tables.conventions import Options
from gpurisk.io.tables.grid import Grid
from gpurisk.io.tables.messages import CellError, one_error, rows_named


def read_statement(grid: Grid, sections: list[Section], options: Options) -> Reading:
    check_header(grid, sections)
    return _Reader(grid, sections, options).read()


class _Reader:
    def __init__(self, grid: Grid, sections: list[Section], options: Options) -> None:
        self.grid, self.sections = grid, sections
        self.tables = [section for section in sections if section.has_holdings]
        self.notation = Notation(grid, sections, options)
        self.reading = Reading(grid.name, "broker")
        self.problems: dict[tuple[str, str], list[object]] = {}
        # By place in the file: the positions, and why each other row is none.
        self.drafts: dict[int, tuple[str, dict[str, Any]]] = {}
        self.reasons: dict[int, str] = {}
        self.amounts: list[Amount] = []
        self.totals: list[Total] = []
        self.breaks: list[int] = []

    def read(self) -> Reading:
        reading = self.reading
        if dated := self.notation.as_of():
            reading.as_of = dated[0]
            reading.note(f"the holdings are as of {dated[0]}, from row {dated[1]}")
        rows = [row for table in self.tables for row in self._holdings_of(table)]
        for row in settle_signs(rows, reading):
            self.problems.setdefault(("", "has no side; write long or short"), []).append(row.label)
        holdings = Holdings(rows, tickers_by_id(self.sections), reading)
        for row in rows:
            with self._noting(row.line, row.section):
                self._add(row, holdings)
        self._read_other_sections()
        self._build()
        if self.problems:
            raise one_error(
                reading.name,
                [
                    f"{rows_named(labels, 50)}{column}: {problem}"
                    for (column, problem), labels in self.problems.items()
                ],
            )
        check_tickers(reading)
        check_totals(self.totals, self.amounts, self.breaks, reading)
        labels = self.grid.labels
        reading.skipped = [Skipped(labels[at], why) for at, why in sorted(self.reasons.items())]
        return reading

    @contextmanager
    def _noting(self, line: Line, section: Section) -> Iterator[None]:
        try:
            yield
        except (FieldError, CellError) as error:
            role, problem = error.args if isinstance(error, FieldError) else ("", str(error))
            columns = section.roles.get(role) or (
                role == "symbol" and section.roles.get("description")
            )
            name = section.names[columns[0]] if columns else role
            self.problems.setdefault((name and f", column {name}", problem), []).append(line.label)

    def _holdings_of(self, table: Section) -> list[Row]:
        assert table.header
        self.reading.columns[table.header.label] = roles_given(table)
        self.breaks.append(table.header.at)
        rows: list[Row] = []
        lots: dict[Row, list[Row]] = {}
        for row, what in outline(table, self.notation):
            if what not in (HOLDING, BALANCE):
                self.reasons[row.line.at] = what
            with self._noting(row.line, table):
                if what in (HOLDING, LOT):
                    self._refuse_overflow(row.line, table.header)
                    row.read_figures()
                if what == HOLDING:
                    rows.append(row)
                elif what == LOT and rows:
                    lots.setdefault(rows[-1], []).append(row)
                elif what == BALANCE:
                    self._add_cash(lone_figure(row.line))
                elif what == TOTAL:
                    self._add_total(row)
                elif what == HEADING:
                    self.breaks.append(row.line.at)
        for row, problem in check_lots(rows, lots, self.reading):
            self.problems.setdefault(("", problem), []).append(row.label)
        if rows and rows[0].has_figure("net_assets") and len({*map(_account, rows)}) == 1:
            with self._noting(rows[0].line, table):
                value = rows[0].number("net_assets") or 0
                self.totals.append(Total(table.header.at, rows[0].label, value, None, True))
        return rows

    def _refuse_overflow(self, line: Line, header: Line) -> None:
        """An unquoted 1,000 moves every later cell one column to the right."""
        if self.grid.widths and "".join(line.cells[self.grid.widths[header.at] :]).strip():
            raise CellError(
                "has more cells than there are names above it; put quotes around any value "
                f"with {self.grid.separator!r} in it, or remove the extra cells"
            )

    def _add(self, row: Row, holdings: Holdings) -> None:
        at, value = row.line.at, row.stated_value
        kind = "future" if not row.options() and row.futures() else ""
        try:
            draft = holdings.read(row)
        except UnsupportedError as error:
            size = worth(row, kind)
            self.reading.unsupported.append(Unsupported(row.label, row.name, str(error), size))
        else:
            if not draft:
                self.reasons[at] = "a closed position, or an empty balance"
                return
            kind, terms = draft
            self.drafts[at] = kind, self._with_row(row, kind, terms)
            if value is None:
                mark = 1 if kind == "cash" else terms.get("mark") or 0
                value = terms["quantity"] * terms.get("multiplier", 1) * mark
        value = -abs(value or 0) if row.side == "short" and (value or 0) > 0 else value or 0
        self.amounts.append(Amount(at, value, row.value_currency or row.currency, kind))

    def _with_row(self, row: Row, kind: str, terms: dict[str, Any]) -> dict[str, Any]:
        terms.setdefault("quantity", row.quantity)
        terms.setdefault("currency", row.currency)
        terms |= {"id": f"{row.group} {row.name}" if row.group else row.name or None}
        terms |= {"tags": tags(row)}
        title = row.section.title
        titled = len(self.tables) > 1 and title and row.section.marker is None
        if titled and not (heading_kind(title) or says("holdings_title", title)):
            terms["tags"].setdefault("account", title)
        spot = row.number("spot") if "strike" in terms or kind == "stock" else None
        if terms["currency"] == "GBX":
            self.reading.note("prices in pence were turned into pounds")
            terms["currency"], spot = "GBP", spot and spot / 100
            for name in ("quantity",) if kind == "cash" else ("mark", "strike"):
                if terms.get(name) and kind != "bond":
                    terms[name] /= 100
        if spot:
            self.reading.spots.setdefault(terms["underlying"], spot)
        return terms

    def _add_cash(self, balance: Balance) -> None:
        at = balance.line.at
        if amount := self.notation.number(balance.cell):
            terms = {"id": balance.label, "quantity": amount, "currency": balance.currency}
            self.drafts[at] = "cash", terms
            self.amounts.append(Amount(at, amount, balance.currency, "cash"))
            self.reasons.pop(at, None)
        else:
            self.reasons[at] = "a balance of 0"

    def _add_total(self, row: Row) -> None:
        if sum(map(is_figure, row.line.cells)) == 1 and not row.has_figure("value"):
            lone = lone_figure(row.line)
            whole = bool(says("account_value", lone.label))
            if not (whole or heading_kind(row.heading) == "cash"):
                return  # of quantities, weights or gains
            value, currency = self.notation.number(lone.cell), lone.currency
        else:
            whole, currency = False, next(iter(row.texts("currency")), None)
            cell = row.line.cells[row.section.roles.get("value", [0])[0]]
            value = self.notation.number(cell) if row.has_figure("value") else None
        if value is not None:
            unsigned = row.under_shorts
            self.totals.append(Total(row.line.at, row.label, value, currency, whole, unsigned))

    def _read_other_sections(self) -> None:
        balances: list[tuple[Balance, Section]] = []
        for section in self.sections:
            if section.header:
                self.reasons[section.header.at] = "column names"
            if not section.has_holdings:
                self.reasons |= unread(section, self.reading)
                balances += [(balance, section) for balance in find_balances(section)]
        held = [terms["quantity"] for kind, terms in self.drafts.values() if kind == "cash"]
        counted = {round(amount, 2) for amount in [*held, sum(held)]}
        best = min((b.rank for b, _ in balances if b.rank != ACCOUNT_VALUE), default=None)
        for balance, section in balances:
            line = balance.line
            with self._noting(line, section):
                amount = self.notation.number(balance.cell) or 0
                if balance.rank == ACCOUNT_VALUE:
                    self.reasons[line.at] = TOTAL
                    self.totals.append(Total(line.at, line.label, amount, balance.currency, True))
                elif balance.rank != best or round(amount, 2) in counted:
                    self.reasons[line.at] = "cash that is counted from another row"
                else:
                    self._add_cash(balance)

    def _build(self) -> None:
        reading = self.reading
        held = {terms["currency"] for kind, terms in self.drafts.values() if kind != "cash"}
        usual = base_currency(self.sections) or (len(held) == 1 and held.pop()) or "USD"
        if not all(terms["currency"] for _, terms in self.drafts.values()):
            reading.note(f"amounts with no stated currency are taken to be in {usual}")
        self.amounts = [a._replace(currency=a.currency or usual) for a in self.amounts]
        for at, (kind, terms) in sorted(self.drafts.items()):
            label = self.grid.labels[at]
            terms["currency"] = terms["currency"] or usual
            try:
                position = TYPES[kind](**terms, _origin=f"{reading.name}, row {label}")
            except InputError as error:
                self.problems.setdefault(("", str(error)), []).append(label)
            else:
                reading.positions.append(position)
                reading.rows.append(label)


def _account(row: Row) -> tuple[str | None, ...]:
    return tuple(map(tags(row).get, ("account", "fund")))
