"""A book's gain, with each position given to the first engine that takes it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.known.part import KnownValue
from gpurisk.book.positions import Book
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.families.functions import Custom, Scripted
from gpurisk.contracts.families.linear import Future, Linear, Stock
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.position import underlyings
from gpurisk.contracts.schedule import instant
from gpurisk.engines.closed_forms import formula_for
from gpurisk.engines.path_functions import PathFunction
from gpurisk.engines.simulated import PathPayoff, SimulatedValue, TracedTerm, Triangle
from gpurisk.engines.vanilla import Vanillas, vanillas_of
from gpurisk.errors import InputError
from gpurisk.problem import Payoff, Vet
from gpurisk.scenarios.columns import NO_COLUMN, Columns
from gpurisk.scenarios.moves import correlation_factor
from gpurisk.scenarios.state import ScenarioState
from gpurisk.simulation.functions.array_code import ArrayCode
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.selection import backend_of


@dataclass(frozen=True, eq=False)
class Setting:
    """What all the ways to simulate a book share. With `prices`, a unit of each is an output."""

    book: Book
    state: ScenarioState
    plain: Sequence[int]  # the places of plain calls and puts
    prices: bool
    some_states: Callable[[], Floats]
    _vanillas: dict[float, Vanillas] = field(default_factory=dict)
    _factors: dict[tuple[str, ...], Triangle] = field(default_factory=dict)

    def factor(self, claim: Claim) -> Triangle:
        """Of the correlations of its members."""
        names = tuple(member.asset for member in claim.members)
        if names not in self._factors:
            rows = enumerate(correlation_factor(self.book.market, names).tolist())
            self._factors[names] = tuple(tuple(row[: a + 1]) for a, row in rows)
        return self._factors[names]

    def vanillas(self, now: float) -> Vanillas:
        """The plain options at a date, with their grids."""
        if now not in self._vanillas:
            contracts = [self.book.contracts[at] for at in self.plain]
            self._vanillas[now] = vanillas_of(contracts, now)[0]
        return self._vanillas[now]


class FunctionTerm(NamedTuple):
    """`scale` times a user's function of some columns, and of the draws in `block`."""

    output: int
    scale: float
    function: Payoff
    reads: tuple[int, ...]
    block: tuple[int, int]


@dataclass(frozen=True)
class ArrayTerms:
    """A function from (x, z) to (outputs, k, n), of terms whose functions give (1, k, n)."""

    terms: Sequence[FunctionTerm]
    outputs: int

    def __call__(self, x: Array, z: Array) -> Array:
        xp = namespace(x)
        total = xp.zeros((self.outputs, len(x), z.shape[1]))
        for output, scale, function, reads, (first, count) in self.terms:
            own = xp.stack([x[..., column] for column in reads], axis=-1)
            total[output] += scale * function(own, z[..., first : first + count])[0]
        return total


class BookPayoff:
    """A known part, simulated claims and users' functions. Calling it gives their sum."""

    def __init__(
        self,
        setting: Setting,
        closed_forms: bool,
        shared_draws: bool,
        groups: Mapping[int, int] | None = None,
    ) -> None:
        """`groups` gives an output to each simulated position, and leaves the others out."""
        book, state = setting.book, setting.state
        self.has_outputs = setting.prices or groups is not None
        self._outputs = len(book.contracts) if self.has_outputs else 1
        if groups:
            self._outputs = 1 + max(groups.values())
        self._groups = groups
        # The columns of each simulated position.
        self.reads: dict[int, Columns] = {}
        self._setting, self._closed_forms = setting, closed_forms
        self._vanilla_places = {place: own for own, place in enumerate(setting.plain)}
        vanillas = {now: partial(setting.vanillas, now) for now in state.dates.tolist()}
        self.known = KnownValue(len(book.ids), self.has_outputs, vanillas, state.time_column)
        self.simulated = SimulatedValue(
            setting.factor, self._outputs, state.dates, state.time_column, shared_draws
        )
        self._functions: list[tuple[str, FunctionTerm]] = []
        for place, (contract, columns) in enumerate(
            zip(book.contracts, state.columns, strict=True)
        ):
            if groups and place not in groups:
                continue
            if setting.prices:
                units, today = 1.0, 0.0
            else:
                units, quoted = contract.units, contract.position.price
                today = book.model_prices[place] if quoted is None else quoted
                today -= contract.futures_price
            self._add(place, units, float(today), contract, columns)

    def compiled(self, vet: Vet) -> tuple[PathPayoff, ArrayTerms | None]:
        traced, untraced = [], []
        states = self._some_states() if self._functions else np.empty((0, 0))
        for name, term in self._functions:
            found = vet(name, term.function, states[:, term.reads], term.block[1])
            if found.traced:
                traced.append(TracedTerm(term.output, term.scale, found.traced, *term[3:]))
            else:
                untraced.append(term._replace(function=found.call))
        rest = ArrayTerms(untraced, self._outputs) if untraced else None
        return self.simulated.payoff(tuple(traced)), rest

    def __call__(self, x: Array, z: Array) -> Array:
        backend = backend_of(x)
        known = self.known.values(backend, backend.to_device(x[:, 0], np.float64))
        total = self.simulated(x, z) + backend.to_device(known)[:, None]
        terms = [
            term._replace(function=ArrayCode(name, term.function)) for name, term in self._functions
        ]
        total = total + ArrayTerms(terms, self._outputs)(x, z).transpose(1, 2, 0)
        return total if self.has_outputs else total[..., 0]

    def _some_states(self) -> Floats:
        return self._setting.some_states()

    def _output(self, place: int, columns: Columns) -> int:
        """For a position that is to be simulated."""
        self.reads[place] = columns
        return self._groups[place] if self._groups else place * self.has_outputs

    def _add(
        self, place: int, units: float, today: float, contract: Contract, columns: Columns
    ) -> None:
        """`today` is a unit's value to take off, or NaN where that must be simulated too."""
        known, position, claim, rate = self.known, contract.position, contract.claim, contract.rate
        unknown, settles = math.isnan(today), columns.cash != NO_COLUMN
        known.add_linear(place, 0.0 if unknown else units * (contract.cash - today), rate)
        if settles:
            known.add_linear(place, units, rate, columns.cash)
        if isinstance(position, Stock):
            dividends = self._setting.book.market.assets[underlyings(position)[0]].dividend_yield
            known.add_linear(place, units, dividends, columns.spots[0])
        if isinstance(position, Custom):
            self._add_custom(place, units, position, columns)
        if claim is None or not units:
            return
        end, carry, dates = claim.maturity, claim.members[0].carry, self._setting.state.dates
        plain = self._vanilla_places.get(place)
        if isinstance(claim.flows, Linear):
            # A future's gain is paid as it comes, and a forward's only at the end.
            discount = 0.0 if isinstance(position, Future) else rate
            shares = units * claim.flows.shares * math.exp((carry - discount) * end)
            known.add_linear(place, shares, discount - carry, columns.spots[0], end)
            debt = units * claim.flows.cash * math.exp(-discount * end)
            known.add_linear(place, debt, discount, NO_COLUMN, end)
        elif isinstance(claim.flows, Scripted):
            self._add_path_function(place, units, claim, columns, less_today=unknown)
        elif plain is not None and columns.settlement != NO_COLUMN:
            grown = units * math.exp(rate * (dates[-1] - end))
            known.add_vanilla(place, grown, plain, columns.settlement, NO_COLUMN)
        elif settles and instant(end) <= instant(dates[0]) and not unknown:
            return
        elif plain is not None and (self._closed_forms or contract.early):
            known.add_vanilla(place, units, plain, columns.spots[0], columns.vols[0])
        elif self._closed_forms and (formula := formula_for(claim)):
            known.add_formula(place, units, formula, claim, columns)
        else:
            self.simulated.add(
                self._output(place, columns), units, claim, columns, less_today=unknown
            )

    def _add_custom(self, place: int, units: float, position: Custom, columns: Columns) -> None:
        name = f"position {self._setting.book.ids[place]}"
        if self._setting.state.paths:
            raise InputError(
                f"{name} is a function of the horizon alone, so it cannot be valued on other "
                "dates; make it a PathContract, or write the whole book as a Problem"
            )
        own = position.payoff, columns.spots, self.simulated.reserve(position.inner_dim)
        self._functions.append((name, FunctionTerm(self._output(place, columns), units, *own)))

    def _add_path_function(
        self, place: int, units: float, claim: Claim, columns: Columns, less_today: bool
    ) -> None:
        state, name = self._setting.state, f"position {self._setting.book.ids[place]}"
        dates, lower = (float(state.dates[0]), float(state.dates[-1])), self._setting.factor(claim)
        function = PathFunction(name, claim, lower, columns, dates, state.time_column, less_today)
        if len(ends := function.ends):
            block = self.simulated.block_for(claim, claim.draws_per_step, ends, function.start)
        else:
            block = self.simulated.reserve(1)
        own = function, function.reads, block
        self._functions.append((name, FunctionTerm(self._output(place, columns), units, *own)))
