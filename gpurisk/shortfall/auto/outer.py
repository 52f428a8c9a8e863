"""How many scenarios to sample, and in which directions Sobol should spread them."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.proxies.splines import sensitivity
from gpurisk.shortfall.auto.assessment import Smoothing
from gpurisk.shortfall.auto.sampling import Sampling
from gpurisk.shortfall.auto.screening import REGRET_DOUBT, RESTART_SHARE, ROUND_SHARE
from gpurisk.shortfall.pool import REPLICATES, Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.tail import outer_variance
from gpurisk_backends import Array

# Numbers in the table of scenarios, which is held whole.
_LARGEST_TABLE, _MOST_SCENARIOS = 2**25, 2**22
_MOST_ROTATED = 256
_SMALLEST_TAIL = 64


def most_scenarios(pilot: Pool, limit: float) -> int:
    return quasi.power_of_two(min(limit, _MOST_SCENARIOS, _LARGEST_TABLE / pilot.x.shape[1]))


def can_rotate(z: Array) -> bool:
    return bool(1 < z.shape[1] <= min(_MOST_ROTATED, len(z) // 8))


def rotation(simulator: Simulator, z: Array, losses: Floats) -> Floats | None:
    """Axes along which the loss varies most, unless the given ones will do."""
    if not can_rotate(z):
        return None
    size = min(len(z), 4096)
    normals = simulator.backend.to_host(z[:size]).astype(np.float64)
    y = losses[:size] - losses[:size].mean()
    matrix = sensitivity(normals, y / (abs(y).max() or 1), np.full(size, 1 / size))
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, ::-1].copy() if values[-1] > 1.1 * np.diag(matrix).max() else None


@dataclass(frozen=True)
class Forecast:
    """The errors to expect from a number of scenarios, judged from the pilot's."""

    pilot: Pool
    # Var((loss - VaR)+) / p^2, and the dimension that Sobol has to cope with (0 without it).
    spread: float
    dimension: float
    # Sorted distances of plausible losses from the value at risk, and the variance of a belief.
    distances: Floats
    variance: float

    def outer_variance(self, count: int) -> float:
        per_replicate = max(1.0, count * (1 - self.pilot.level) / (2 * REPLICATES))
        evenness = per_replicate ** (-1 / self.dimension) if self.dimension else 1
        return float(self.spread / count * evenness)

    def share_within(self, distance: float) -> float:
        """Of the scenarios; taken as proportional where the pilot has too few to count."""
        few = min(16, len(self.distances))
        if distance < self.distances[few - 1]:
            return float(distance / self.distances[few - 1] * few / len(self.distances))
        return float(np.searchsorted(self.distances, distance, "right") / len(self.distances))

    def best_count(
        self, sampling: Sampling, smoothing: Smoothing, budget: int, left: int, target: float | None
    ) -> int:
        """The fewest scenarios that give a standard error of `target`, or nearly the least."""
        tail_share = 1 - self.pilot.level
        # A scenario that is only ranked costs time but no payoffs. A target saves time.
        limit = budget / (7 if smoothing.checkable else 0.8 if target else 3.5)
        most = most_scenarios(self.pilot, min(limit, budget / (12 * tail_share)))
        least = min(most, 2 * quasi.power_of_two(_SMALLEST_TAIL / tail_share))
        counts = least * 2 ** np.arange((most // least).bit_length())
        errors = [self._squared_error(sampling, smoothing, int(k), budget, left) for k in counts]
        enough = max(1.15 * min(errors), (target or 0) ** 2)
        return int(counts[np.argmax(np.array(errors) <= enough)])

    def _squared_error(
        self, sampling: Sampling, smoothing: Smoothing, count: int, budget: int, left: float
    ) -> float:
        variance, best, rows = self.variance, np.inf, float(count)
        if not smoothing.checkable:
            best = self._inner_error(sampling, variance, left)
            rows = self._doubtful(count, variance)
        while np.isinf(best) or left > (RESTART_SHARE + ROUND_SHARE) * budget:
            cost = max(ROUND_SHARE * budget, 2 * rows)
            evenness = (cost / (2 * rows) / smoothing.count) ** (1 - min(sampling.rate, 1.3))
            noise = smoothing.noise * evenness * rows / cost
            variance, left = variance * noise / (variance + noise + 1e-300), left - cost
            best = min(best, self._inner_error(sampling, variance, left))
            rows = self._doubtful(count, variance)
        return self.outer_variance(count) + best

    def _inner_error(self, sampling: Sampling, variance: float, left: float) -> float:
        deviation = math.sqrt(variance)
        regret = deviation * self.share_within(deviation) / (4 * (1 - self.pilot.level))
        return (REGRET_DOUBT * regret) ** 2 + sampling.valuation_variance(left)

    def _doubtful(self, count: int, variance: float) -> float:
        return max(16.0, count * self.share_within(2.5 * math.sqrt(variance)))


def forecast(simulator: Simulator, pilot: Pool, believed: Beliefs, dimension: float) -> Forecast:
    noise = quasi.new_rng(simulator).standard_normal(len(pilot))
    losses = believed.mean + np.sqrt(believed.variance) * noise
    tail, weights = pilot.tail(losses)
    spread = outer_variance(losses[tail], weights, len(pilot), pilot.level) * len(pilot)
    distances = np.sort(abs(losses - losses[tail[-1]]))
    return Forecast(pilot, spread, dimension, distances, float(believed.variance[tail].mean()))
