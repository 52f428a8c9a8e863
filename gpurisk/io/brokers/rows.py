"""One row of a table of holdings, by role."""

import re
from dataclasses import dataclass, field

from gpurisk.errors import FieldError
from gpurisk.io.brokers.notation import Notation, currency_in
from gpurisk.io.brokers.sections import Line, Section
from gpurisk.io.brokers.vocabulary import is_figure, kind_of, says
from gpurisk.io.symbols.futures import Delivery, future_terms
from gpurisk.io.symbols.listed import bare_ticker, is_identifier
from gpurisk.io.symbols.options import Terms, option_terms
from gpurisk.io.tables.cells import Cell, as_text, is_blank
from gpurisk.io.tables.messages import CellError, shown

# As in a company's name: Apple, or SAP SE.
_PROSE = re.compile(r"[a-z]| (?!US)[A-Z]{2}$")
_SIDED = re.compile(r"(?i)\s*\b(long|short)\b\s*|(?<=\d)\s*(S)$")


class UnsupportedError(Exception):
    """A holding that cannot be valued. The text goes on from its symbol, and gives the cure."""


@dataclass(slots=True, eq=False)
class Row:
    """Problems are FieldErrors that name the role."""

    line: Line
    section: Section
    notation: Notation
    symbols: list[str] = field(default_factory=list)
    descriptions: list[str] = field(default_factory=list)
    # From the lines above: the last heading, and the ticker of a group line.
    heading: str = ""
    under_shorts: bool = False
    group: str | None = None
    # Set by `read_figures`. `value` is None if it cannot be compared with the price.
    quantity: float | None = None
    price: float | None = None
    value: float | None = None
    stated_value: float | None = None
    currency: str | None = None
    value_currency: str | None = None
    side: str | None = None
    _cells: dict[str, Cell] = field(default_factory=dict)
    _options: list[Terms] | None = None

    def __post_init__(self) -> None:
        for role, columns in self.section.roles.items():
            for column in reversed(columns):
                if (cell := self.line.cells[column]) != "" and not is_blank(cell):
                    self._cells[role] = cell
        self.symbols = self.texts("symbol")
        self.descriptions = self.texts("description")

    @property
    def label(self) -> object:
        return self.line.label

    @property
    def names(self) -> list[str]:
        return self.symbols + self.descriptions

    @property
    def name(self) -> str:
        names = self.names or self.texts("underlying") or self.texts("identifier")
        return names[0] if names else ""

    def cell(self, role: str) -> Cell:
        """The first that is not blank, or else None."""
        return self._cells.get(role)

    def texts(self, role: str) -> list[str]:
        if role not in self.section.roles:
            return []
        texts = (as_text(self.line.cells[at]) for at in self.section.roles[role])
        # NA is a ticker.
        return [t for t in texts if t and (not is_blank(t) or (t == "NA" and role == "symbol"))]

    def number(self, role: str) -> float | None:
        cell = self.cell(role)
        return None if cell is None else self._number(role, cell)

    def has_figure(self, role: str) -> bool:
        return role in self._cells and is_figure(self._cells[role])

    def ticker(self) -> str | None:
        """From a symbol, or in a table with no symbols from a description that is one."""
        if "symbol" in self.section.roles:
            texts = self.symbols + self.texts("underlying")
        else:
            texts = self.texts("underlying") + [
                t for t in self.descriptions if not _PROSE.search(t)
            ]
        return bare_ticker(texts[0]) if texts else None

    def identifier(self) -> str | None:
        return next(filter(is_identifier, self.symbols + self.texts("identifier")), None)

    def options(self) -> list[Terms]:
        if self._options is None:
            order = self.notation.symbol_order
            texts = self.names + [text for text in self.texts("identifier") if len(text) > 12]
            self._options = [terms for text in texts if (terms := option_terms(text, order))]
        return self._options

    def futures(self) -> list[Delivery]:
        texts = [*self.names, self.group] if self.group else self.names
        return [terms for terms in map(future_terms, texts) if terms]

    def kinds(self) -> list[str]:
        """What the type columns say, or failing them the heading."""
        kinds = [kind for kind in map(kind_of, self.texts("type")) if kind]
        return kinds or ([kind] if self.heading and (kind := heading_kind(self.heading)) else [])

    def read_figures(self) -> None:
        self._read_quantity()
        self.price = self.number("price")
        if self.price is None and self.has_figure("bid") and self.has_figure("ask"):
            self.price = ((self.number("bid") or 0) + (self.number("ask") or 0)) / 2
        # Only the best column, as the others may be in another currency.
        cell = self.line.cells[self.section.roles.get("value", [0])[0]]
        self.stated_value = self._number("value", cell) if "value" in self.section.roles else None
        self.value_currency = self._currency_of("value", cell)
        stated = next(iter(self.texts("currency")), None)
        if stated and not re.fullmatch("[A-Za-z]{3}", stated):
            if not (code := currency_in(stated)) and stated != "$":
                raise FieldError("currency", f"must be a code such as USD, not {shown(stated)}")
            stated = code
        stated = stated and ("GBX" if stated == "GBp" else stated.upper())
        self.currency = self._currency_of("price", self.cell("price")) or stated
        self.currency = self.currency or self.value_currency
        same = {self.value_currency, self.currency} <= {"GBP", "GBX"}
        if same or self.value_currency in (None, self.currency) or self.has_figure("fx"):
            self.value = self.stated_value

    def _read_quantity(self) -> None:
        cell, (first, *others) = self.cell("quantity"), self.section.roles["quantity"]
        # Beside a column of shares, a stock has 0 contracts.
        if others and "contract" in self.section.names[first].lower() and cell in ("0", 0):
            cell = self.line.cells[others[0]]
        if isinstance(cell, str) and (sided := _SIDED.search(cell)):
            self.side = "short" if sided[0].strip()[0] in "sS" else "long"
            cell = _SIDED.sub("", cell)
        self.quantity = None if cell is None else self._number("quantity", cell)
        if short := self.number("short_quantity"):
            self.quantity = (self.quantity or 0) - abs(short)
        for text in self.texts("side"):
            word = sided[1] if (sided := _SIDED.search(text)) and sided[1] else text
            self.side = next((side for side in ("long", "short") if says(side, word)), None)
            if not self.side and self.quantity:
                raise FieldError("side", f"is {shown(text)}; write long or short")
        if self.side == "long" and (self.quantity or 0) < 0:
            raise FieldError("side", "is long, against the sign of the quantity; correct one")
        if not self.side and (self.under_shorts or self._has_short_type()):
            self.side = "short"
        if self.side == "short" and self.quantity:
            self.quantity = -abs(self.quantity)

    def _has_short_type(self) -> bool:
        account_type = self.section.tags.get("account type")
        own = [] if account_type is None else [as_text(self.line.cells[account_type])]
        return any(says("short_heading", text) for text in self.texts("type") + own)

    def _number(self, role: str, cell: Cell) -> float | None:
        try:
            return self.notation.number(cell, percent=role in ("price", "coupon", "vol"))
        except CellError as error:
            raise FieldError(role, str(error)) from None

    def _currency_of(self, role: str, cell: Cell) -> str | None:
        if role not in self.section.roles:
            return None
        own = currency_in(cell) if isinstance(cell, str) else None
        return own or currency_in(self.section.names[self.section.roles[role][0]])


def heading_kind(heading: str) -> str | None:
    """Only of a heading that is little more than a kind, unlike an account's name."""
    found = says("heading", heading)
    words = found["kind"].split() if found else []
    if len({kind_of(part) for part in " ".join(words).split(" and ")}) > 1:
        return None  # as in Stocks and Options
    whole = words and all(
        kind_of(word) or word in ("and", "mutual", "fixed") for word in words[:-1]
    )
    return kind_of(" ".join(words)) if whole and not re.search(r"\d", heading) else None
