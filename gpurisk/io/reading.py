"""How a positions file was read: what became of each row, and what was assumed on the way."""

import datetime
from dataclasses import dataclass, field
from typing import NamedTuple

from gpurisk.contracts.position import Position
from gpurisk.errors import InputError
from gpurisk.io.tables.messages import doubt, one_error, rows_named, shown

_MOST_DOUBTS = 10


class Skipped(NamedTuple):
    """A row that is no holding."""

    row: object
    why: str


class Unsupported(NamedTuple):
    """A holding that cannot be valued. `value` is a future's notional, and None if unknown."""

    row: object
    symbol: str
    why: str
    value: float | None


class TotalCheck(NamedTuple):
    """A total in the file, and the sum of its rows: None if they are in several currencies."""

    row: object
    stated: float
    summed: float | None
    agrees: bool | None


@dataclass
class Reading:
    """`rows` has each position's row, and `columns` the roles under each header's row."""

    name: str
    layout: str
    positions: list[Position] = field(default_factory=list)
    rows: list[object] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    unsupported: list[Unsupported] = field(default_factory=list)
    columns: dict[object, dict[str, str | None]] = field(default_factory=dict)
    # Rows whose value is their quantity times their multiplier times their quote.
    rows_agreeing: int = 0
    totals: list[TotalCheck] = field(default_factory=list)
    as_of: datetime.date | None = None
    spots: dict[str, float] = field(default_factory=dict)
    # Names that no price history will have, such as ISINs.
    without_ticker: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _doubts: dict[str, list[object]] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, row: object, text: str) -> None:
        self._doubts.setdefault(text, []).append(row)

    def issue_doubts(self) -> None:
        """Rows with the same doubt share a warning."""
        doubts = list(self._doubts.items())
        for text, rows in doubts[:_MOST_DOUBTS]:
            doubt(f"{self.name}, {rows_named(rows)}: {text}")
        if more := [row for _, rows in doubts[_MOST_DOUBTS:] for row in rows]:
            doubt(f"{self.name}, {rows_named(more)}: more doubts, such as {doubts[-1][0]}")

    def refusal(self) -> InputError:
        lines = [f"row {row}: {shown(symbol)} {why}" for row, symbol, why, _ in self.unsupported]
        return InputError(
            f"{one_error(self.name, lines)}\nTo go on without "
            f"{'it' if len(lines) == 1 else 'them'}, give --skip-unsupported "
            "(skip_unsupported=True); the result then says how much was left out"
        )
