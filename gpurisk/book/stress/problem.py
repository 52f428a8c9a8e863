"""A book under generalised scenarios, as a `Problem` for `coherent_risk`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book import pricing
from gpurisk.book.known.terms import Terms
from gpurisk.book.payoff import BookPayoff
from gpurisk.book.positions import Book
from gpurisk.book.stress.controls import StressControls
from gpurisk.book.valuation import BookProblem, Valuation
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.flows import Member
from gpurisk.engines.closed_forms import formula_for
from gpurisk.engines.simulated import PathPayoff
from gpurisk.market.assets import Heston, Market
from gpurisk.problem import Payoff, Problem, Vet
from gpurisk.scenarios.columns import NO_COLUMN, Columns
from gpurisk.scenarios.stress_rows import NO_VOL, StressRows
from gpurisk.scenarios.stressed_journey import StressedJourney
from gpurisk.scenarios.stressed_market import Stress, Stresser
from gpurisk_backends import Array
from gpurisk_backends.compiler.operations import F64
from gpurisk_backends.compiler.statements import Variable
from gpurisk_backends.compiler.tables import datum
from gpurisk_backends.kernels.payoffs import Reader, Site, Values

# A factor on implied volatility stays within so many of its deviations, but once in 1e11 draws.
_REACH = 6.8


def with_some_vol(market: Market) -> Market:
    """A stress scales volatilities, which cannot lift one from zero."""
    assets = {name: replace(a, vol=max(a.vol, NO_VOL)) for name, a in market.assets.items()}
    return market if assets == market.assets else replace(market, assets=assets)


def stressed_problem(book: Book, stresses: Sequence[Stress], horizon: float, note: str) -> Problem:
    """The book's gain over `horizon` years, with one scenario for each stress.

    A replication moves the market to the horizon under the stress and values the book there, at
    the stress's volatilities and correlations. Today's value, which is taken off, is unstressed.
    The book's market must be one `with_some_vol`.
    """
    markets = Stresser(book.market).all(list(stresses))
    doubts, gap = pricing.quote_gaps(book, horizon)
    valuation = Valuation(book, np.array([horizon]), notes=(note,), warnings=doubts, price_gap=gap)
    rows = StressRows(book.market, valuation.state, valuation.journey.outer_dim, markets)
    payoff = StressedPayoff(valuation, rows)
    controls = StressControls(valuation, payoff.simulated.holdings, rows)
    details = replace(
        valuation.details,
        simulated=payoff,
        sampler=None,
        columns=("stress",),
        rows=tuple(stress.name for stress in stresses),
        variant=None,
        warnings=(*valuation.details.warnings, *rows.doubts(stresses)),
    )
    table = payoff.table = rows.table.finish()
    return BookProblem(details, payoff, table, inner_dim=payoff.dimensions, controls=controls)


@dataclass(frozen=True, eq=False)
class _Gain:
    """A kernel's payoff: the way to the horizon, then the book's value there."""

    journey: StressedJourney
    constant: float
    known: Sequence[Terms]
    paths: PathPayoff
    dimensions: int

    columns = property(lambda self: 1)
    dtypes = property(lambda self: (F64, F64))
    in_parts = property(lambda self: False)
    scratch = property(lambda self: {"draws": self.dimensions, "state": self.journey.slots})

    @property
    def work(self) -> int:
        terms = sum(len(part.positions) for part in self.known)
        return self.journey.work + 4 * terms + self.paths.work

    def emit(self, site: Site) -> None:
        normal = site.draws(0, self.dimensions)

        def gain(x: Reader) -> list[Any]:
            state, weight = self.journey.emit(x, normal)
            total, first = Variable(datum(self.constant, F64), F64), self.journey.dimensions

            def put(_: Any, value: Any) -> None:
                total.value += value

            def add(_: Any, values: Values) -> None:
                put(0, (values(state) if callable(values) else values)[0])

            for part in self.known:
                part.emit(state, put)
            self.paths.emit(Site(lambda *_: lambda dimension: normal(first + dimension), add))
            return [weight * total.value]

        site.add(0, gain)


class _AtTheHorizon(NamedTuple):
    """An array function that gives (1, k, n), on the state that a kernel gives each replication."""

    journey: StressedJourney
    function: Payoff

    def __call__(self, x: Array, z: Array) -> Array:
        (k, n), first = (len(x), z.shape[1]), self.journey.dimensions
        weights, states = self.journey.states(x, z[..., :first])
        inner = z[..., min(first, z.shape[2] - 1) :]
        inner = np.broadcast_to(inner, (k, *inner.shape[1:])).reshape(k * n, 1, -1)
        return weights * self.function(states[:, None], inner).reshape(1, k, n)


class StressedPayoff(BookPayoff):
    """A book's payoff from a state that also carries its stress's volatilities and correlations.

    Claims with a closed form take it, so only the others add noise after the horizon.
    """

    table: Floats

    def __init__(self, valuation: Valuation, rows: StressRows) -> None:
        self._rows, self._journey = rows, StressedJourney(valuation.journey, rows)
        self._gain: _Gain | None = None
        self._added: dict[tuple[str, ...] | tuple[str, int], int] = {}
        super().__init__(valuation.setting, closed_forms=True, shared_draws=False)
        self._journey.finish()
        self.dimensions = self._journey.dimensions + self.simulated.draws

    def compiled(self, vet: Vet) -> tuple[Any, Any]:
        paths, untraced = super().compiled(vet)
        if self._gain is None or self._gain.paths is not paths:
            state, spreads = self._setting.state, np.zeros(self._journey.slots)
            for name, column in state.vol_columns.items():
                spreads[column] = state.market.assets[name].implied_vol_vol * state.horizon**0.5
            least, most = np.exp(-_REACH * spreads - spreads**2 / 2), np.exp(_REACH * spreads)
            known = self.known.for_kernel(*self._journey.priced_within(least, most))
            self._gain = _Gain(self._journey, *known, paths, self.dimensions)
        return self._gain, untraced and _AtTheHorizon(self._journey, untraced)

    def __call__(self, x: Array, z: Array) -> Array:
        """The draws up to the horizon are rounded to single precision, as a kernel's are."""
        return _AtTheHorizon(self._journey, super().__call__)(x, z)[0]

    def _some_states(self) -> Floats:
        x = self.table[np.arange(8) % len(self.table), None]
        z = np.random.default_rng(0).standard_normal((len(x), 1, self._journey.dimensions))
        return np.asarray(self._journey.states(x, z)[1])

    def _add(
        self, place: int, units: float, today: float, contract: Contract, columns: Columns
    ) -> None:
        if (claim := contract.claim) is not None:
            first, *others = claim.members
            vols = tuple(map(self._vol_column, claim.members, columns.vols))
            columns = columns._replace(vols=vols, loadings=self._loadings(claim.members))
            # Some formulas fail as the volatility vanishes, so the calmest stress decides.
            calmest = first._replace(vol=float(self._rows.pricing_vols(first).min()))
            self._closed_forms = bool(formula_for(claim._replace(members=(calmest, *others))))
        super()._add(place, units, today, contract, columns)

    def _vol_column(self, member: Member, column: int) -> int:
        factors = self._rows.vol_factors(member)
        # Heston's column is the variance, which has moved on from the stressed one.
        if isinstance(member.model, Heston) or (factors == 1).all():
            return column
        if (member.asset, column) not in self._added:
            self._added[member.asset, column] = self._journey.append(factors[:, None], column)
        return self._added[member.asset, column]

    def _loadings(self, members: Sequence[Member]) -> int:
        names = tuple(member.asset for member in members)
        if len(names) == 1 or not self._rows.changes_correlations:
            return NO_COLUMN
        if names not in self._added:
            below, beside = np.tril_indices(len(names))
            self._added[names] = self._journey.append(self._rows.factors(names)[:, below, beside])
        return self._added[names]
