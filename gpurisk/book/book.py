"""A book in a market, as a `Problem`."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.known import KnownValue
from gpurisk.contracts.contract import Contract, contract_of
from gpurisk.contracts.instruments import Custom
from gpurisk.contracts.legs import instant
from gpurisk.contracts.linear import Stock
from gpurisk.contracts.position import Position, underlyings
from gpurisk.engines.closed_forms import Formula, Terms, formula_for
from gpurisk.engines.simulated import SimulatedValue
from gpurisk.errors import FieldError, InputError
from gpurisk.limits import MAX_POSITIONS
from gpurisk.market.assets import Market
from gpurisk.problem import BookDetails, FusedPayoff, Problem, with_book_details
from gpurisk.scenarios.state import Columns, ScenarioState
from gpurisk.simulation.evaluator import checked_return
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.table import NO_COLUMN

_MOST_ERRORS_SHOWN = 30


class Book:
    """Positions checked against a market."""

    def __init__(self, positions: Sequence[Position], market: Market) -> None:
        if not 1 <= len(positions) <= MAX_POSITIONS:
            raise InputError(
                f"a book holds 1 to {MAX_POSITIONS:,} positions, not {len(positions):,}"
            )
        self.market = market
        self.ids = _ids(positions)
        self.contracts: list[Contract] = []
        errors = []
        for position, name in zip(positions, self.ids, strict=True):
            try:
                self.contracts.append(contract_of(position, market))
            except FieldError as error:
                place = position._origin and f"{position._origin}, column {error.field}"
                errors.append(f"{place or f'position {name}'}: {error}")
        if errors:
            rest = len(errors) - _MOST_ERRORS_SHOWN
            raise InputError(
                "\n".join(errors[:_MOST_ERRORS_SHOWN] + [f"and {rest:,} more"] * (rest > 0))
            )

    @cached_property
    def model_prices(self) -> Floats:
        """One unit of each position today, where no simulation is needed for it; else NaN."""
        prices = np.array([contract.cash for contract in self.contracts], np.float64)
        groups: dict[Formula, list[int]] = defaultdict(list)
        for index, contract in enumerate(self.contracts):
            position, leg = contract.position, contract.leg
            if isinstance(position, Stock):
                prices[index] = self.market.assets[underlyings(position)[0]].spot
            elif isinstance(position, Custom):
                prices[index] = position.price
            elif leg is not None and (formula := formula_for(leg)):
                groups[formula].append(index)
            elif leg is not None:
                prices[index] = np.nan
        for formula, indices in groups.items():
            legs = [leg for index in indices if (leg := self.contracts[index].leg)]
            today = [(leg.members[0].spot, leg.members[0].vol, leg.statistic_start) for leg in legs]
            spot, vol, statistic = np.array(today).T
            prices[indices] += Terms(formula, legs, 0.0).value(spot, vol, statistic, 1.0)
        return prices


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
    ) -> None:
        self.book, self.prices = book, prices
        self.state = state = ScenarioState(
            book.contracts, book.ids, book.market, dates, sampled=spots is None, paths=paths
        )
        self._outer_dim = state.outer_dim if spots is None else None
        self._table = None
        if spots is not None:
            self._table = state.ending_at(np.stack([spots[name] for name in state.assets], axis=1))
            if state.needs_midway_prices:
                warnings += (
                    "prices are needed before the horizon, so each fixed scenario got one random "
                    "path to its end point; the error does not cover the luck of those paths, but "
                    "that of sampled scenarios would",
                )
        history = book.market._history
        self._details = BookDetails(
            columns=tuple(state.names),
            rows=rows,
            positions=book.ids,
            linear=tuple(_is_linear(contract) for contract in book.contracts),
            dates=tuple(dates.tolist()) if paths else (),
            simulate_all=simulate_all,
            variant=self.problem,
            notes=history.notes if history else (),
            warnings=(*(history.warnings if history else ()), *warnings),
        )
        self._problems: dict[tuple[bool, bool, bool], Problem] = {}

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
            fused = FusedPayoff(payoff.simulated.table, payoff.known, extra, payoff.has_outputs)
            paths, exact = tuple(payoff.simulated.paths), not payoff.simulated.draws
            details = replace(self._details, fused=fused, paths=paths, exact=exact)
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
        self.known = KnownValue(self._outputs, float(state.dates[-1]), state.time_column)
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
            self._add(output, units, float(today), contract, columns)
            if isinstance(position, Custom):
                if state.paths:
                    raise InputError(
                        f"position {book.ids[index]} is a function of the horizon alone, so it "
                        "cannot be valued on other dates; write the whole book as a Problem"
                    )
                first = self.simulated.reserve(position.inner_dim)
                self.customs.append((output, units, book.ids[index], position, columns, first))

    def _add(
        self, output: int, units: float, today: float, contract: Contract, columns: Columns
    ) -> None:
        """`today` is a unit's value to take off, or NaN where that must be simulated too."""
        known, leg, rate = self.known, contract.leg, contract.rate
        unknown = math.isnan(today)
        known.add_linear(output, 0.0 if unknown else units * (contract.cash - today), rate)
        if columns.cash != NO_COLUMN:
            known.add_linear(output, units, rate, columns.cash)
        dividends = self._market.assets[underlyings(contract.position)[0]].dividend_yield
        if isinstance(contract.position, Stock):
            known.add_linear(output, units, dividends, columns.spots[0])
        if leg is None or not units:
            return
        end = leg.maturity
        if leg.linear:
            shares, debt = math.exp(-dividends * end), leg.cash * math.exp(-rate * end)
            known.add_linear(output, units * shares, dividends, columns.spots[0], end)
            known.add_linear(output, units * debt, rate, NO_COLUMN, end)
        elif instant(end) <= instant(self._state.dates[0]) and not unknown:
            return
        elif self._closed_forms and (formula := formula_for(leg)):
            known.add_formula(output, units, formula, leg, columns)
        else:
            self.simulated.add(output, units, leg, columns, less_today=unknown)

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


def _is_linear(contract: Contract) -> bool:
    return contract.leg.linear if contract.leg else not isinstance(contract.position, Custom)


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
