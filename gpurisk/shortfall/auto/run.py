"""One run of `auto`: pilots, and then passes until the budget is spent or the precision met."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.shortfall.auto import precision
from gpurisk.shortfall.auto.bar import Bar, pooled
from gpurisk.shortfall.auto.doubts import Doubt, doubts_about
from gpurisk.shortfall.auto.guide import POINTS, Guide
from gpurisk.shortfall.auto.hidden import Hidden, hidden_scenario
from gpurisk.shortfall.auto.looks import Looks
from gpurisk.shortfall.auto.precision import FIRST_BUDGET, Size
from gpurisk.shortfall.auto.revaluation import rough_known
from gpurisk.shortfall.auto.sampling import Settings, choose_sampling
from gpurisk.shortfall.auto.single_pass import Pass, exact_pass, simulated_pass
from gpurisk.shortfall.auto.source import Source
from gpurisk.shortfall.method import Request
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator

# Of the budget, for the first fit; and for each that follows, for as long as they pay.
_FIT_SHARES = 0.07, 0.1, 0.14
# Payoffs for each scenario: enough for two in every one of them, should the tail lie hidden.
_PAYOFFS_EACH = 4
# If this share of the cap cannot tell the figure from 0, the rest could not meet rtol.
_SHARE_FOR_A_SIGN = 0.002

# Some scenarios, the losses that the proxy gives them, and what it could have missed.
_Rough = tuple[Pool, Floats, Hidden]


@dataclass
class Run:
    """`table` is the pool where the scenarios are fixed. `finish` sets the other fields."""

    simulator: Simulator
    request: Request
    settings: Settings
    source: Source
    table: Pool | None
    choices: list[str] = field(default_factory=list)
    # Reasons to give no interval, and that a precision was not met.
    doubts: list[Doubt] = field(default_factory=list)
    unmet: list[str] = field(default_factory=list)
    last: Pass = field(init=False)
    # Of all the passes together.
    shortfall: Bar = field(init=False)
    value_at_risk: Bar = field(init=False)
    _guide: Guide = field(default_factory=Guide)
    # At the table, or at scenarios that reach the tail.
    _near: Looks | None = None

    def finish(self, budget: int) -> None:
        """With a precision to meet, `budget` is only for the pilots and the start."""
        simulator, floor = self.simulator, self.simulator.remaining - budget
        exact = simulator.problem.details.exact
        losses = self._prepare_exactly(budget) if exact else self._prepare(budget)
        first = self._first_size(simulator.remaining - floor, losses)
        size: Size | None = self._fitted_for(first, min(first.payoffs, FIRST_BUDGET), budget)
        sizes: list[Size] = []
        bars: list[tuple[Bar, Bar]] = []
        while size:
            self._pass(size)
            sizes.append(size)
            bars.append((self.last.shortfall, self.last.value_at_risk))
            if self.request.n_scenarios and not self.table:  # pooling would use more than asked
                del sizes[:-1], bars[:-1]
            weights = precision.weight(np.array([each.payoffs for each in sizes], float))
            self.shortfall, self.value_at_risk = (
                pooled(each, weights) for each in zip(*bars, strict=True)
            )
            size = self._next_size(sizes) if self.request.rtol else None
        if not self.table:
            self.choices.append(self.source.choice(self.last.tail.pool))
        self.choices += self.last.choices
        if len(sizes) > 1:
            shown = ", and the tail is the last one's" * (not self.request.quantile)
            self.choices.append(f"{len(sizes)} passes are pooled{shown}.")

    def _prepare(self, budget: int) -> _Rough | None:
        """The pilots."""
        simulator, guide = self.simulator, self._guide
        pool = self.table or self.source.pilot()
        known = rough_known(simulator, pool)
        sampling = choose_sampling(simulator, pool, known[0], budget, self.settings)
        self.choices.append(sampling.choice)
        self._near = near = Looks(simulator, sampling, pool, *known)
        if len(pool) < POINTS // 8:
            self.choices.append("No surface is fitted: the table is too small to smooth.")
            return None
        guide.cover(near, _FIT_SHARES[0] * budget)
        # The trials may have missed a payoff that rarely pays.
        near.sampling = replace(sampling, variance=max(sampling.variance, guide.noise))
        if not self.table:
            self.source.turn(near.known + guide.simulated(near))
            if wide := self.source.wide():
                self._near = near = near.moved_to(wide)
        self.choices.append(guide.choice)
        return self._refit(near, budget)

    def _refit(self, near: Looks, budget: int) -> _Rough:
        """Fit for as long as each fit shows the last to have cost more than the noise will."""
        pool, simulated = near.pool, self._guide.simulated(near)
        noise = near.sampling.valuation_variance(budget / 2) ** 0.5
        for share in _FIT_SHARES:
            rows, weights = pool.tail(near.known + simulated)
            self._guide.focus(near, share * budget, simulated)
            simulated = self._guide.simulated(near)
            losses = near.known + simulated
            now, new_weights = pool.tail(losses)
            excess = losses[now] - losses[now[-1]]
            regret = new_weights @ losses[now] - weights @ losses[rows]
            if regret <= 1.5 * max(noise, 0.01 * new_weights @ excess):
                break
        return self._aimed(pool, losses)

    def _aimed(self, pool: Pool, losses: Floats) -> _Rough:
        hidden = hidden_scenario(self.simulator.problem, pool, losses)
        if pool.tilted:
            self.source.aim(pool, losses, hidden.share)
        return pool, losses, hidden

    def _prepare_exactly(self, budget: int) -> _Rough | None:
        if self.table:
            return None
        simulator, pool = self.simulator, self.source.pilot()
        if budget - (self.request.n_scenarios or 0) < 8 * POINTS:
            return None
        simulator.spend(len(pool))
        losses = rough_known(simulator, pool)[0]
        self.source.turn(losses)
        if wide := self.source.wide():
            simulator.spend(len(wide))
            pool, losses = wide, rough_known(simulator, wide)[0]
        return self._aimed(pool, losses)

    def _first_size(self, payoffs: int, rough: _Rough | None) -> Size:
        request, remaining = self.request, self.simulator.remaining
        wanted = Size(0, 0, 0)
        if request.rtol and rough:
            sampling = self._near.sampling if self._near else None
            wanted = precision.first_size(request, *rough, sampling, self._guide.noise, remaining)
        if self.table:
            return Size(payoffs, len(self.table), len(self.table))
        if self._near is None:
            count = max(wanted.scenarios, 2 * POINTS) if wanted.scenarios else payoffs
            return Size(*[self.source.rounded(count)] * 3)
        many = wanted.scenarios > POINTS
        count = self.source.rounded(wanted.scenarios if many else payoffs / _PAYOFFS_EACH)
        return Size(min(max(payoffs, wanted.payoffs), remaining), count, min(wanted.sweep, count))

    def _pass(self, size: Size) -> None:
        vars(self).pop("last", None)  # there is memory for one pool
        pool, near = self.table or self.source.pool(size.scenarios), self._near
        if near is None:
            self.last = exact_pass(self.simulator, pool, self.request.confidence)
        else:
            looks = near if self.table else near.moved_to(pool)
            self.last = simulated_pass(looks, self._guide, self.request, size.payoffs, size.sweep)
        self.doubts = doubts_about(self.last, near, self.request)

    def _next_size(self, sizes: list[Size]) -> Size | None:
        simulator, request, last = self.simulator, self.request, sizes[-1]
        whole, latest = (
            each.value_at_risk if request.quantile else each.shortfall for each in (self, self.last)
        )
        assert request.rtol
        reach, target = math.inf if self.doubts else whole.reach, request.rtol * abs(whole.estimate)
        simulator.record("attempt", estimate=whole.estimate, half_width=reach)
        if reach <= target:
            return None
        if cure := self._cure(whole, reach, target, last):
            self.unmet.append(f"rtol={request.rtol:g} was not met; {cure}")
            return None
        most = Size(simulator.remaining, len(self.table) if self.table else self.source.most, 0)
        if self.doubts:
            size = precision.leap(last, most, self._needs_scenarios)
        else:
            size = precision.next_size(sizes, whole, latest, target, most, simulator.problem)
        if not self.table:
            size = size._replace(scenarios=self.source.rounded(1.2 * size.scenarios))
        if self._near is None:
            count = min(size.scenarios, self.source.rounded(simulator.remaining))
            return Size(count, count, count)
        return self._fitted_for(size, size.payoffs, last.payoffs)

    def _fitted_for(self, size: Size, budget: int, earlier: int) -> Size:
        """Fit again if the last fits were for much less; and the size that is left."""
        if self._near and self._guide.proxy and budget > 2 * earlier:
            self._refit(self._near, budget)
        return size._replace(payoffs=min(size.payoffs, self.simulator.remaining))

    @property
    def _needs_scenarios(self) -> bool:
        return any(doubt.needs_scenarios for doubt in self.doubts)

    def _cure(self, bar: Bar, reach: float, target: float, last: Size) -> str:
        """Why no further pass would do, if none would."""
        simulator, request = self.simulator, self.request
        if any(doubt.incurable for doubt in self.doubts):
            return "the tail is too heavy for it"
        low, high = bar.interval
        signless = not bar.estimate or (low <= 0 <= high and reach < math.inf)
        if signless and simulator.used > _SHARE_FOR_A_SIGN * simulator.budget:
            name = "value at risk" if request.quantile else "shortfall"
            return f"the {name} is too near 0 for it, so give a budget in its place"
        outer = math.hypot(bar.above * bar.outer_share**0.5, bar.unseen)
        stuck = self._near is None or self._needs_scenarios or outer > precision.AIM * target
        if request.n_scenarios and not self.table and stuck:
            return "raise n_scenarios or leave it out, or raise rtol"
        return "raise the budget, or raise rtol" * (simulator.remaining < last.payoffs)
