"""The tail of weighted scenarios, and the error that comes from which ones were drawn."""

import math

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.auto.bar import Bar
from gpurisk.shortfall.pool import Pool
from gpurisk.stats.replicates import margins, replicate_error
from gpurisk.stats.tail import Distribution


class Tail:
    """The worst of a pool's `losses`, after some `changes`: further rows, losses and masses."""

    def __init__(
        self, pool: Pool, losses: Floats, *changes: tuple[Integers, Floats, Floats]
    ) -> None:
        self.pool, self.size = pool, pool.tail_size
        every = zip((np.arange(len(pool)), losses, pool.mass), *changes, strict=True)
        rows, losses, mass = map(np.concatenate, every)
        self.distribution = Distribution(losses, mass)
        self.edge, self._part = self.distribution.edge(self.size)
        inside = np.flatnonzero(losses >= self.edge)
        parts = mass[inside] * self.holds(losses[inside]) / self.size
        rows, places = np.unique(rows[inside], return_inverse=True)
        weights = np.bincount(places, parts)
        kept = abs(weights) > 1e-9 * np.bincount(places, abs(parts))
        # Each row's weight in the shortfall. They sum to 1.
        self.rows, self.weights = rows[kept], weights[kept].astype(np.float64)

    @property
    def effective_size(self) -> float:
        """The number of scenarios in the tail, not counting those of slight weight."""
        if not self.pool.tilted:
            return self.size
        sizes = np.sqrt(self.weights.clip(0))
        return float(sizes.sum() ** 2 / (sizes @ sizes))

    def holds(self, losses: Floats) -> Floats:
        """How much of a scenario with each of these losses is in the tail."""
        return np.where(losses == self.edge, self._part, losses > self.edge)

    def unseen(self, weight: float, confidence: float) -> float:
        """The share of the tail that some scenarios can fill, yet escape looks of this weight."""
        return -math.log(1 - confidence) * weight / self.size

    def shortfall(
        self, losses: Floats, level: float, errors: Floats | float, confidence: float
    ) -> Bar:
        """c + E(loss - c)+ / p with c at `level`, from the rows' `losses` and their `errors`."""
        outer = self.pool.by_replicate(self.rows, self.weights * (losses[self.rows] - level))
        replicates = outer + errors
        error = replicate_error(replicates)
        share = min(1.0, replicate_error(outer) / error) ** 2 if error else 0.0
        estimate = level + float(replicates[0] + (replicates - replicates[0]).mean())
        return Bar(estimate, error, *margins(replicates, confidence), outer_share=share)

    def value_at_risk(self, confidence: float, luck: float = 0.0, unseen: float = 0.0) -> Bar:
        """Limits on the tail's mass, turned into losses (Woodruff 1952).

        `luck` is a further standard error of the mass, and `unseen` more of it, as shares.
        """
        masses = self.pool.by_replicate(self.rows, self.weights)
        if self.pool.replicate is not None:  # Sobol samples may agree to the last scenario
            luck = math.hypot(luck, self.weights @ self.weights)
        less, more = margins(masses, confidence, luck)
        low, high, highest = (
            self.distribution.quantile(self.size * share) - self.edge
            for share in (1 + less, 1 - more, 1 - math.hypot(more, unseen))
        )
        error = (high - low) * math.hypot(replicate_error(masses), luck) / (less + more or 1)
        extra = math.sqrt(max(0, highest**2 - high**2))
        share = float(self.pool.replicate is not None)
        return Bar(self.edge, error, max(-low, 0), max(high, 0), unseen=extra, outer_share=share)
