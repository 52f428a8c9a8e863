"""Plain nested simulation, less a jackknife estimate of its bias (Gordy and Juneja 2010)."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.problem import fixed_size
from gpurisk.shortfall import draws
from gpurisk.shortfall.findings import Findings, tail_findings
from gpurisk.shortfall.method import Request, ShortfallMethod, default_scenarios, require_budget
from gpurisk.shortfall.pool import scenario_pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.replicates import mean_and_noise
from gpurisk.stats.tail import lowest, tail_weights

_RESAMPLES = 64
# With noise past this share of the spread of the losses, the bias is no longer like 1 / n.
_TOLERABLE_NOISE = 0.5


@dataclass(frozen=True, kw_only=True)
class Jackknife(ShortfallMethod):
    """Remove the first-order bias of plain nested simulation (Gordy and Juneja 2010).

    Each scenario's payoffs are cut into I sections. The estimate is I times the shortfall from all
    of them, less I - 1 times the mean shortfall with one left out. There is no interval.

    Parameters
    ----------
    sections
        I. More sections leave a little less bias, and give a larger variance.
    sobol, antithetic, controls
        Scrambled Sobol points at both levels, inner draws in pairs z and -z, and the problem's
        control variates. Sections are independent either way, so the correction still holds.

    Examples
    --------
    >>> import gpurisk as gr
    >>> from gpurisk.examples import quadratic
    >>> result = gr.expected_shortfall(
    ...     quadratic.as_function(), level=0.975, budget=500_000, n_scenarios=8192,
    ...     method=gr.Jackknife(sobol=True), seed=1,
    ... )
    >>> round(result.estimate, 1)
    2.9
    """

    name = "jackknife"
    sections: int = 2
    sobol: bool = False
    antithetic: bool = False
    controls: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "sections", checks.whole("sections", self.sections, 2, 64))
        draws.check_switches(self)

    def _run(self, simulator: Simulator, request: Request) -> Findings:
        draws.require_controls(simulator, self.controls)
        k = default_scenarios(simulator.budget, request)
        sampled = fixed_size(simulator.problem) is None
        weights, least = tail_weights(k, request.level), k * self.sections
        require_budget(simulator, least + draws.CONTROL_PILOT * self.controls, k)
        pool = scenario_pool(simulator, request.level, k, self.sobol)
        scheme = draws.plain_scheme(simulator, self.sobol, self.antithetic)
        rng = quasi.new_rng(simulator)
        if self.controls:
            pilot = min(draws.CONTROL_SHARE * simulator.budget, simulator.remaining - least)
            scheme = draws.with_controls(simulator, scheme, pool.x, rng.permutation(k), pilot)

        # Blocks are powers of two, and a section's four largest use nearly all of its share.
        each = min(simulator.remaining // least, quasi.MAX_BATCH // k)
        counts = [1 << bit for bit in reversed(range(each.bit_length())) if each >> bit & 1][:4]
        orders = [rng.permutation(k) for _ in range(self.sections)]
        batches = [quasi.Batch(order, count) for order in orders for count in counts]
        blocks = quasi.mean_losses(simulator, scheme, pool.x, batches).reshape(self.sections, -1, k)
        means = blocks[:, 0] + np.average(blocks - blocks[:, :1], axis=1, weights=counts)
        sections = np.take_along_axis(means, np.argsort(orders, axis=1), axis=1)

        losses, noise = mean_and_noise(sections)
        tail, corrected = lowest(-losses, len(weights)), _corrected_tail(sections, len(weights))
        estimate, plain = float(weights @ corrected), float(weights @ losses[tail])
        size = self.sections * sum(counts)
        simulator.record("sampling", scenarios=k, sample_size=size, bias=plain - estimate)
        if noise.mean() > _TOLERABLE_NOISE**2 * (np.var(losses) - noise.mean()) and noise.any():
            simulator.warn(
                f"with {size:,} payoffs for each scenario, inner noise is too large for the "
                "jackknife to remove its bias; raise the budget, or use another method"
            )
        if sampled:
            error = _error_of_both_levels(sections, len(weights), request.level)
        else:
            error = _inner_error(losses, noise, self.sections, weights, rng)
        shown = np.minimum(losses, np.nextafter(corrected.min(), -np.inf))
        shown[tail] = np.sort(corrected)[::-1]
        return tail_findings(pool, shown, estimate, error, caveat="not the bias that remains")


def _with_each_left_out(sections: Floats) -> tuple[Floats, Floats]:
    """Losses from all the sections and then without each, and the jackknife's factors on them."""
    count, losses = len(sections), mean_and_noise(sections)[0]
    factors = np.append(count, np.full(count, (1 - count) / count))
    return np.vstack([losses, losses + (losses - sections) / (count - 1)]), factors


def _corrected_tail(sections: Floats, size: int) -> Floats:
    """The jackknife of the worst loss, the second worst, and so on."""
    versions, factors = _with_each_left_out(sections)
    ordered = -np.sort(np.partition(-versions, size - 1, axis=1)[:, :size], axis=1)
    return np.asarray(ordered[0] + factors[1:] @ (ordered[1:] - ordered[0]))


def _error_of_both_levels(sections: Floats, size: int, level: float) -> float:
    """From each scenario's influence: the jackknife of its excess over the value at risk."""
    versions, factors = _with_each_left_out(sections)
    edges = np.partition(versions, -size, axis=1)[:, -size, None]
    influence = factors @ np.maximum(versions - edges, 0) / (1 - level)
    return float(influence.std(ddof=1)) / math.sqrt(len(influence))


def _inner_error(
    losses: Floats, noise: Floats, sections: int, weights: Floats, rng: np.random.Generator
) -> float:
    """By a parametric bootstrap of the scenarios that could be in the tail."""
    if not noise.any():
        return 0.0
    spread = np.sqrt(sections * noise)
    rows = lowest(-losses - 2 * spread, min(len(losses), 20 * len(weights) + 1000))
    resamples = (
        losses[rows] + spread[rows] * rng.standard_normal((sections, len(rows)))
        for _ in range(_RESAMPLES)
    )
    return float(
        np.std([weights @ _corrected_tail(each, len(weights)) for each in resamples], ddof=1)
    )
