"""A book in a market, as a `Problem`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.groups import grouped
from gpurisk.book.jumps import largest_jump
from gpurisk.book.payoff import BookPayoff, Setting
from gpurisk.book.positions import Book
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.families.functions import Custom
from gpurisk.contracts.families.linear import Linear
from gpurisk.contracts.schedule import instant
from gpurisk.engines.vanilla import is_vanilla
from gpurisk.problem import Details, Groups, Problem
from gpurisk.scenarios.journey import Journey
from gpurisk.scenarios.state import ScenarioState
from gpurisk.simulation.functions.pilot import pilot_scenarios


class BookProblem(Problem):
    def __init__(self, details: Details, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.details = details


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
        notes: tuple[str, ...] = (),
        warnings: tuple[str, ...] = (),
        price_gap: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.book = book
        plain = [at for at, c in enumerate(book.contracts) if c.claim and is_vanilla(c.claim)]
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
        self.journey, self._table = Journey(state), None
        if spots is not None:
            ends = np.stack([spots[name] for name in state.assets], axis=1)
            self._table = self.journey.ending_at(ends)
            if self.journey.needs_midway_prices:
                warnings += (
                    "prices are needed before the horizon, so each fixed scenario got one random "
                    "path to its end point. Such paths are calmer than those of a real crisis, so "
                    "the risk may be understated, and the error does not cover their luck",
                )
        self.setting = Setting(book, state, plain, prices, self._some_states)
        self.details = Details(
            sampler=self.journey.sample if spots is None else None,
            columns=tuple(state.names),
            rows=rows,
            positions=book.ids,
            linear=tuple(map(never_simulated, book.contracts)),
            dates=tuple(dates.tolist()) if paths else (),
            largest_jump=largest_jump(book.contracts),
            simulate_all=simulate_all,
            variant=self.problem,
            notes=(*notes, *book.notes),
            price_gap=price_gap,
            warnings=(*book.warnings, *warnings),
        )
        self._problems: dict[tuple[Any, ...], Problem] = {}

    def problem(self, *, closed_forms: bool = False, shared_draws: bool = False) -> Problem:
        """See `Details.variant`."""
        key = (closed_forms and not self.state.paths, shared_draws)
        if key not in self._problems:
            payoff = BookPayoff(self.setting, *key)
            outputs, inputs = grouped(payoff.reads)
            own = {place: number for number, place in enumerate(payoff.reads)}
            split = (partial(self._split, key, each) for each in (outputs, own))
            self._problems[key] = self._problem(payoff, Groups(inputs, tuple(own), *split))
        return self._problems[key]

    def _split(self, way: tuple[bool, bool], outputs: dict[int, int]) -> Problem:
        if (key := (*way, *outputs.items())) not in self._problems:
            self._problems[key] = self._problem(BookPayoff(self.setting, *way, outputs), None)
        return self._problems[key]

    def _problem(self, payoff: BookPayoff, groups: Groups | None) -> Problem:
        paths, draws = tuple(payoff.simulated.paths), payoff.simulated.draws
        known = payoff.known if groups else None
        details = replace(self.details, simulated=payoff, known=known, groups=groups)
        return BookProblem(
            replace(details, paths=paths, exact=not draws),
            payoff,
            self.journey if self._table is None else self._table,
            inner_dim=max(1, draws),
            outer_dim=self.journey.outer_dim if self._table is None else None,
        )

    def _some_states(self) -> Floats:
        return pilot_scenarios(
            self.journey if self._table is None else self._table, self.journey.outer_dim
        )


def never_simulated(contract: Contract) -> bool:
    if contract.claim is None:
        return not isinstance(contract.position, Custom)
    return isinstance(contract.claim.flows, Linear) or contract.early


def _pooled(contracts: Sequence[Contract], plain: Iterable[int], horizon: float) -> set[int]:
    """The `plain` options that expire by the horizon along with another on their asset.

    One column of the scenarios then settles them all, where each would need one for its cash.
    """
    together, last = defaultdict(list), float(instant(horizon))
    for place in plain:
        if (claim := contracts[place].claim) and (end := float(instant(claim.maturity))) <= last:
            together[claim.members[0].asset, end].append(place)
    return {place for places in together.values() if len(places) > 1 for place in places}
