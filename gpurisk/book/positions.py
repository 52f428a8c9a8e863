"""A `Book`: positions checked against a market, and calibrated to their marks."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.marks import with_implied_vols, with_marked_spots
from gpurisk.book.remarks import Remarks
from gpurisk.book.term_checks import term_doubts
from gpurisk.book.underlyings import in_market
from gpurisk.contracts.contract import Contract, contract_of
from gpurisk.contracts.expiry import on_trading_days
from gpurisk.contracts.families.functions import Custom
from gpurisk.contracts.families.linear import Future, Stock
from gpurisk.contracts.position import Position, underlyings
from gpurisk.engines.closed_forms import formula_for, priced, values_today
from gpurisk.engines.vanilla import check_engine, is_vanilla, vanillas_of
from gpurisk.errors import FieldError, InputError
from gpurisk.limits import MAX_POSITIONS
from gpurisk.market.assets import Market
from gpurisk.text import listed

_MOST_ERRORS_SHOWN = 30


@dataclass(frozen=True, eq=False)
class Book:
    contracts: Sequence[Contract]
    ids: tuple[str, ...]
    market: Market
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def part(self, places: Sequence[int]) -> "Book":
        contracts = [self.contracts[at] for at in places]
        return replace(self, contracts=contracts, ids=tuple(self.ids[at] for at in places))

    @cached_property
    def assets(self) -> list[str]:
        """Those that it is on, in the market's order. A scenario needs one, even for cash alone."""
        used = {name for contract in self.contracts for name in underlyings(contract.position)}
        return [name for name in self.market.assets if name in used] or [*self.market.assets][:1]

    @cached_property
    def model_prices(self) -> Floats:
        """One unit of each position today, where no simulation is needed for it; else NaN.

        A future's is its futures price.
        """
        prices = np.array([contract.cash for contract in self.contracts], np.float64)
        formulas = {}
        plain = []
        for index, contract in enumerate(self.contracts):
            position, claim = contract.position, contract.claim
            if isinstance(position, Stock):
                prices[index] = self.market.assets[underlyings(position)[0]].spot
            elif isinstance(position, Custom):
                prices[index] = position.price
            elif isinstance(position, Future):
                prices[index] = contract.futures_price
            elif claim is not None and is_vanilla(claim):
                plain.append(index)
            elif claim is not None and (formula := formula_for(claim)):
                formulas[index] = priced(formula, claim, 0.0)
            elif claim is not None:
                prices[index] = np.nan
        if plain:
            options, spots = vanillas_of([self.contracts[index] for index in plain])
            prices[plain] += options.today(spots)
        prices[list(formulas)] += values_today(list(formulas.values()))
        return prices


def book_of(
    positions: Sequence[Position],
    market: Market,
    *,
    horizon: float = 0.0,
    proxy: Mapping[str, str] | None = None,
    skip_unsupported: bool = False,
) -> Book:
    """`horizon` decides which expiries are counted in trading days."""
    if not 1 <= len(positions) <= MAX_POSITIONS:
        raise InputError(f"a book holds 1 to {MAX_POSITIONS:,} positions, not {len(positions):,}")
    ids, remarks = _ids(positions), Remarks()
    _check_one_currency(positions, ids)
    if history := market._history:
        remarks = Remarks(history.notes, history.warnings)
    market = _as_stated(positions, market, remarks)
    placed = in_market(positions, market, proxy or {}, skip_unsupported, remarks)
    market = with_marked_spots(placed.market, placed.quotes, remarks)

    contracts, names, errors = [], [], []
    for position, name in zip(placed.positions, ids, strict=True):
        if position is None:
            continue
        try:
            contract = contract_of(on_trading_days(position, market, horizon), market)
            contracts.append(check_engine(contract))
            names.append(name)
        except FieldError as error:
            place = position._origin and f"{position._origin}, column {error.field}"
            errors.append(f"{place or f'position {name}'}: {error}")
    if errors or placed.errors:
        rest = len(errors) - _MOST_ERRORS_SHOWN
        raise InputError(
            "\n".join(
                placed.errors + errors[:_MOST_ERRORS_SHOWN] + [f"and {rest:,} more"] * (rest > 0)
            )
        )
    contracts = with_implied_vols(contracts, names, remarks)
    term_doubts(contracts, names, market, horizon, remarks)
    return Book(contracts, tuple(names), market, remarks.notes, remarks.warnings)


def _as_stated(positions: Sequence[Position], market: Market, remarks: Remarks) -> Market:
    """The market with the date of the positions' file, unless it has its own."""
    for statement in dict.fromkeys(p._statement for p in positions if p._statement):
        remarks.note(*statement.notes)
        remarks.doubt(*statement.warnings)
        if market.as_of is None and statement.as_of:
            market = replace(market, as_of=statement.as_of)
        elif statement.as_of not in (None, market.as_of):
            remarks.doubt(
                f"{statement.name} is as of {statement.as_of}, but was valued as of {market.as_of}"
                ", so its marks may not fit the spots or the time left; set as_of (--as-of) to it"
            )
    return market


def _check_one_currency(positions: Sequence[Position], ids: Sequence[str]) -> None:
    holders: dict[str, list[str]] = defaultdict(list)
    for position, name in zip(positions, ids, strict=True):
        if position.currency:
            holders[position.currency].append(
                (position._origin or f"position {name}").rpartition(", ")[2]
            )
    if len(holders) > 1:
        groups = "; ".join(f"{code} ({listed(where, 2)})" for code, where in holders.items())
        raise InputError(
            f"the book has positions in several currencies, which cannot be added up and are not "
            f"converted: {groups}. Put each currency's positions in a file of their own"
        )


def _ids(positions: Sequence[Position]) -> tuple[str, ...]:
    """Each position's own id, or else its place in the book. Repeats are told apart likewise."""
    for place, position in enumerate(positions, 1):
        if not isinstance(position, Position):
            raise InputError(
                f"position {place} is {position!r}, not an instrument such as European"
            )
    names = [str(place if p.id is None else p.id) for place, p in enumerate(positions, 1)]
    counts = Counter(names)
    return tuple(n if counts[n] == 1 else f"{n} ({place})" for place, n in enumerate(names, 1))
