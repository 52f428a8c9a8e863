"""One pass of `auto` on a set budget: pilots, scenarios, screening and the restart."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from gpurisk.arrays import Floats
from gpurisk.problem import fixed_size
from gpurisk.shortfall.auto import outer
from gpurisk.shortfall.auto.assessment import Smoothing
from gpurisk.shortfall.auto.error_bar import Miss, error_bar
from gpurisk.shortfall.auto.revaluation import rough_losses, tail_revalued
from gpurisk.shortfall.auto.sampling import Sampling, choose_sampling
from gpurisk.shortfall.auto.screening import Screen
from gpurisk.shortfall.auto.smoothing import smooth
from gpurisk.shortfall.draws import plain_scheme
from gpurisk.shortfall.method import Findings, Request, default_scenarios, require_budget
from gpurisk.shortfall.pool import Pool, fixed_pool, pilot_pool, sampled_pool
from gpurisk.shortfall.valuation import (
    Valuation,
    replicate_sums,
    tail_findings,
    value_tail,
)
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.tail import fewest_scenarios, tail_weights
from gpurisk.text import figure
from gpurisk_backends import Array

# Below these, a pilot says too little, a surface is not worth fitting, and no interval holds.
_SMALLEST_BUDGET = 4000
_FEWEST_TO_SMOOTH = 256
_SMALLEST_SAMPLED_TAIL = 20
_PILOT_TAIL = 128
# Pilot scenarios that must show some noise, if any does, for a ranking to be trusted.
_FEWEST_HITS = 64
# So many times the pilot's noise in the restart is a jump that the pilot never saw.
_SURPRISE = 200
# A variance under this share of the squared losses may be rounding alone.
_ROUNDING = 1e-9
# The longer arm of an interval that is not to be missed by chance, over that of a normal one.
_ARM = 1.7


@dataclass
class Attempt:
    simulator: Simulator
    request: Request
    budget: int
    sobol: bool
    antithetic: bool | None
    controls: bool | None
    # How many times smaller an error to plan for than `rtol` asks, as earlier forecasts failed.
    caution: float = 1.0
    choices: list[str] = field(default_factory=list)
    # Reasons to give no interval. They become warnings if this attempt is the last.
    doubts: list[str] = field(default_factory=list)

    def run(self) -> Findings:
        simulator, request = self.simulator, self.request
        floor, fixed = simulator.remaining - self.budget, fixed_size(simulator.problem) is not None
        if request.n_scenarios:
            tail_weights(request.n_scenarios, request.level)
        table = fixed_pool(simulator, request.level) if fixed else None
        if simulator.problem.details.exact:
            return self._exactly(table, floor)
        rows = len(table) if table else request.n_scenarios or 8 * fewest_scenarios(request.level)
        tail = min(rows, math.ceil((request.n_scenarios or rows) * (1 - request.level)))
        if self.budget < max(_SMALLEST_BUDGET, 2 * rows, 16 * tail):
            return self._on_a_shoestring(table)

        pilot, z = (table, None) if table else self._pilot(self.budget / 4)
        settings = {"antithetic": self.antithetic, "controls": self.controls}
        sampling = choose_sampling(simulator, pilot, self.budget, sobol=self.sobol, **settings)
        self.choices.append(sampling.choice)
        pool, smoothing, outer_variance = pilot, None, 0.0
        if not fixed or len(pilot) >= _FEWEST_TO_SMOOTH:
            smoothing, believed = smooth(simulator, sampling, pilot, self.budget)
            if not fixed:
                pool, outer_variance = self._planned(pilot, z, believed, sampling, smoothing, floor)
        screen = Screen(simulator, sampling, pool, self.budget, floor, outer_variance)
        believed, miss = screen.run(smoothing)
        self.choices.append(_ranking_choice(screen, smoothing))

        left = simulator.remaining - floor
        valued = value_tail(simulator, sampling.scheme, pool, believed.mean, left)
        simulator.record("restart", scenarios=len(valued.rows), estimate=valued.estimate)
        self.doubts += _too_rare(smoothing, believed, valued, left, fixed)
        resolution = self._resolution(sampling, valued.estimate, left)
        return self._findings(pool, _with_valuation(believed, valued), valued, miss, resolution)

    def _planned(
        self,
        pilot: Pool,
        z: Array,
        believed: Beliefs,
        sampling: Sampling,
        smoothing: Smoothing,
        floor: int,
    ) -> tuple[Pool, float]:
        """The scenarios that the pilot calls for, and the outer variance forecast for them."""
        simulator, request = self.simulator, self.request
        turn = outer.rotation(simulator, z, believed.mean) if self.sobol else None
        dimension = (z.shape[1] if turn is None else z.shape[1] ** 0.5) * self.sobol
        ahead, target = outer.forecast(simulator, pilot, believed, dimension), None
        if request.rtol:
            tail, weights = pilot.tail(believed.mean)
            reach = _ARM * float(ndtri((1 + request.confidence) / 2))
            target = request.rtol * abs(float(weights @ believed.mean[tail])) / reach / self.caution
        left = simulator.remaining - floor
        count = request.n_scenarios or ahead.best_count(
            sampling, smoothing, self.budget, left, target
        )
        why = "more would not lower the forecast error by much"
        pool = self._sample(count, turn, "as the precision needs" if target else why)
        return pool, ahead.outer_variance(count)

    def _pilot(self, most: float) -> tuple[Pool, Array]:
        wanted = max(2048, 2 * quasi.power_of_two(_PILOT_TAIL / (1 - self.request.level)))
        count = max(
            min(wanted, quasi.power_of_two(most), 2**20), fewest_scenarios(self.request.level)
        )
        return pilot_pool(self.simulator, self.request.level, count, self.sobol)

    def _sample(self, count: int, turn: Floats | None, why: str) -> Pool:
        count = max(count, fewest_scenarios(self.request.level))
        kind = "Sobol" if self.sobol else "independent"
        aligned = "" if turn is None else " along the loss's main directions"
        why = "as asked" if self.request.n_scenarios else why
        self.choices.append(f"{count:,} {kind} scenarios{aligned}: {why}.")
        return sampled_pool(self.simulator, self.request.level, count, self.sobol, turn)

    def _exactly(self, pool: Pool | None, floor: int) -> Findings:
        """Nothing is left to simulate, so a payoff is a loss, and the budget buys scenarios."""
        simulator, count = self.simulator, self.request.n_scenarios
        if pool is None:
            least = count or fewest_scenarios(self.request.level)
            require_budget(simulator, least, least)
            turn, spare = None, min(self.budget / 32, self.budget - least, 4096)
            pilot, z = pilot_pool(simulator, 0.5, max(2, quasi.power_of_two(spare)), self.sobol)
            if self.sobol and spare >= 64 and outer.can_rotate(z):
                turn = outer.rotation(simulator, z, rough_losses(simulator, pilot))
            left = simulator.remaining - floor
            # Unlike one power of two, a few blocks of a smaller one can use most of the budget.
            block = max(1, outer.most_scenarios(pilot, left) // 4)
            count = count or min(left // block, 7) * block
            pool = self._sample(count, turn, "each costs one payoff")
        require_budget(simulator, len(pool), len(pool))
        losses, position_losses, in_full = tail_revalued(simulator, pool)
        simulator.record("revaluation", scenarios=len(pool), in_full=in_full)
        if in_full < len(pool):
            self.choices.append(
                f"Value tables rank the scenarios, and {in_full:,} in or near the tail are "
                "revalued position by position."
            )
        rows, weights = pool.tail(losses)
        valued = Valuation(
            rows,
            weights,
            losses[rows],
            0 * weights,
            *replicate_sums(pool, rows, weights, losses[rows]),
        )
        found = self._findings(pool, losses, valued, Miss(), 0.0)
        return replace(found, position_losses=position_losses)

    def _on_a_shoestring(self, pool: Pool | None) -> Findings:
        """Plain nested simulation on common Sobol draws, where the budget allows no pilot."""
        simulator = self.simulator
        if pool is None:
            count = default_scenarios(self.budget, self.request)
            require_budget(simulator, count, count)
            pool = self._sample(count, None, "the budget allows no pilot")
        require_budget(simulator, len(pool), len(pool))
        scheme = plain_scheme(simulator, self.sobol, self.antithetic)
        each = quasi.power_of_two(self.budget / len(pool))
        losses = self._once_each(pool, scheme, each)
        simulator.record("sampling", scenarios=len(pool), sample_size=each)
        self.choices.append("Every scenario has an equal share: the budget allows no pilot.")
        self.doubts.append(
            f"a budget of {self.budget:,} payoffs is too small for an error bar, and inner noise "
            "may overstate the risk; raise the budget"
        )
        rows, weights = pool.tail(losses)
        estimate = float(losses[rows[0]] + weights @ (losses[rows] - losses[rows[0]]))
        return tail_findings(pool, losses, estimate, None, choices=tuple(self.choices))

    def _once_each(self, pool: Pool, scheme: quasi.Scheme, count: int) -> Floats:
        common = self.simulator.problem.common_draws and (
            count > 1 or len(scheme.order.driven) == 0
        )
        batch = quasi.Batch(np.arange(len(pool)), count, quasi.MAX_BATCH if common else 1)
        return quasi.mean_losses(self.simulator, scheme, pool.x, [batch])

    def _resolution(self, sampling: Sampling, estimate: float, payoffs: int) -> float:
        """An error that every replicate may share: one point's worth of a jump, or rounding."""
        problem = self.simulator.problem
        single = problem.dtype == np.float32 or problem.details.simulated is not None
        least = max(1 / payoffs, 5e-7 * single)
        return least * math.sqrt(sampling.variance) + 1e-14 * abs(estimate) * (
            sampling.variance > 0
        )

    def _findings(
        self, pool: Pool, losses: Floats, valued: Valuation, miss: Miss, resolution: float
    ) -> Findings:
        replicates = valued.replicates(float(losses[pool.tail(losses)[0][-1]]))
        bar = error_bar(valued.estimate, replicates, miss, resolution, self.request.confidence)
        if pool.replicate is not None and pool.tail_size < _SMALLEST_SAMPLED_TAIL:
            self.doubts.append(
                f"only {math.ceil(pool.tail_size)} sampled scenarios are in the tail, too few for "
                f"an interval; raise {'n_scenarios' if self.request.n_scenarios else 'the budget'}"
            )
        added = bar.estimate - valued.estimate
        if added > bar.standard_error:
            self.choices.append(f"{figure(added, 3)} is added for tail scenarios likely missed.")
        return tail_findings(
            pool,
            losses + added,
            bar.estimate,
            bar.standard_error,
            interval=None if self.doubts else bar.interval,
            show_losses=miss.blur <= 0.1,
            choices=tuple(self.choices),
        )


def _too_rare(
    smoothing: Smoothing | None, believed: Beliefs, valued: Valuation, payoffs: int, fixed: bool
) -> list[str]:
    """The doubt, if the ranking saw too little of what the payoff can do."""
    noise = float(valued.noise.mean()) * payoffs / len(valued.rows)
    if not noise and not valued.estimate and not believed.mean.any():
        return [
            "every payoff was 0, so a loss too rare for this budget cannot be ruled out and "
            "there is no interval; raise the budget if one is possible"
        ]
    if smoothing is None:
        return []
    # A table's rows are ranked one by one, which needs more of them to have paid.
    needed = np.clip(fixed * smoothing.points / 12, _FEWEST_HITS, 6 * _FEWEST_HITS)
    expected = _SURPRISE * smoothing.raw_noise + _ROUNDING * float(np.mean(valued.losses**2))
    if 0 < smoothing.varied < needed or noise > expected:
        return [
            "the payoff pays too rarely for this budget to find the tail, so the risk may be "
            "understated and there is no interval; raise the budget"
        ]
    return []


def _with_valuation(believed: Beliefs, valued: Valuation) -> Floats:
    """Losses whose level is that of the restart near the boundary, and whose tail has its news."""
    rows, noise = valued.rows, (valued.noise + valued.noise.mean()) / 2
    if not noise.any():
        errors = valued.losses - believed.mean[rows]
        believed.mean += errors[np.argmin(valued.losses)]
        believed.mean[rows] = valued.losses
        return believed.mean
    near = np.argsort(believed.mean[rows])[: max(16, len(rows) // 3)]
    weights = noise.mean() / (believed.variance[rows[near]] + noise.mean())
    believed.mean += np.average(valued.losses[near] - believed.mean[rows[near]], weights=weights)
    believed.update(rows, valued.losses, noise)
    return believed.mean


def _ranking_choice(screen: Screen, smoothing: Smoothing | None) -> str:
    sizes, draws = screen.sizes, "common draws" if screen.sharing > 1 else "separate draws"
    if not sizes:
        return "Smoothing picks the tail: screening would cost more accuracy than it gains."
    rounds = f"{len(sizes)} round{'s' * (len(sizes) > 1)} on {draws}"
    if smoothing is None:
        return f"Screening picks the tail, in {rounds}: the table is too small to smooth."
    if smoothing.misfits:
        return f"Screening picks the tail, in {rounds}: a fitted surface missed some detail."
    return f"Smoothing picks the tail, as a surface fits; screening checks it in {rounds}."
