"""How large the next pass must be, for all the passes together to meet a precision."""

import math
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import Problem
from gpurisk.shortfall.auto.allocation import sweep_count
from gpurisk.shortfall.auto.bar import Bar
from gpurisk.shortfall.auto.hidden import Hidden
from gpurisk.shortfall.auto.sampling import Sampling
from gpurisk.shortfall.method import Request
from gpurisk.shortfall.pool import Pool
from gpurisk.stats.tail import Distribution

# Enough for an interval that can be trusted to say whether to go on. A run starts on down to a
# quarter of that where the payoffs would take more than so many draws.
FIRST_BUDGET, _FIRST_DRAWS = 2**17, 2**27
# Aim this far inside the target, as forecasts are rough and another pass costs as much again.
AIM = 0.88
# The share of a precision that is first left to what no look has found; and the finest precision
# that a first pass aims at, with only the pilots to go by.
_UNSEEN_SHARE, _FIRST_RTOL = 0.55, 0.005
# Errors fall as this power of the work: Sobol makes it more than a half, and seldom near one.
_RATE = 0.6
# What a pass may be larger than the last by. Forecasts that reach further overshoot.
_GROWTHS = 2 ** (np.arange(9) / 2)
# A scenario's normals take about this many times as long as a payoff's. Each has the overhead of
# so many more.
_SCENARIO_COST, _OVERHEAD = 25, 8


class Size(NamedTuple):
    payoffs: int
    scenarios: int
    # The rows that the first round should see.
    sweep: int


def first_budget(problem: Problem) -> int:
    return max(min(FIRST_BUDGET, _FIRST_DRAWS // problem.inner_dim), FIRST_BUDGET // 4)


def weight(payoffs: Floats) -> Floats:
    """Of a pass. It grows faster than its size, as a small pass's bias is the larger too."""
    return np.asarray(payoffs**1.5)


def first_size(
    request: Request,
    pool: Pool,
    losses: Floats,
    hidden: Hidden,
    sampling: Sampling | None,
    noise: float,
    remaining: int,
) -> Size:
    """From a proxy's `losses`, and the variance of a payoff."""
    assert request.rtol
    whole = Distribution(losses, pool.mass)
    figure, depth, share = whole.shortfall(pool.tail_size), hidden.depth, hidden.share
    excess = figure - whole.quantile(pool.tail_size)
    if request.quantile:
        figure, depth = figure - excess, excess * hidden.crossing
    # With a figure near 0, the first pass is for finding that out.
    target = max(abs(figure), depth / 2, 1e-300) * max(request.rtol, _FIRST_RTOL)
    hits = -math.log(1 - request.confidence) * depth / (_UNSEEN_SHARE * target)
    each = sweep_count(noise, hidden.jump)
    sweep = int(min(hits / (1 - request.level), remaining / (3 * each)))
    payoffs = 3.0 * each * sweep
    if sampling:
        # Half of them are for fresh values, whose error should be a small part of the target.
        options = payoffs * _GROWTHS[:4]
        enough = (n for n in options if sampling.valuation_variance(n / 2) < (target / 8) ** 2)
        payoffs = next(enough, options[-1])
    # Where little can hide, the tail's own scatter decides. Sobol may need fewer than this.
    stakes = losses - whole.quantile(pool.tail_size)
    scatter = _scatter(pool, np.where(stakes > 0, excess if request.quantile else stakes, 0))
    scenarios = min(1.5 * sweep / share, 1.5 * sweep + (8 * scatter / target) ** 2)
    return Size(int(payoffs), int(scenarios), sweep)


def _scatter(pool: Pool, stakes: Floats) -> float:
    """The deviation of one scenario's estimate, were cells drawn as is best (Neyman 1934)."""
    cells = np.zeros(len(pool), int) if pool.cells is None else pool.cells
    mass, first, second = (np.bincount(cells, pool.mass * stakes**power) for power in range(3))
    return float(np.sqrt((mass * second - first**2).clip(0)).sum()) / pool.tail_size


def next_size(
    sizes: list[Size], whole: Bar, latest: Bar, target: float, most: Size, problem: Problem
) -> Size:
    """The cheapest that is forecast to meet the `target`, or else to do nearly the best."""
    last = sizes[-1]
    more_payoffs = np.minimum(_GROWTHS, most.payoffs / last.payoffs)[:, None]
    more_scenarios = np.minimum(np.minimum(_GROWTHS, most.scenarios / last.scenarios), more_payoffs)
    new = weight(more_payoffs * last.payoffs)
    new = new / (new + weight(np.array([size.payoffs for size in sizes], float)).sum())
    fall = latest.outer_share / more_scenarios ** (2 * _RATE)
    fall = np.sqrt(fall + (1 - latest.outer_share) / more_payoffs ** (2 * _RATE))
    # A table has no more rows to draw, but more of them can be looked at.
    wider = more_scenarios if latest.outer_share else more_payoffs
    unseen = np.maximum((1 - new) * whole.unseen, new * latest.unseen / wider)

    def arm(side: str, bias: str, extra: Floats | float) -> Floats:
        chance = np.hypot((1 - new) * getattr(whole, side), new * getattr(latest, side) * fall)
        bound = (1 - new) * getattr(whole, bias) + new * getattr(latest, bias) / more_payoffs
        return np.asarray(bound + np.hypot(chance, extra))

    reach = np.maximum(arm("below", "surplus", 0), arm("above", "shortage", unseen))
    each = _SCENARIO_COST * ((problem.outer_dim or 0) + _OVERHEAD) / (problem.inner_dim + _OVERHEAD)
    cost = more_payoffs * last.payoffs + each * more_scenarios * last.scenarios
    good = reach <= max(AIM * target, reach.min() / AIM)
    row, column = np.unravel_index(np.argmin(np.where(good, cost, np.inf)), reach.shape)
    factors = more_payoffs[row, 0], more_scenarios[row, column], more_scenarios[row, column]
    return Size(*(int(old * factor) for old, factor in zip(last, factors, strict=True)))


def leap(last: Size, most: Size, more_scenarios: bool) -> Size:
    """Where no error bar can be trusted yet."""
    growth = min(_GROWTHS[-1], most.payoffs / last.payoffs)
    scenarios = min(int(growth * last.scenarios), most.scenarios)
    return Size(
        int(growth * last.payoffs), scenarios if more_scenarios else last.scenarios, last.sweep
    )
