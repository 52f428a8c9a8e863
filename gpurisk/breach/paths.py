"""A batch of outer paths, and what their payoffs so far say about each date's loss."""

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.breach.jumps import Jumps
from gpurisk.simulation import Sample, Simulator
from gpurisk_backends import Array

# As the budget runs out a date is tested again before its count has doubled. Such tests overlap,
# and together they err about as often as this many independent ones.
_TESTS_PER_LOOK = 3


class Paths:
    """Independent payoffs for each date of the paths `x`, (k, dates, d) on the device.

    `scores`, (k, dates), is each mean loss less the threshold, in standard errors. A path
    *breaches* if a score is positive. It is *settled* once tests put one date above the threshold
    or all below it, and *open* until then.
    """

    def __init__(self, simulator: Simulator, x: Array, threshold: float, jumps: Jumps) -> None:
        self.simulator, self.threshold, self.jumps = simulator, threshold, jumps
        self.dates: int = x.shape[1]
        self.sample = Sample(simulator, x.reshape(-1, x.shape[2]))
        self.scores: Floats = np.zeros(x.shape[:2])

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def count(self) -> Integers:
        return self.sample.count.reshape(self.scores.shape)

    def begin(self, count: int, probe_payoffs: int) -> None:
        """The first stage: `count` payoffs on every date, and a look at their skew."""
        self.first_stage = count
        self.sample.add(count)
        self.probe(probe_payoffs)

    def probe(self, payoffs: int) -> None:
        self.jumps.learn(self.sample, self.threshold, payoffs)
        self._score(slice(None))

    def add(self, rows: Integers, counts: Integers) -> None:
        """Simulate `counts`, (len(rows), dates), more payoffs on the paths `rows`."""
        places, dates = np.nonzero(counts)
        if not len(places):
            return
        cells = rows[places] * self.dates + dates
        self.sample.add(counts[places, dates], cells)
        self._score(cells)

    def critical(self, rows: Integers, error_rate: float) -> Floats:
        """The score that decides each date, so that `error_rate` of paths at most settle wrongly.

        The rate is split evenly over the dates, as in inequality (11), and look l gets
        1 / (l (l + 1)) of a date's share. A new look begins each time the count doubles.
        """
        from scipy.special import stdtrit

        doublings = np.frexp(self.count[rows] / self.first_stage)[1] - 1
        look = np.arange(1.0, doublings.max(initial=0) + 2)
        freedom = self.first_stage * 2 ** (look - 1) - 1
        levels = error_rate / (self.dates * _TESTS_PER_LOOK * look * (look + 1))
        table = np.where(freedom > 0, -stdtrit(np.maximum(freedom, 1), levels), np.inf)
        return np.asarray(table[doublings])

    def still_open(self, rows: Integers, error_rate: float) -> Integers:
        scores, critical = self.scores[rows], self.critical(rows, error_rate)
        settled = (scores > critical).any(axis=1) | (scores < -critical).all(axis=1)
        return np.asarray(rows[~settled])

    def breaches(self) -> Flags:
        return np.asarray((self.scores > 0).any(axis=1))

    def leaders(self, rows: Integers) -> Flags:
        """Marks the date of each path with the highest excess over standard deviation."""
        best = np.argmax(self.scores[rows] / np.sqrt(self.count[rows]), axis=1)
        return np.asarray(np.arange(self.dates) == best[:, None])

    def _score(self, cells: Integers | slice) -> None:
        sample = self.sample
        excess = -sample.mean[cells] - self.threshold
        variance = self.jumps.variance_on_the_way(excess, sample.variance[cells])
        # With no variance, a loss that only equals the threshold is safe, or else unknowable.
        at_threshold = 0.0 if self.jumps.any_noise else -np.inf
        certain = np.where(excess == 0, at_threshold, np.copysign(np.inf, excess))
        error = np.sqrt(variance / sample.count[cells])
        self.scores.reshape(-1)[cells] = np.divide(excess, error, out=certain, where=error > 0)
