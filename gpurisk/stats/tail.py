"""Which of k equally likely scenarios make up the tail, and with what weights."""

import math

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.errors import InputError


def tail_size(n_scenarios: int, level: float) -> float:
    """kp, made whole where only rounding keeps it from being so: 1000 * (1 - 0.99) exceeds 10."""
    size = n_scenarios * (1 - level)
    return float(round(size)) if abs(size - round(size)) <= 1e-15 * n_scenarios else size


def fewest_scenarios(level: float, tail: float = 1) -> int:
    """The smallest k whose tail holds `tail` scenarios."""
    count = math.floor(tail / (1 - level))
    return count if tail_size(count, level) >= tail else count + 1


def tail_weights(n_scenarios: int, level: float) -> Floats:
    """Weights of the ceil(kp) worst scenarios, worst first. They sum to 1 (Liu 2010, eq. 2.2)."""
    size = tail_size(n_scenarios, level)
    if size < 1:
        raise InputError(
            f"{n_scenarios:,} scenarios leave fewer than one in the tail at level {level:.10g}; "
            f"use at least {fewest_scenarios(level):,} scenarios, or a lower level"
        )
    return np.asarray(np.minimum(1, size - np.arange(math.ceil(size))) / size)


def lowest(values: Floats, count: int) -> Integers:
    """Indices of the `count` lowest values, in order, ties going to the earlier one."""
    candidates = np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])
    return candidates[np.argsort(values[candidates], kind="stable")[:count]]


def outer_variance(tail_losses: Floats, weights: Floats, n_scenarios: int, level: float) -> float:
    """The variance of expected shortfall that comes from sampling the scenarios.

    It is Var((loss - VaR)+) / (k p^2), asymptotically. `tail_losses` are worst first.
    """
    excess = tail_losses - tail_losses[-1]
    spread = weights @ excess**2 - (1 - level) * (weights @ excess) ** 2
    return float(spread) / tail_size(n_scenarios, level)


def exact_shortfall(gains: Floats, level: float) -> float:
    """Expected shortfall of equally likely gains that are known exactly."""
    weights = tail_weights(len(gains), level)
    return float(-weights @ gains[lowest(gains, len(weights))])
