"""The restart: valuing a chosen tail on fresh draws, in independent replicates."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.method import Findings
from gpurisk.shortfall.pool import REPLICATES, Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.tail import lowest, tail_weights


@dataclass(frozen=True)
class Valuation:
    """Unbiased `losses` of the tail's `rows`, with a rough variance of each in `noise`."""

    rows: Integers
    weights: Floats
    losses: Floats
    noise: Floats
    # For each replicate, its weighted sum of losses and its sum of weights.
    sums: Floats
    shares: Floats

    @property
    def estimate(self) -> float:
        return float(self.losses[0] + self.weights @ (self.losses - self.losses[0]))

    def replicates(self, value_at_risk: float) -> Floats:
        """Independent estimates, as VaR + E(loss - VaR)+ / p (Rockafellar and Uryasev 2000)."""
        return self.sums + value_at_risk * (1 - self.shares)


def smallest_valuation(pool: Pool) -> int:
    """Payoffs that value any tail of the pool, with an error bar."""
    rows = min(len(pool), math.ceil(pool.tail_size))
    return rows * (4 if pool.replicate is None else 2)


def value_tail(
    simulator: Simulator, scheme: quasi.Scheme, pool: Pool, scores: Floats, budget: int
) -> Valuation:
    """Spend up to `budget` on the tail that `scores` picks."""
    rows, weights = pool.tail(scores)
    order = _neighbours_together(simulator.backend.to_host(simulator.take(pool.x, rows)))
    rows, weights = rows[order], weights[order]
    budget = min(budget, quasi.MAX_BATCH * REPLICATES)
    if pool.replicate is None:
        return _every_row_in_each(simulator, scheme, pool, rows, weights, budget)
    # Each sample of scenarios has a sequence of its own, so the replicates show both errors.
    # A row's block is taken in two halves, whose difference hints at its noise.
    counts, owner = _counts(weights, budget // 2), pool.replicate[rows]
    groups = [
        np.flatnonzero((counts == count) & (owner == each))
        for each in np.unique(owner)
        for count in np.unique(counts[owner == each])
    ]
    batches = [quasi.Batch(np.repeat(rows[group], 2), int(counts[group[0]])) for group in groups]
    halves = np.empty((len(rows), 2))
    halves[np.concatenate(groups)] = quasi.mean_losses(simulator, scheme, pool.x, batches).reshape(
        -1, 2
    )
    losses = halves.mean(axis=1)
    sums = replicate_sums(pool, rows, weights, losses)
    return Valuation(rows, weights, losses, halves.var(axis=1), *sums)


def replicate_sums(
    pool: Pool, rows: Integers, weights: Floats, losses: Floats
) -> tuple[Floats, Floats]:
    """`Valuation.sums` and `shares`, where each row has one value."""
    if pool.replicate is None:
        return np.full(REPLICATES, weights @ losses), np.ones(REPLICATES)
    sums, shares = (
        np.bincount(pool.replicate[rows], part, REPLICATES) for part in (weights * losses, weights)
    )
    return REPLICATES * sums.astype(np.float64), REPLICATES * shares.astype(np.float64)


def _every_row_in_each(
    simulator: Simulator,
    scheme: quasi.Scheme,
    pool: Pool,
    rows: Integers,
    weights: Floats,
    budget: int,
) -> Valuation:
    counts = _counts(weights, max(len(rows), budget // REPLICATES), mixed=False)
    replicates = min(2 * REPLICATES, budget // int(counts.sum()))
    groups = [np.flatnonzero(counts == count) for count in np.unique(counts)]
    batches = [quasi.Batch(rows[group], int(counts[group[0]])) for group in groups]
    means = np.empty((replicates, len(rows)))
    found = quasi.mean_losses(simulator, scheme, pool.x, batches * replicates)
    means[:, np.concatenate(groups)] = found.reshape(replicates, -1)
    offsets = means - means[0]
    noise = offsets.var(axis=0, ddof=1) / replicates
    sums = means[0] @ weights + (offsets * weights).sum(axis=1)
    losses = means[0] + offsets.mean(axis=0)
    return Valuation(rows, weights, losses, noise, sums, np.ones(replicates))


def _counts(weights: Floats, budget: int, mixed: bool = True) -> Integers:
    """Powers of two, near to proportional to the weights, that sum to at most `budget`.

    With `mixed`, the leading rows get twice as many where that uses up the budget.
    """
    for total in (budget, budget - len(weights)):
        counts = 2 ** np.log2(np.maximum(weights * total, 1)).astype(np.int64)
        if counts.sum() <= budget:
            break
    if mixed:
        counts[np.cumsum(counts) <= budget - counts.sum()] *= 2
    return counts


def _neighbours_together(x: Floats) -> Integers:
    """An order along the principal axis. Alike scenarios then cancel each other's errors."""
    scaled = x - x.mean(axis=0)
    scaled /= np.maximum(abs(scaled).max(axis=0), np.finfo(float).tiny)
    place = scaled[:, np.argmax(scaled.var(axis=0))]
    for _ in range(8):
        place = scaled @ (place @ scaled) / scaled.size
    return np.argsort(place, kind="stable")


def tail_findings(
    pool: Pool,
    losses: Floats,
    estimate: float,
    standard_error: float | None,
    *,
    show_losses: bool = False,
    interval: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    caveat: str = "",
) -> Findings:
    """Findings whose tail is that of the rows' `losses`, adjusted to average to `estimate`."""
    weights = tail_weights(len(pool.scenarios), pool.level)
    every = pool.for_all(losses).copy()
    tail = lowest(-every, len(weights))
    excess = every[tail] - every[tail[-1]]
    gap, depth = estimate - float(weights @ every[tail]), float(weights @ excess)
    if abs(gap) > 1e-12 * abs(estimate):
        # Value at risk is measured near the boundary, so a small gap is put down to the deep tail.
        stretch = float(np.clip(gap / depth, -0.25, 0.25)) if depth else 0.0
        every[tail] += stretch * excess
        every += gap - stretch * depth
    return Findings(
        estimate=estimate,
        value_at_risk=float(every[tail[-1]]),
        standard_error=standard_error,
        interval=interval,
        scenarios=pool.scenarios,
        tail=tail,
        tail_losses=every[tail],
        weights=weights,
        losses=every if show_losses else None,
        choices=choices,
        caveat=caveat,
    )
