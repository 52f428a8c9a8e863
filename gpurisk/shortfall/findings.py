"""What a method found: its figures, and a tail to show that agrees with them."""

from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.pool import Pool
from gpurisk.stats.tail import lowest, tail_weights
from gpurisk_backends import Array

# Of the loss distribution, on a result.
QUANTILES_KEPT = 20_000


@dataclass(frozen=True, kw_only=True)
class Findings:
    """`tail` indexes the device array `scenarios`, worst first; `tail_losses` follow it."""

    estimate: float
    value_at_risk: float
    standard_error: float | None
    interval: tuple[float, float] | None = None
    value_at_risk_interval: tuple[float, float] | None = None
    scenarios: Array
    tail: Integers
    tail_losses: Floats
    weights: Floats
    # Added to what the result says its error covers.
    caveat: str = ""
    # What a method that adapts chose, and why: one sentence for each choice.
    choices: tuple[str, ...] = ()
    # Equally likely losses, where the method has values fit to show as the loss distribution.
    losses: Floats | None = None
    # (n, d) on the host: where a fitted surface was simulated. `losses` are then the scenarios'.
    design_points: Floats | None = None
    # Each position's mean loss over the tail, where the method has it already.
    position_losses: Floats | None = None


def tail_findings(
    pool: Pool, losses: Floats, estimate: float, standard_error: float | None, caveat: str = ""
) -> Findings:
    """Findings whose tail is that of the rows' `losses`, adjusted to average to `estimate`."""
    tail, weights, ranked = ranked_tail(pool, losses)
    depth = float(weights @ (ranked - ranked[-1]))
    # Value at risk is measured near the boundary, so a small gap is put down to the deep tail.
    wanted = float(np.clip(estimate - ranked[-1], 0.75 * depth, 1.25 * depth))
    shown = stretched(ranked, weights, estimate - wanted, estimate)
    return Findings(
        estimate=estimate,
        value_at_risk=float(shown[-1]),
        standard_error=standard_error,
        scenarios=pool.scenarios,
        tail=tail,
        tail_losses=shown,
        weights=weights,
        caveat=caveat,
    )


def ranked_tail(pool: Pool, losses: Floats) -> tuple[Integers, Floats, Floats]:
    """Of equally likely scenarios, by their rows' losses: the worst, their weights and losses."""
    weights, every = tail_weights(len(pool.scenarios), pool.level), pool.for_all(losses)
    tail = lowest(-every, len(weights))
    return tail, weights, every[tail]


def stretched(losses: Floats, weights: Floats, value_at_risk: float, shortfall: float) -> Floats:
    """A tail's losses, worst first, made to end at the one figure and average to the other."""
    excess = losses - losses[-1]
    depth = float(weights @ excess)
    if max(abs(losses[-1] - value_at_risk), abs(losses[-1] + depth - shortfall)) <= 1e-12 * abs(
        shortfall
    ):
        return losses
    if not depth or shortfall <= value_at_risk:
        return np.full(len(losses), shortfall)
    return np.asarray(value_at_risk + excess * ((shortfall - value_at_risk) / depth))
