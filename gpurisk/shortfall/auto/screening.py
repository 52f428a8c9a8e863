"""Rounds of payoffs for the scenarios whose place, in the tail or out of it, is in doubt."""

import numpy as np

from gpurisk.shortfall.auto.observation import observe, smallest_cost
from gpurisk.shortfall.auto.sampling import Sampling
from gpurisk.shortfall.pool import Pool
from gpurisk.shortfall.valuation import smallest_valuation
from gpurisk.simulation import Simulator
from gpurisk.simulation.blocks import Integers
from gpurisk.stats import beliefs
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.tail import lowest

# Shares of the budget: each round, the least for the first, and the least left for the restart.
ROUND_SHARE, _SWEEP_SHARE, RESTART_SHARE = 0.06, 0.02, 0.2
# The standard error of the regret, as a share of it.
REGRET_DOUBT = 0.5
_MOST_ROUNDS = 24
_SHARING = 32
_FEWEST_ROWS = 16


def screen(
    simulator: Simulator,
    sampling: Sampling,
    pool: Pool,
    believed: Beliefs | None,
    budget: int,
    floor: int,
    outer_variance: float,
) -> tuple[Beliefs, float, list[int]]:
    """The beliefs, their regret and each round's size. `floor` is the last of the budget."""
    share = int(ROUND_SHARE * budget)
    reserve = floor + max(int(RESTART_SHARE * budget), smallest_valuation(pool))
    sharing = _SHARING if sampling.gain_from_sharing > 1.3 else 1
    sizes: list[int] = []

    def affordable(payoffs: int) -> int:
        return min(payoffs, simulator.remaining - reserve) // 2 - sharing

    # The first round takes every row, in case the surface has missed a part of the tail.
    rows, allowance = np.arange(len(pool)), share
    if believed is not None:
        doubtful = len(_in_doubt(believed, pool, len(pool)))
        allowance = int(budget * max(_SWEEP_SHARE, 2 * ROUND_SHARE * doubtful / len(pool)))
        if len(pool) > affordable(budget):
            rows = _in_doubt(believed, pool, affordable(share), every=True)
    regret, spent = 0.0, 0
    for _ in range(_MOST_ROUNDS):
        before = simulator.remaining
        allowance = min(allowance, before - reserve)
        seen = observe(simulator, sampling.scheme, pool.x, rows, allowance, sharing)
        if believed is None:
            first = seen.losses(np.zeros(len(rows)))
            believed = Beliefs(np.full(len(rows), first.mean()), np.full(len(rows), first.var()))
        believed.learn(rows, seen.losses(believed.mean[rows], believed.variance[rows]))
        regret = beliefs.regret(believed, pool.mass, *pool.tail(believed.mean), pool.tail_size)
        sample_size = seen.count * len(seen.raw)
        simulator.record("screening", scenarios=len(rows), sample_size=sample_size, regret=regret)
        sizes.append(len(rows))
        spent += before - simulator.remaining

        left = simulator.remaining - floor
        if left + floor - reserve < max(share // 2, smallest_cost(_FEWEST_ROWS, sharing)):
            break
        now, later = sampling.valuation_variance(left), sampling.valuation_variance(left - share)
        doubt = (REGRET_DOUBT * regret) ** 2
        if doubt * (1 - (spent / (spent + share)) ** 2) <= later - now or doubt <= 0.005 * (
            now + outer_variance
        ):
            break
        rows, allowance = _in_doubt(believed, pool, affordable(2 * share)), share
    assert believed is not None
    return believed, regret, sizes


def _in_doubt(believed: Beliefs, pool: Pool, most: int, every: bool = False) -> Integers:
    """Up to `most` rows: those nearest the boundary that make up nearly all of the regret."""
    tail, _ = pool.tail(believed.mean)
    deviation = 1.2 * np.sqrt(believed.variance + believed.variance[tail[-1]] / _FEWEST_ROWS)
    gap = abs(believed.mean - believed.mean[tail[-1]])
    distance = gap / np.maximum(deviation, 1e-9 * gap + 1e-300)
    most = min(len(pool), max(most, _FEWEST_ROWS))
    if every:
        return lowest(distance, most)
    near = lowest(distance, min(most, max(_FEWEST_ROWS, int((distance < 5).sum()))))
    stakes = np.cumsum(beliefs.overshoot(gap[near], deviation[near]))
    count = int(np.searchsorted(stakes, 0.97 * stakes[-1])) + 1
    doubtful = near[: max(count, _FEWEST_ROWS)]
    # Common draws only compare, so rows that are known to be near the boundary go along.
    anchors = lowest(gap + deviation, min(len(pool), _FEWEST_ROWS // 2 + len(doubtful) // 16))
    return np.concatenate([anchors, doubtful[~np.isin(doubtful, anchors)]])[:most]
