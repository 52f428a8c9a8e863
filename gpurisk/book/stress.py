"""A book under generalised scenarios, as a `Problem` for `coherent_risk`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book import pricing
from gpurisk.book.positions import Book
from gpurisk.book.stress_controls import StressControls
from gpurisk.book.valuation import BookPayoff, Valuation
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.legs import Member
from gpurisk.engines.closed_forms import formula_for
from gpurisk.market.assets import Heston, Market
from gpurisk.problem import Problem, with_book_details
from gpurisk.scenarios.columns import Columns
from gpurisk.scenarios.moves import Measure
from gpurisk.scenarios.stress_rows import NO_VOL, StressRows
from gpurisk.scenarios.stress_table import Reader, times
from gpurisk.scenarios.stressed_market import Stress, Stresser
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.table import NO_COLUMN

# Numbers in the horizon states that are held at once.
_STATE_CELLS = 2**22


def with_some_vol(market: Market) -> Market:
    """A stress scales volatilities, which cannot lift one from zero."""
    assets = {name: replace(a, vol=max(a.vol, NO_VOL)) for name, a in market.assets.items()}
    return market if assets == market.assets else replace(market, assets=assets)


def stressed_problem(book: Book, stresses: Sequence[Stress], horizon: float) -> Problem:
    """The book's gain over `horizon` years, with one scenario for each stress.

    A replication moves the market to the horizon under the stress and values the book there, at
    the stress's volatilities and correlations. Today's value, which is taken off, is unstressed.
    The book's market must be one `with_some_vol`.
    """
    markets = Stresser(book.market).all(list(stresses))
    doubts, gap = pricing.quote_gaps(book, horizon)
    valuation = Valuation(book, np.array([horizon]), warnings=doubts, price_gap=gap)
    rows = StressRows(book.market, valuation.state, markets)
    payoff = StressedPayoff(valuation, rows)
    controls = StressControls(valuation, payoff.simulated.holdings, rows)
    problem = Problem(
        payoff.gains,
        rows.table.finish(),
        inner_dim=rows.first_inner_draw + payoff.simulated.draws,
        controls=controls,
    )
    details = replace(
        valuation._details,
        columns=("stress",),
        rows=tuple(stress.name for stress in stresses),
        variant=None,
        warnings=(*valuation._details.warnings, *rows.doubts(stresses)),
    )
    return with_book_details(problem, details)


class StressedPayoff(BookPayoff):
    """A book's payoff from a state that also carries its stress's volatilities and correlations.

    Legs with a closed form take it, so only the others add noise after the horizon.
    """

    def __init__(self, valuation: Valuation, rows: StressRows) -> None:
        self._rows, state = rows, valuation.state
        self._added: dict[tuple[str, ...] | tuple[str, int], int] = {}
        self._blocks: list[Floats] = []
        self._width = len(state.names)
        # Added columns that are also multiplied by a column of the state.
        self._products: list[tuple[int, int]] = []
        super().__init__(valuation, closed_forms=True, shared_draws=False, split=False)
        if self._blocks:
            rows.table.add("pricing", np.concatenate(self._blocks, axis=1))

    def gains(self, x: Array, z: Array) -> Array:
        read, k = self._rows.table.reader(x), len(x)
        pieces = spans(z.shape[1], _STATE_CELLS // (k * self._width) or 1)
        return namespace(x).concatenate([self._gains(read, k, z[:, s]) for s in pieces], axis=1)

    def _gains(self, read: Reader, k: int, z: Array) -> Array:
        rows, xp, n = self._rows, namespace(z), z.shape[1]
        size, draws = len(self._state.assets), z.transpose(2, 0, 1)

        def by_path(values: Array) -> Array:
            """From (columns, k or 1, n or 1) to one row for each replication of each scenario."""
            return xp.broadcast_to(values, (len(values), k, n)).reshape(len(values), k * n).T

        def spread(name: str) -> Array:
            block = read(name)
            return block if len(block) == 1 else by_path(block.T[..., None])

        def correlate(normals: Array) -> Array:
            return by_path(times(read("factor")[:, :size, :size], normals.T.reshape(size, k, n)))

        ends, weight = rows.conditioned(read, draws)
        outer = by_path(ends[:size])
        if rows.outer_dim > size:
            outer = xp.concatenate([outer.T, by_path(draws[size : rows.outer_dim]).T]).T
        measure = Measure(spread("spots"), spread("drifts"), spread("vols") ** 2, correlate)
        state = self._state.sample(outer, measure)
        if self._blocks:
            state = xp.concatenate([state.T, by_path(read("pricing").T[..., None]).T]).T
            for column, factor in self._products:
                state[:, column] *= state[:, factor]
        inner = draws[rows.first_inner_draw :] if self.simulated.draws else draws[:1]
        return weight * self(state[:, None], by_path(inner)[:, None]).reshape(k, n)

    def _add(
        self, place: int, units: float, today: float, contract: Contract, columns: Columns
    ) -> None:
        if (leg := contract.leg) is not None:
            vols = tuple(map(self._vol_column, leg.members, columns.vols))
            columns = columns._replace(vols=vols, loadings=self._loadings(leg.members))
            # Some formulas fail as the volatility vanishes, so the calmest stress decides.
            calmest = leg.members[0]._replace(
                vol=float(self._rows.pricing_vols(leg.members[0]).min())
            )
            self._closed_forms = bool(
                formula_for(leg._replace(members=(calmest, *leg.members[1:])))
            )
        super()._add(place, units, today, contract, columns)

    def _vol_column(self, member: Member, column: int) -> int:
        factors = self._rows.vol_factors(member)
        # Heston's column is the variance, which has moved on from the stressed one.
        if isinstance(member.model, Heston) or (factors == 1).all():
            return column
        if (member.asset, column) not in self._added:
            if column != NO_COLUMN:
                self._products.append((self._width, column))
            self._append((member.asset, column), factors[:, None])
        return self._added[member.asset, column]

    def _loadings(self, members: Sequence[Member]) -> int:
        names = tuple(member.asset for member in members)
        if len(names) == 1 or not self._rows.changes_correlations:
            return NO_COLUMN
        if names not in self._added:
            below, beside = np.tril_indices(len(names))
            self._append(names, self._rows.factors(names)[:, below, beside])
        return self._added[names]

    def _append(self, key: tuple[str, ...] | tuple[str, int], block: Floats) -> None:
        self._added[key] = self._width
        self._blocks.append(np.broadcast_to(block, (self._rows.count, block.shape[1])))
        self._width += block.shape[1]
