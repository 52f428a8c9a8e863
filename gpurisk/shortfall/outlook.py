"""When to stop screening, and at what error level to screen (Liu 2010, §2.4.3, §2.4.5, A.1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, stdtrit

from gpurisk.stats.tail import Floats

# The maximum over d of d * Phi(-d).
_WORST_BIAS = 0.169971
# Candidates for the error level times the tail's count. The objective is a step function.
_LEVELS = np.geomspace(1e-4, 0.9, 32)
# The fewest payoffs a tail scenario may be left for the restart.
SMALLEST_RESTART = 2


def next_sample_size(size: int, growth: float) -> int:
    return max(size + 1, math.ceil(size * growth))


def error_levels(tail_count: int) -> Floats:
    """Values of alpha. Above a half, a scenario could be beaten by one with a higher mean."""
    return np.minimum(_LEVELS / tail_count, 0.45)


def threshold(error_level: Floats | float, size: int) -> Floats:
    return np.asarray(-stdtrit(size - 1, error_level))


@dataclass(frozen=True)
class Outlook:
    """A stage's statistics, taken to stay as they are (eq. A.1).

    The arrays list scenarios in the order in which they would outlast screening, so any set of
    survivors is a prefix, and the tail comes first.
    """

    margins: Floats
    diameters: Floats
    deviations: Floats
    weights: Floats
    size: int
    remaining: int
    growth: float

    def survivors(self, error_level: float, size: int) -> int:
        """How many would pass screening with `size` payoffs each (eq. A.3)."""
        limit = threshold(error_level, size) * math.sqrt(self.size / size)
        return int(np.searchsorted(self.margins, limit, side="right"))

    def should_stop(self, survivors: int, size: int, remaining: int) -> bool:
        """Whether a pessimistic MSE for stopping is no worse than an optimistic one for going on."""
        tail, weights = len(self.weights), self.weights
        later = remaining - survivors * (next_sample_size(size, self.growth) - size)
        if survivors == tail or later < SMALLEST_RESTART * tail:
            return True
        worst = _WORST_BIAS * self.diameters[survivors - 1] / math.sqrt(size)
        bias = weights[: survivors - tail].sum() * worst
        stopping = bias**2 + (weights @ self.deviations[:tail]) ** 2 / remaining
        if stopping > self.deviations[:tail].max() ** 2 / later:  # spares the partition below
            return False
        calmest = np.partition(self.deviations[:survivors], tail - 1)[:tail]
        return bool(stopping <= (weights @ calmest) ** 2 / later)

    def best_error_level(self) -> float:
        return float(max(error_levels(len(self.weights)), key=self._log_chance))

    def _log_chance(self, error_level: float) -> float:
        """The logarithm of the forecast probability of selecting the true tail (eq. 2.4)."""
        tail, size, remaining, stages = len(self.weights), self.size, self.remaining, 1
        survivors = self.survivors(error_level, size)
        while not self.should_stop(survivors, size, remaining):
            larger = next_sample_size(size, self.growth)
            remaining -= survivors * (larger - size)
            size, stages = larger, stages + 1
            survivors = self.survivors(error_level, size)
        choices = gammaln(survivors + 1) - gammaln(tail + 1) - gammaln(survivors - tail + 1)
        return float(stages * math.log1p(-tail * error_level) - choices)
