"""When to stop screening, and at what error level to screen (Liu 2010, §2.4.3, §2.4.5, A.1)."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, stdtrit

from gpurisk.arrays import Floats, Integers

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
    _calmest: dict[int, float] = field(default_factory=dict, init=False)

    def survivors(self, error_level: float) -> int:
        """How many pass screening now."""
        limit = threshold(error_level, self.size)
        return int(np.searchsorted(self.margins, limit, side="right"))

    def bias(self, survivors: ArrayLike, size: ArrayLike) -> Floats:
        """A pessimistic figure for the bias from choosing the tail among the survivors (B)."""
        count, tail = np.asarray(survivors), len(self.weights)
        at_stake = np.append(0, np.cumsum(self.weights))[np.minimum(count - tail, tail)]
        return np.asarray(at_stake * _WORST_BIAS * self.diameters[count - 1] / np.sqrt(size))

    def should_stop(self, survivors: int) -> bool:
        counts, sizes = np.array([[survivors]]), self._sizes()[:2]
        return bool(self._last_stages(counts, sizes)[0] == 0)

    def best_error_level(self) -> float:
        """The alpha with the best forecast chance of selecting the true tail (eq. 2.4)."""
        tail, sizes = len(self.weights), self._sizes()
        levels = error_levels(tail)
        # Row: an error level. Column: a stage, this one first (eq. A.3).
        limits = np.stack([_thresholds(tail, size) for size in sizes[:-1].tolist()], axis=1)
        counts = np.searchsorted(self.margins, limits * np.sqrt(self.size / sizes[:-1]), "right")
        last = self._last_stages(counts, sizes)
        left = counts[np.arange(len(levels)), last]
        choices = gammaln(left + 1) - gammaln(tail + 1) - gammaln(left - tail + 1)
        return float(levels[np.argmax((last + 1) * np.log1p(-tail * levels) - choices)])

    def _sizes(self) -> Integers:
        """This stage's sample size and those to come, up to one that the tail alone overspends."""
        sizes = [self.size]
        while (sizes[-1] - self.size) * len(self.weights) <= self.remaining:
            sizes.append(next_sample_size(sizes[-1], self.growth))
        return np.array(sizes)

    def _last_stages(self, counts: Integers, sizes: Integers) -> Integers:
        """For each row of survivor counts, the first stage to stop; past the end if none does.

        A stage stops if a pessimistic MSE for stopping is no worse than an optimistic one for
        going on, or if the next stage and a restart do not both fit the budget.
        """
        tail, costs = len(self.weights), counts * np.diff(sizes)
        later = self.remaining - np.cumsum(costs, axis=1)
        forced = (counts == tail) | (later < SMALLEST_RESTART * tail)
        spread = self.weights @ self.deviations[:tail]
        stopping = self.bias(counts, sizes[:-1]) ** 2 + spread**2 / np.maximum(later + costs, 1)
        # More survivors can only offer calmer ones, so this spares most of the partitions.
        possible = forced | (stopping * later <= self._calmest_spread(tail) ** 2)

        def stops(at: tuple[int, np.intp]) -> bool:
            return bool(
                forced[at] or stopping[at] * later[at] <= self._calmest_spread(counts[at]) ** 2
            )

        return np.array(
            [
                next((stage for stage in np.flatnonzero(stages) if stops((row, stage))), len(sizes))
                for row, stages in enumerate(possible)
            ]
        )

    def _calmest_spread(self, survivors: int) -> float:
        """The weighted sum of the smallest standard deviations among the survivors."""
        if survivors not in self._calmest:
            tail = len(self.weights)
            calmest = np.partition(self.deviations[:survivors], tail - 1)[:tail]
            self._calmest[survivors] = float(self.weights @ calmest)
        return self._calmest[survivors]


@lru_cache(maxsize=4096)
def _thresholds(tail_count: int, size: int) -> Floats:
    return threshold(error_levels(tail_count), size)
