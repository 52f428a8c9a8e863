"""A row as a listed option: its terms from symbols, descriptions and columns, which must agree."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from gpurisk.errors import FieldError
from gpurisk.io.brokers.holdings.arithmetic import can_check, check, fitting, quote
from gpurisk.io.brokers.holdings.terms import (
    HEDGE,
    Draft,
    agreed,
    agreed_expiry,
    not_supported,
    refuse_expired,
    stated_right,
)
from gpurisk.io.brokers.rows import Row, UnsupportedError
from gpurisk.io.reading import Reading
from gpurisk.io.symbols.futures import future_terms
from gpurisk.io.symbols.listed import (
    FUTURES,
    VOLATILITY_INDICES,
    OptionRoot,
    bare_ticker,
    one_spelling,
    option_root,
    third_friday,
)
from gpurisk.io.symbols.options import Terms
from gpurisk.io.tables.cells import as_text, keyword
from gpurisk.io.tables.messages import shown
from gpurisk.limits import MAX_VOL

_STYLES = {"a": "american", "american": "american", "e": "european", "european": "european"}
_DELIVERABLE = re.compile(r"(\d+(?:\.\d+)?) ([A-Z][A-Z./]*)(?: ?\+ ?\$?(\d+(?:\.\d+)?))?")


class Options:
    """Reads the options among `rows`, which between them settle what one row leaves open."""

    def __init__(self, rows: Sequence[Row], reading: Reading) -> None:
        self._rows, self._reading = rows, reading

    def read(self, row: Row, found: list[Terms]) -> Draft:
        name = self._root(row, found)
        root = option_root(name)
        right = agreed("right", [t.right for t in found] + [stated_right(row)])
        strike = self._strike(row, found, root)
        expiry = agreed_expiry(row, found)
        if right is None or strike is None or expiry is None:
            missing = "Call/Put" if right is None else "Strike" if strike is None else "Expiry"
            raise UnsupportedError(
                f"is an option, but not all its terms are given; add a column {missing}, or write "
                "its symbol as in AAPL 240419C00177500"
            )
        if name in FUTURES and strike > 1000:  # ES is also a utility's ticker
            raise not_supported("an option on a future")
        refuse_expired(expiry, self._reading)
        multiplier, mark = self._size(row, found, root)
        terms = {"underlying": root.underlying, "strike": strike, "multiplier": multiplier}
        terms |= {"right": right, "expiry": expiry, "mark": mark}
        if not mark and row.has_figure("vol"):
            terms["vol"] = _stated_vol(row)
        if (root.adjustment and (root.adjustment, multiplier) != ("7", 10)) or any(
            t.adjusted for t in found
        ):
            terms |= _delivered(row, root, strike, multiplier, mark)
        elif right == "put" and (mark or 0) > strike:
            self._reading.doubt(
                row.label, "a put is quoted above its strike; is that a contract's?"
            )
        settled = root.morning and expiry == self._reading.as_of == third_friday(
            expiry.year, expiry.month
        )
        if settled and not any(t.weekly for t in found):
            self._reading.doubt(
                row.label,
                f"{name} options of {expiry} settled on that morning's opening prices, which the "
                "file does not give, so their value at the close may differ from what was paid",
            )
        return self._exercise(row, name, root), terms

    def _root(self, row: Row, found: list[Terms]) -> str:
        # A description's only word can be the company's name, so a ticker goes before it.
        in_symbols = [t.root for t in found[: len(row.symbols)] if not row.ticker()]
        others = [row.ticker() if row.symbols else None, *(t.root for t in found)]
        texts = [*in_symbols, *others, *row.texts("underlying"), row.group, row.ticker()]
        text = next(filter(None, texts), "")
        text = next((t.root for t in found if t.root and _refines(t.root, text)), text)
        future = future_terms(text)
        if any(name.startswith(("/", "./")) for name in (text, row.name, row.group or "")) or (
            future and future.certain
        ):
            raise not_supported("an option on a future")
        if not (name := bare_ticker(text)):
            raise UnsupportedError("is an option with no ticker; add a column Underlying")
        if option_root(name).underlying in VOLATILITY_INDICES:
            raise UnsupportedError(
                f"is an option on {name}, which is priced off futures and not the index; {HEDGE}"
            )
        return name

    def _strike(self, row: Row, found: list[Terms], root: OptionRoot) -> float | None:
        stated = [t.strike for t in found if not t.unscaled] + [row.number("strike") or None]
        strike: float | None = agreed("strike", stated)
        digits = next((t.strike for t in found if t.unscaled), None)
        if digits is None:
            return strike
        if strike is not None:
            agreed("strike", [strike, _nearer(digits, strike)])
            return strike
        scale = _certain_scale(digits, root)
        if not scale and (spot := self._spots.get(root.underlying)):
            scale = round(digits / _nearer(digits, spot))
        scale = scale or self._usual_scale or (1 if digits < 1000 else None)
        if not scale:
            raise FieldError(
                "symbol",
                f"has a strike that could be {digits:g} or {digits / 1000:g}; add a column Strike",
            )
        if scale > 1:
            self._reading.note("strikes in symbols such as F240419C12500 are in thousandths")
        return digits / scale

    def _size(self, row: Row, found: list[Terms], root: OptionRoot) -> tuple[float, float | None]:
        """The multiplier, and the quote for one unit."""
        stated = row.number("multiplier") or next((t.multiplier for t in found if t.multiplier), 0)
        multiplier = stated or root.multiplier
        factor = fitting(row, [multiplier, 1] + ([] if stated else [10, 1000]))
        foreign = row.currency not in (None, "USD", "CAD") and not root.is_index
        if factor not in (None, 1, multiplier) or (foreign and not stated and factor != multiplier):
            hint = f"a value that implies {factor:g} units a contract" if factor else "no size"
            raise UnsupportedError(f"is an option with {hint}; give it in a column Multiplier")
        if not stated:
            self._reading.note(f"an option with no stated multiplier is on {multiplier:g} units")
        elif stated not in (1, 10, root.multiplier) and not foreign:
            self._reading.doubt(
                row.label,
                f"the multiplier {stated:g} is unusual; it was read as that many units of "
                f"{root.underlying}, which is wrong for an adjusted contract or a future's option",
            )
        if not (stated or found or factor or _names_contracts(row)):
            self._reading.doubt(
                row.label,
                f"the quantity was taken to count contracts of {multiplier:g} units, which nothing "
                f"in the file confirms; say {multiplier:g} or 1 in a column Multiplier",
            )
        if factor != 1 or multiplier == 1:
            check(row, multiplier, self._reading)
            return multiplier, quote(row, multiplier, self._reading)
        if not stated and not self._counts_contracts:
            raise FieldError(
                "value",
                "is the quantity times the price, so either the price is a contract's or the "
                "quantity is in shares; add a column Multiplier with 100 or 1 to say which",
            )
        check(row, 1, self._reading)
        self._reading.note("options whose value is quantity times price are quoted for a contract")
        return multiplier, abs(row.price or 0) / multiplier

    def _exercise(self, row: Row, name: str, root: OptionRoot) -> str:
        texts = [keyword(text) for text in row.texts("exercise")]
        texts += re.findall("american|european", " ".join(row.texts("type")).lower())
        if stated := next((_STYLES[text] for text in texts if text in _STYLES), None):
            return stated
        if row.currency not in (None, "USD", "CAD") and not root.is_index:
            self._reading.doubt(
                row.label,
                "options listed abroad were taken to be American, but those on an index are "
                "European; say which in a column Style",
            )
        if name[0].isdigit():
            what = f"FLEX options whose root starts with {name[0]}"
        else:
            what = f"options on {root.underlying if root.is_index else 'stocks and funds'}"
            what = f"{name} options" if root.underlying == "OEX" else what
        self._reading.note(f"{what} are taken to be {root.exercise.title()}")
        return root.exercise

    @cached_property
    def _spots(self) -> dict[str, float]:
        spots = {}
        for row in self._rows:
            if found := row.options():
                if found[0].root and (spot := row.number("spot")):
                    spots[option_root(found[0].root).underlying] = spot
            elif (ticker := row.ticker()) and row.price and not stated_right(row):
                spots[one_spelling(ticker)] = abs(row.price)
        return spots

    @cached_property
    def _usual_scale(self) -> int | None:
        scales = {
            _certain_scale(terms.strike, option_root(terms.root or "")) if terms.unscaled else 1
            for row in self._rows
            for terms in row.options()[:1]
            if terms.strike and (terms.unscaled or re.search(r"\d[CP]\d+\.\d", row.name))
        } - {None}
        return scales.pop() if len(scales) == 1 else None

    @cached_property
    def _counts_contracts(self) -> bool:
        """Shares under options would come in hundreds."""
        return any(
            _names_contracts(row) or (row.quantity or 0) % 100
            for row in self._rows
            if can_check(row) and (row.options() or stated_right(row))
        )


def _names_contracts(row: Row) -> bool:
    columns = (at for role in ("quantity", "price") for at in row.section.roles.get(role, ())[:1])
    return any("contract" in row.section.names[at].lower() for at in columns)


def _stated_vol(row: Row) -> float | None:
    """With no percent sign, only a figure past the limit on a volatility is a percentage."""
    vol, name = row.number("vol") or 0, row.section.names[row.section.roles["vol"][0]]
    bare = "%" not in str(row.cell("vol"))
    return (vol / 100 if bare and (vol > MAX_VOL or (vol > 1 and "%" in name)) else vol) or None


def _refines(root: str, ticker: str) -> bool:
    """SPXW or AAPL1 says more than SPX or AAPL."""
    plain = option_root(bare_ticker(ticker) or ticker)
    return root != ticker == plain.underlying == option_root(root).underlying


def _certain_scale(digits: float, root: OptionRoot) -> int | None:
    """No share's strike reaches 10,000, no index's 100,000, and thousandths come in 250s."""
    if digits >= (100_000 if root.is_index else 10_000):
        return 1000
    return 1 if root.is_index or digits % 250 else None


def _nearer(digits: float, level: float) -> float:
    return digits / 1000 if digits > level * math.sqrt(1000) else digits


def _delivered(
    row: Row, root: OptionRoot, strike: float, multiplier: float, mark: float | None
) -> dict[str, Any]:
    """Exercise still costs the strike times the multiplier, but delivers other shares and cash."""
    text = as_text(row.cell("deliverable") or "")
    found = _DELIVERABLE.fullmatch(text)
    if not found or not float(found[1]):
        raise UnsupportedError(
            "is an adjusted contract, and what it delivers is "
            f"{f'not clear from {shown(text)}' if text else 'not in the file'}. Look up the "
            "deliverable (the OCC's memo has it), and write it in a column named Deliverable, "
            f"as in '150 {root.underlying}' or, with cash, '100 {root.underlying} + 250'"
        )
    shares, cash = float(found[1]), float(found[3] or 0)
    return {
        "underlying": one_spelling(found[2]),
        "multiplier": shares,
        "strike": (strike * multiplier - cash) / shares,
        "mark": mark and mark * multiplier / shares,
    }
