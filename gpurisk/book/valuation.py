"""A book in a market, as a `Problem`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.known import KnownValue
from gpurisk.book.positions import Book
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.instruments import Custom
from gpurisk.contracts.legs import instant
from gpurisk.contracts.linear import Future, Stock
from gpurisk.contracts.position import underlyings
from gpurisk.engines.closed_forms import formula_for
from gpurisk.engines.simulated import SimulatedValue
from gpurisk.engines.vanilla import Vanillas, is_vanilla, vanillas_of
from gpurisk.errors import InputError
from gpurisk.problem import BookDetails, FusedPayoff, Problem, with_book_details
from gpurisk.scenarios.columns import Columns
from gpurisk.scenarios.state import ScenarioState
from gpurisk.simulation.evaluator import checked_return
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.table import NO_COLUMN


class Valuation:
    """A book at `dates`, in sampled scenarios or at a (k, assets) table of spots by name.

    With `paths`, a scenario has a row for each date. With `prices`, the outputs are each
    position's value for one unit; otherwise the output is the book's gain.
    """

    def __init__(
        self,
        book: Book,
        dates: Floats,
        spots: dict[str, Floats] | None = None,
        *,
        paths: bool = False,
        prices: bool = False,
        rows: tuple[str, ...] = (),
        simulate_all: bool = False,
        warnings: tuple[str, ...] = (),
        price_gap: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.book, self.prices = book, prices
        plain = [at for at, c in enumerate(book.contracts) if c.leg and is_vanilla(c.leg)]
        self.vanilla_places = {place: own for own, place in enumerate(plain)}
        self._vanillas: dict[float, Vanillas] = {}
        self.state = state = ScenarioState(
            book.contracts,
            book.ids,
            book.market,
            book.assets,
            dates,
            sampled=spots is None,
            paths=paths,
            pooled=() if paths or prices else _pooled(book.contracts, plain, float(dates[-1])),
        )
        self._outer_dim = state.outer_dim if spots is None else None
        self._table = None
        if spots is not None:
            self._table = state.ending_at(np.stack([spots[name] for name in state.assets], axis=1))
            if state.needs_midway_prices:
                warnings += (
                    "prices are needed before the horizon, so each fixed scenario got one random "
                    "path to its end point. Such paths are calmer than those of a real crisis, so "
                    "the risk may be understated, and the error does not cover their luck",
                )
        self._details = BookDetails(
            columns=tuple(state.names),
            rows=rows,
            positions=book.ids,
            linear=tuple(map(never_simulated, book.contracts)),
            dates=tuple(dates.tolist()) if paths else (),
            simulate_all=simulate_all,
            variant=self.problem,
            notes=book.notes,
            price_gap=price_gap,
            warnings=(*book.warnings, *warnings),
        )
        self._problems: dict[tuple[bool, bool, bool], Problem] = {}

    def vanillas(self, now: float) -> Vanillas:
        """The book's plain calls and puts at a date. Every variant shares them, and their grids."""
        if now not in self._vanillas:
            contracts = [self.book.contracts[place] for place in self.vanilla_places]
            self._vanillas[now] = vanillas_of(contracts, now)[0]
        return self._vanillas[now]

    def problem(
        self, *, closed_forms: bool = False, shared_draws: bool = False, split: bool = False
    ) -> Problem:
        """See `BookDetails.variant`."""
        key = (closed_forms and not self.state.paths, shared_draws, split)
        if key not in self._problems:
            payoff = BookPayoff(self, *key)
            problem = Problem(
                payoff,
                self.state.sample if self._table is None else self._table,
                inner_dim=max(1, payoff.simulated.draws),
                outer_dim=self._outer_dim,
            )
            extra = payoff.custom_values if payoff.customs else None
            fused = FusedPayoff(
                payoff.simulated.make_table, payoff.known, extra, payoff.has_outputs
            )
            paths, exact = tuple(payoff.simulated.paths), not payoff.simulated.draws
            details = replace(
                self._details, fused=fused, paths=paths, exact=exact, known=payoff.known
            )
            self._problems[key] = with_book_details(problem, details)
        return self._problems[key]


class BookPayoff:
    """The sum of a known part, simulated legs and users' functions. A call is the array form."""

    def __init__(
        self, valuation: Valuation, closed_forms: bool, shared_draws: bool, split: bool
    ) -> None:
        book, state = valuation.book, valuation.state
        self.has_outputs = valuation.prices or split
        self._outputs = len(book.contracts) if self.has_outputs else 1
        self._market, self._state, self._closed_forms = book.market, state, closed_forms
        self._vanilla_places = valuation.vanilla_places
        vanillas = {now: partial(valuation.vanillas, now) for now in state.dates.tolist()}
        self.known = KnownValue(len(book.ids), self.has_outputs, vanillas, state.time_column)
        self.simulated = SimulatedValue(
            book.market, self._outputs, state.dates, state.time_column, shared_draws
        )
        self.customs: list[tuple[int, float, str, Custom, Columns, int]] = []
        for index, (contract, columns) in enumerate(
            zip(book.contracts, state.columns, strict=True)
        ):
            output, position = index * self.has_outputs, contract.position
            if valuation.prices:
                units, today = 1.0, 0.0
            else:
                units, quoted = contract.units, position.price
                today = book.model_prices[index] if quoted is None else quoted
                today -= contract.futures_price
            self._add(index, units, float(today), contract, columns)
            if isinstance(position, Custom):
                if state.paths:
                    raise InputError(
                        f"position {book.ids[index]} is a function of the horizon alone, so it "
                        "cannot be valued on other dates; write the whole book as a Problem"
                    )
                first = self.simulated.reserve(position.inner_dim)
                self.customs.append((output, units, book.ids[index], position, columns, first))

    def _add(
        self, place: int, units: float, today: float, contract: Contract, columns: Columns
    ) -> None:
        """`today` is a unit's value to take off, or NaN where that must be simulated too."""
        known, position, leg, rate = self.known, contract.position, contract.leg, contract.rate
        unknown, settles = math.isnan(today), columns.cash != NO_COLUMN
        known.add_linear(place, 0.0 if unknown else units * (contract.cash - today), rate)
        if settles:
            known.add_linear(place, units, rate, columns.cash)
        if isinstance(position, Stock):
            dividends = self._market.assets[underlyings(position)[0]].dividend_yield
            known.add_linear(place, units, dividends, columns.spots[0])
        if leg is None or not units:
            return
        end, carry, plain = leg.maturity, leg.members[0].carry, self._vanilla_places.get(place)
        if leg.linear:
            # A future's gain is paid as it comes, and a forward's only at the end.
            discount = 0.0 if isinstance(position, Future) else rate
            shares = units * leg.slope * math.exp((carry - discount) * end)
            known.add_linear(place, shares, discount - carry, columns.spots[0], end)
            debt = units * leg.cash * math.exp(-discount * end)
            known.add_linear(place, debt, discount, NO_COLUMN, end)
        elif plain is not None and columns.settlement != NO_COLUMN:
            grown = units * math.exp(rate * (self._state.dates[-1] - end))
            known.add_vanilla(place, grown, plain, columns.settlement, NO_COLUMN)
        elif settles and instant(end) <= instant(self._state.dates[0]) and not unknown:
            return
        elif plain is not None and (self._closed_forms or contract.early):
            known.add_vanilla(place, units, plain, columns.spots[0], columns.vols[0])
        elif self._closed_forms and (formula := formula_for(leg)):
            known.add_formula(place, units, formula, leg, columns)
        else:
            self.simulated.add(place * self.has_outputs, units, leg, columns, less_today=unknown)

    def custom_values(self, x: Array, z: Array) -> Array:
        xp = namespace(x)
        total = xp.zeros((self._outputs, len(x), z.shape[1]))
        for output, units, name, position, columns, first in self.customs:
            spots = xp.stack([x[..., column] for column in columns.spots], axis=-1)
            draws = z[..., first : first + position.inner_dim]
            returned = position.payoff(spots, draws)
            total[output] += units * checked_return(returned, f"position {name}", spots, draws)
        return total.transpose(1, 2, 0)

    def __call__(self, x: Array, z: Array) -> Array:
        total = self.simulated(x, z) + self.known(x[:, 0])[:, None]
        total = total + self.custom_values(x, z) if self.customs else total
        return total if self.has_outputs else total[..., 0]


def never_simulated(contract: Contract) -> bool:
    if contract.leg is None:
        return not isinstance(contract.position, Custom)
    return contract.leg.linear or contract.early


def _pooled(contracts: Sequence[Contract], plain: Iterable[int], horizon: float) -> set[int]:
    """The `plain` options that expire by the horizon along with another on their asset.

    One column of the scenarios then settles them all, where each would need one for its cash.
    """
    together, last = defaultdict(list), float(instant(horizon))
    for place in plain:
        if (leg := contracts[place].leg) and (end := float(instant(leg.maturity))) <= last:
            together[leg.members[0].asset, end].append(place)
    return {place for places in together.values() if len(places) > 1 for place in places}
