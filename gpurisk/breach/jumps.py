"""How far one rare payoff can move a loss, which a small sample's variance does not show."""

import math

import numpy as np

from gpurisk.simulation import Sample
from gpurisk.simulation.blocks import Integers
from gpurisk.simulation.sample import Floats, pilot_payoffs

_MOST_PROBES = 32
_PROBE_SIZE = 500
# A sum of squares this unlikely, given a probe's variance, is put down to one large payoff.
_OUTLIER_CHANCE = 1e-9


class Jumps:
    """The third central moment of a loss over its variance, for each direction of skew.

    That ratio is the rate at which the variance grows as the mean moves, and for a payoff that
    rarely pays it is the amount paid. It is learnt over a whole run, and never falls.
    """

    def __init__(self) -> None:
        self.up = self.down = 0.0
        # For a sample with no variance while others have some: it may only have been lucky.
        self.unseen = 0.0

    @property
    def any_noise(self) -> bool:
        return self.unseen > 0

    @property
    def largest(self) -> float:
        return max(self.up, self.down, self.unseen)

    def variance_on_the_way(self, excess: Floats, variance: Floats) -> Floats:
        """The variance to test with, for mean losses `excess` above the threshold.

        Taken two thirds of the way to the threshold, it gives Bernstein's approximation of the
        rate function of a Poisson number of jumps. With no skew it is the sample variance.
        """
        jump = np.where(excess > 0, self.down, self.up)
        jump = np.where(variance > 0, jump, np.maximum(jump, self.unseen))
        return variance + 2 / 3 * jump * abs(excess)

    def learn(self, sample: Sample, threshold: float, payoffs: int) -> None:
        """Spend up to `payoffs` on the noisiest rows of `sample` and those nearest `threshold`."""
        variance = sample.variance
        squares = variance * (sample.count - 1)
        # A coin that pays a has a standard deviation of at most a / 2.
        self.unseen = max(self.unseen, 2 * math.sqrt(variance.mean()))
        half = min(max(payoffs // _PROBE_SIZE, 2), _MOST_PROBES) // 2
        rows = np.union1d(_least(-variance, half), _least(abs(sample.mean + threshold), half))
        if payoffs >= 4 * len(rows):
            self._probe(sample, rows, payoffs // len(rows))
        elif np.mean(variance == 0) > 0.5:
            # Too few payoffs to measure a jump, but none can have been larger than this.
            self.unseen = max(self.unseen, math.sqrt(squares.max()))

    def _probe(self, sample: Sample, rows: Integers, count: int) -> None:
        from scipy.special import chdtri

        simulator = sample.simulator
        losses = -pilot_payoffs(simulator, simulator.take(sample.x, rows), count)
        # Measuring from the first value leaves a constant's deviations exactly zero.
        shifted = losses - losses[:, :1]
        deviations = shifted - shifted.mean(axis=1, keepdims=True)
        freedom = np.maximum(sample.count[rows] - 1, 1)
        explained = deviations.var(axis=1) * chdtri(freedom, _OUTLIER_CHANCE)
        outlier = np.sqrt(np.maximum(sample.variance[rows] * freedom - explained, 0))
        outlier = np.copysign(outlier, -sample.mean[rows] - losses.mean(axis=1))
        deviations = np.column_stack([deviations, outlier])
        scale = float(abs(deviations).max())
        if scale == 0:
            return
        squares, cubes = (((deviations / scale) ** power).sum(axis=1) for power in (2, 3))
        self.up = max(self.up, scale * _pooled(cubes, squares))
        self.down = max(self.down, scale * _pooled(-cubes, squares))
        self.unseen = max(self.unseen, 2 * float(deviations.std()))


def _least(values: Floats, count: int) -> Integers:
    """The places of the `count` least values, with ties broken by place."""
    count = min(count, len(values))
    near = np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])
    return near[np.argsort(values[near], kind="stable")[:count]]


def _pooled(cubes: Floats, squares: Floats) -> float:
    """The mean ratio over rows of positive skew, weighted so that large jumps are not diluted."""
    skewed = cubes > 0
    if not skewed.any():
        return 0.0
    return float(np.average(cubes[skewed] / squares[skewed], weights=cubes[skewed]))
