"""Choosing the interval's k and n0: a pilot, and a forecast of the width for each choice.

The pilot has draws of its own, so a poor forecast costs width and never coverage.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gpurisk.arrays import Floats
from gpurisk.problem import fixed_size
from gpurisk.shortfall.interval.limits import Errors
from gpurisk.shortfall.method import Request, default_scenarios, require_budget
from gpurisk.simulation import PairedSample, Simulator
from gpurisk.stats import screening
from gpurisk.stats.first_stage import USUAL_FIRST_STAGE, trusted_first_stage
from gpurisk.stats.tail import fewest_scenarios, tail_size, tail_weights
from gpurisk_backends import Array

# Scenarios that the tail needs for the interval to cover as it says (k >= 40 / p).
TRUSTED_TAIL = 40
_MOST_SCENARIOS = 2_000_000
# Few scenarios, because the forecast of screening is only as good as the payoffs for each.
_PILOT_SCENARIOS, _PILOT_TAIL, _PILOT_SHARE = 200, 2, 0.05
# The worst of them, from which the scale of the tail is taken.
_SCALE_COUNT = 16
# The pilot stops growing once the median scenario is this many standard errors from the tail.
_CLEAR_MARGIN = 25
_FIRST_STAGE_SHARES = np.linspace(0.1, 0.8, 11)
# The luck that all scenarios share on common draws, as a standard normal. Its far tail matters:
# a first stage that just fails to screen makes the interval dozens of times wider.
_LUCK = np.linspace(-4, 4, 33)
_LUCK_WEIGHTS = np.exp(-(_LUCK**2) / 2) / np.exp(-(_LUCK**2) / 2).sum()


@dataclass(frozen=True)
class Plan:
    n_scenarios: int
    first_stage_size: int
    choices: tuple[str, ...] = ()


def most_pairs(budget: int, size: int) -> float:
    """Comparisons that screening may make, so that its time stays in step with the simulation's."""
    return max(2**38, 2000 * budget) / (size + 100)


def choose(simulator: Simulator, request: Request, errors: Errors, size: int | None) -> Plan:
    """A plan that fits the budget, keeping the user's `n_scenarios` and first-stage `size`."""
    asked, level = request.n_scenarios, request.level
    fewest, each = asked or fewest_scenarios(level), (size or 2) + 2
    tail_weights(fewest, level)
    require_budget(simulator, fewest * each, fewest)
    if asked and (size or not errors.screening):
        return Plan(asked, size or 0)

    pilot_size = max(_PILOT_SCENARIOS, fewest_scenarios(level, _PILOT_TAIL))
    pilot_size = min(pilot_size, fixed_size(simulator.problem) or pilot_size)
    spare = min(_PILOT_SHARE * simulator.remaining, (simulator.remaining - fewest * each) / 2)
    if spare < pilot_size * USUAL_FIRST_STAGE or simulator.remaining < 2 * fewest * each:
        k = min(default_scenarios(simulator.budget, request), simulator.remaining // each)
        reason = "The budget is too small for a pilot, so rules of thumb set the sample sizes."
        return Plan(k, size or max(2, simulator.remaining // (2 * k)), (reason,))

    x = _pilot_scenarios(simulator, pilot_size)
    least = size or USUAL_FIRST_STAGE
    if errors.screening and not size:
        # A payoff that seldom varies must not crowd out the scenarios that coverage needs.
        # The margin is for the pilots.
        needed = asked or fewest_scenarios(level, TRUSTED_TAIL) * 5 // 4
        least = trusted_first_stage(simulator, x, least, simulator.remaining // (2 * needed))
    forecast = _Forecast(simulator, x, level, errors, int(spare) // pilot_size)
    simulator.record("pilot", scenarios=pilot_size, sample_size=forecast.size)

    left = simulator.remaining
    plans = [
        Plan(k, first)
        for k in ([asked] if asked else _scenario_counts(left, level, least))
        for first in ([size or 0] if size or not errors.screening else _sizes(left // k, least))
    ]
    best = min(plans, key=lambda plan: forecast.width(plan, left))
    chosen = [] if asked else [f"{best.n_scenarios:,} scenarios"]
    if errors.screening and not size:
        chosen.append(f"a first stage of {best.first_stage_size:,} payoffs each")
    reason = f"A pilot forecast the narrowest interval for {' and '.join(chosen)}."
    return Plan(best.n_scenarios, best.first_stage_size, (reason,))


def _pilot_scenarios(simulator: Simulator, count: int) -> Array:
    size = fixed_size(simulator.problem)
    x = simulator.scenarios(count, pilot=True)
    return x if size is None else simulator.take(x, np.arange(count) * size // count)


def _scenario_counts(budget: int, level: float, least_size: int) -> list[int]:
    most = max(fewest_scenarios(level), min(_MOST_SCENARIOS, budget // (2 * least_size)))
    fewest = min(most, fewest_scenarios(level, TRUSTED_TAIL))
    return sorted({round(count) for count in np.geomspace(fewest, most, 16)})


def _sizes(each: int, least: int) -> list[int]:
    sizes = np.maximum(_FIRST_STAGE_SHARES * each, least).astype(np.int64)
    return sorted(set(np.clip(sizes, 2, each - 2).tolist()))


class _Forecast:
    """A pilot on common draws, and the width that it suggests for a plan."""

    def __init__(
        self, simulator: Simulator, x: Array, level: float, errors: Errors, most: int
    ) -> None:
        self._level, self._errors, self._budget = level, errors, simulator.budget
        paired, tail = PairedSample(simulator, x), len(tail_weights(len(x), level))
        while paired.count < most:
            paired.extend(min(most, max(4 * USUAL_FIRST_STAGE, 4 * paired.count)) - paired.count)
            paired.sort()
            margins = screening.margins(paired.pairs(tail - 1, precise=False), tail)
            if np.median(margins[tail:]) >= _CLEAR_MARGIN:
                break
        self.size = paired.count
        order = np.argsort(margins, kind="stable")
        self._margins = margins[order]
        # Entry s: the mean variance of the s + 1 scenarios that would outlast the others.
        self._variances = np.cumsum(paired.variance[order]) / np.arange(1, len(x) + 1)
        # The tail is taken to be exponential. So few scenarios need a wider one to show its scale.
        worst = paired.mean[: max(tail, min(len(x) // 2, _SCALE_COUNT)) + 1]
        self._excess = float(worst[-1] - worst[:-1].mean())

    def width(self, plan: Plan, budget: int) -> float:
        """The outer and inner margins, plus the upward bias of the worst second-stage means."""
        k, errors, tail = plan.n_scenarios, self._errors, tail_size(plan.n_scenarios, self._level)
        shares = self._surviving_shares(plan) if errors.screening else np.ones(1)
        kept = np.clip(shares * k, tail + (2 * math.sqrt(tail) if errors.outer else 0), k)
        variances = self._variances[np.rint(shares * len(self._margins)).astype(np.int64) - 1]
        noise = np.sqrt(variances * kept / (budget - k * plan.first_stage_size))

        outer = -ndtri(errors.outer / 2) * self._excess * math.sqrt(2) if errors.outer else 0
        margins = 2 * (outer - ndtri(errors.inner) * noise) / math.sqrt(tail)
        # The bias if all survivors were tied, or if they thinned out exponentially.
        if_tied = np.exp(-(ndtri(tail / kept) ** 2) / 2) / math.sqrt(2 * math.pi) * kept / tail
        if_spread = noise / (2 * self._excess) if self._excess > 0 else np.inf
        return float(np.sum(_LUCK_WEIGHTS * (margins + noise * np.minimum(if_tied, if_spread))))

    def _surviving_shares(self, plan: Plan) -> Floats:
        """One for each value of the luck, which is the first stage's and the pilot's together."""
        k, size = plan.n_scenarios, plan.first_stage_size
        tail = math.ceil(tail_size(k, self._level))
        threshold, growth = self._errors.screening_threshold(k, tail, size), size / self.size
        # A large t statistic varies through its denominator too, and more so for skewed payoffs.
        spread = math.sqrt((1 + threshold**2 / size) * (1 + growth))
        limits = np.maximum(threshold + _LUCK * spread, 0) / math.sqrt(growth)
        shares = np.searchsorted(self._margins, limits, side="right") / len(self._margins)
        comparisons = (shares * k - tail) * shares * k / 2
        return np.where(comparisons > most_pairs(self._budget, size), 1.0, shares)
