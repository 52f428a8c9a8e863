"""Replicated observations of losses, for ranking scenarios.

Common draws cancel the noise that scenarios share, and independent draws let a surface average
it away. Random groups on common draws do both.
"""

from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.simulation.sobol.quasi import Batch, Scheme, power_of_two
from gpurisk.stats.beliefs import mean_and_noise
from gpurisk_backends import Array

# Up to this many groups' worth of rows are made a single group.
_FEWEST_GROUPS = 4
# Shorter blocks than this are uneven and slow, which extra replicates are not worth.
_SHORT_BLOCK = 16


@dataclass(frozen=True)
class Observation:
    """`raw[r, j]` is replicate r's mean loss in row number `orders[r, j]` of those asked for."""

    raw: Floats
    orders: Integers
    size: int
    count: int
    sharing: int

    def losses(self, expected: Floats, variance: Floats | None = None) -> Floats:
        """(replicates, size), less each group's common noise.

        That is judged from the `expected` losses, with most weight where their `variance` is low.
        """
        values = self.raw
        if self.sharing > 1:
            width = min(self.sharing, self.size)
            errors = (values - expected[self.orders]).reshape(len(values), -1, width)
            weights = np.ones(errors.shape)
            if variance is not None and variance.max() > 4 * variance.min():
                # No row counts for more than the scatter among the closest in a group allows.
                scatter = 10 * np.quantile(np.diff(errors[:, :64]) ** 2, 0.2)
                least = max(float(scatter), 1e-6 * float(variance.max()))
                weights = (least / (variance + least))[self.orders].reshape(errors.shape)
            weighted = weights * errors
            sums, totals = weighted.sum(axis=2, keepdims=True), weights.sum(axis=2, keepdims=True)
            if width < self.size:
                sums, totals = sums - weighted, totals - weights
            values = values - np.broadcast_to(sums / totals, errors.shape).reshape(values.shape)
        return self._by_row(values)

    @property
    def noise(self) -> Floats:
        """Each row's variance, as if for one payoff."""
        return mean_and_noise(self._by_row(self.raw))[1] * len(self.raw) * self.count

    def flips(self, rng: np.random.Generator) -> Floats:
        """(replicates, size) random signs, alike where the draws are common."""
        groups = np.arange(self.raw.shape[1]) // self.sharing
        return self._by_row(rng.choice([-1.0, 1.0], (len(self.raw), groups[-1] + 1))[:, groups])

    def _by_row(self, values: Floats) -> Floats:
        arranged = np.empty((len(values), self.size))
        for row, order, some in zip(arranged, self.orders, values, strict=True):
            row[order[: self.size]] = some[: self.size]
        return arranged


def smallest_cost(size: int, sharing: int) -> int:
    return 2 * (size + sharing)


def observe(
    simulator: Simulator, scheme: Scheme, x: Array, rows: Integers, budget: int, sharing: int
) -> Observation:
    """Spend up to `budget`, or `smallest_cost` if that is more, on at least two replicates."""
    size = padded = len(rows)
    if sharing > 1 and size <= _FEWEST_GROUPS * sharing:
        sharing = 2 * power_of_two(size)
    else:
        padded = -(-size // sharing) * sharing
    # Fewer rows need more replicates to show their noise.
    wanted = 2 if size > 1024 else 4 if size > 128 else 8
    count = max(budget / (wanted * padded), min(_SHORT_BLOCK, budget / (2 * padded)))
    count = power_of_two(min(count, quasi.MAX_BATCH / padded))
    replicates = min(max(2, budget // (count * padded)), 2 * wanted)
    rng = quasi.new_rng(simulator)
    orders = np.stack([np.resize(rng.permutation(size), padded) for _ in range(replicates)])
    batches = [Batch(rows[order], count, sharing) for order in orders]
    raw = quasi.mean_losses(simulator, scheme, x, batches).reshape(orders.shape)
    return Observation(raw, orders, size, count, sharing)
