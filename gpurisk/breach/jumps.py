"""How far one rare payoff can move a loss, which a small sample's variance does not show."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.simulation import Sample
from gpurisk.simulation.sample import pilot_payoffs
from gpurisk.stats.tail import lowest

_MOST_PROBES = 30
_PROBE_SIZE = 500
# Standard errors from the threshold at which a mean is clear of it, where no test is needed.
CLEAR_SCORE = 3.0
# One jump, however large, lifts a score to about 1; two lift it to 1.41.
_LONE_JUMP_SCORE = 1.2
# A variance this unlikely, given a probe's, is put down to jumps that the probe missed.
_OUTLIER_CHANCE = 1e-9


@dataclass
class _Ratio:
    """Third central moments over second ones, pooled over samples of positive skew."""

    value: float = 0.0
    squares: float = 0.0

    def add(self, ratios: Floats, squares: Floats) -> None:
        skewed = ratios > 0
        self.squares += float(squares[skewed].sum())
        if skewed.any():
            self.value += float((ratios[skewed] - self.value) @ (squares[skewed] / self.squares))


class Jumps:
    """The third central moment of a loss over its variance, for each direction of skew.

    That ratio is the rate at which the variance grows as the mean moves, and for a payoff that
    rarely pays it is the amount paid. It is learnt over a whole run.
    """

    def __init__(self) -> None:
        self._up, self._down = _Ratio(), _Ratio()
        # For a sample with no variance while others have some: it may only have been lucky.
        self._unseen = 0.0

    @property
    def any_noise(self) -> bool:
        return self._unseen > 0

    @property
    def measured(self) -> float:
        return max(self._up.value, self._down.value)

    @property
    def largest(self) -> float:
        return max(self.measured, self._unseen)

    def variance_on_the_way(self, excess: Floats, variance: Floats) -> Floats:
        """The variance to test with, for mean losses `excess` above the threshold.

        Taken two thirds of the way to the threshold, it gives Bernstein's approximation of the
        rate function of a Poisson number of jumps. With no skew it is the sample variance.
        """
        jump = np.where(excess > 0, self._down.value, self._up.value)
        jump = np.where(variance > 0, jump, np.maximum(jump, self._unseen))
        return variance + 2 / 3 * jump * abs(excess)

    def learn(self, sample: Sample, threshold: float, payoffs: int) -> None:
        """Spend up to `payoffs` on the rows nearest `threshold`, and the noisiest on each side."""
        variance, excess = sample.variance, -sample.mean - threshold
        # A coin that pays a has a standard deviation of at most a / 2.
        self._unseen = max(self._unseen, 2 * math.sqrt(variance.mean()))
        each = min(max(payoffs // _PROBE_SIZE, 3), _MOST_PROBES) // 3
        if payoffs >= 12 * each:
            above, below = _beyond(excess, variance, sample.count, _LONE_JUMP_SCORE)
            keys = [abs(excess), -variance * ~above, -variance * ~below]
            rows = np.unique(np.concatenate([lowest(key, min(each, len(key))) for key in keys]))
            self._probe(sample, rows, threshold, payoffs // len(rows))
        if not self.measured and np.mean(variance == 0) > 0.5:
            # Noise is rare and no jump was measured, but none can have been larger than this.
            self._unseen = max(self._unseen, math.sqrt((variance * (sample.count - 1)).max()))

    def _probe(self, sample: Sample, rows: Integers, threshold: float, count: int) -> None:
        simulator = sample.simulator
        losses = -pilot_payoffs(simulator, simulator.take(sample.x, rows), count)
        # Measuring from the first value leaves a constant's deviations exactly zero.
        shifted = losses - losses[:, :1]
        deviations = shifted - shifted.mean(axis=1, keepdims=True)
        mean, variance = losses.mean(axis=1), (deviations**2).mean(axis=1)
        missed, jump = _missed_jumps(sample, rows, mean, variance, count)
        squares = count * variance + missed
        # Divided first, so that cubes of large sums of money cannot overflow.
        total = np.where(squares > 0, squares, 1)
        ratios = (deviations**2 / total[:, None] * deviations).sum(axis=1) + missed / total * jump

        above, below = _beyond(mean - threshold, variance, count, CLEAR_SCORE)
        # A loss already past the threshold may have far larger jumps than those about to cross it.
        # It is left out, unless no probe was close enough to speak for them.
        alone = not (~above & ~below & (variance > 0)).any()
        for ratio, signed, past in [(self._up, ratios, above), (self._down, -ratios, below)]:
            ratio.add(signed[~past | alone], squares[~past | alone])
        self._unseen = max(self._unseen, 2 * math.sqrt(squares.mean() / count))


def _beyond(excess: Floats, variance: Floats, count: Integers | int, score: float) -> Flags:
    """Masks of the means `score` standard errors above the threshold, and as far below it."""
    margin = score * np.sqrt(variance / count)
    return np.stack([excess > margin, excess < -margin]) & (variance > 0)


def _missed_jumps(
    sample: Sample, rows: Integers, mean: Floats, variance: Floats, count: int
) -> tuple[Floats, Floats]:
    """The rows' sums of squares that a probe's `variance` cannot explain, and the jumps in them.

    h jumps of size j add h j^2 to the sum of squares and h j to the sum, and h is at least 1.
    """
    from scipy.special import fdtri

    size = sample.count[rows]
    freedom = np.maximum(size - 1, 1)
    # Twice what normal payoffs could explain, as a probe's variance may be a poor one.
    explained = 2 * variance * fdtri(freedom, count - 1, 1 - _OUTLIER_CHANCE)
    missed = np.maximum(sample.variance[rows] - explained, 0) * freedom
    shift, single = size * (-sample.mean[rows] - mean), np.sqrt(missed)
    jump = np.divide(missed, abs(shift), out=single, where=abs(shift) > single)
    return missed, np.copysign(jump, shift)
