"""Sums over paths, and the interval that they give."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.breach.paths import Paths
from gpurisk_backends.arrays import normal_cdf

# Whatever the true loss, a normal score has the wrong sign at most 0.5 / 0.683 times as often as
# it lands within 1 of zero. The rest of this weight pays for `_CROWDED`, and leaves a margin.
_WRONG_PER_CLOSE_CALL = 0.85
# The most often that a safe path may have a score so high that its close calls go uncounted.
_CROWDED = 0.1
# A mean is taken as normal from this many payoffs, if its variance is that of this many jumps.
_NORMAL_PAYOFFS, _NORMAL_JUMPS = 20, 10


@dataclass
class Mean:
    """The running mean of one figure over independent paths."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, values: Floats | Flags) -> None:
        self.count += len(values)
        self.total += float(values.sum())
        self.squares += float((values * values).sum())

    @property
    def value(self) -> float:
        return self.total / self.count

    @property
    def error(self) -> float:
        return math.sqrt(max(self.squares / self.count - self.value**2, 0) / self.count)

    def upper_limit(self, miss: float) -> float:
        """Clopper and Pearson's, on fewer paths if the figure varies more than a coin does.

        That effective count is Korn and Graubard's (1998).
        """
        from scipy.special import betainccinv

        mean, size = self.value, float(self.count)
        if mean >= 1:
            return 1.0
        if self.error > 0:
            size = min(size, mean * (1 - mean) / self.error**2)
        return float(betainccinv(size * mean + 1, size * (1 - mean), miss))


@dataclass
class Tally:
    """All that is kept of the paths. Its size does not depend on their number."""

    # At most this share of paths is settled wrongly.
    error_rate: float
    first_breaches: Integers
    # The method's verdict less the truth, as far as the audit could find it.
    bias: Mean = field(default_factory=Mean)
    # Paths that are not settled as safe, and those not settled as breaching.
    maybe_breach: Mean = field(default_factory=Mean)
    maybe_safe: Mean = field(default_factory=Mean)
    # Tighter figures, whose expectations still bound the chances of a breach and of none.
    breach_bound: Mean = field(default_factory=Mean)
    safe_bound: Mean = field(default_factory=Mean)
    # Of the count of breaches, if the inner level alone were simulated again.
    inner_variance: float = 0.0
    # Payoffs for each date on the median path, in the costliest batch.
    typical_size: float = 0.0
    payoffs: dict[str, int] = field(default_factory=dict)

    @property
    def paths(self) -> int:
        return self.bias.count

    @property
    def estimate(self) -> float:
        return int(self.first_breaches.sum()) / self.paths

    @property
    def open_paths(self) -> int:
        return round(self.maybe_breach.total + self.maybe_safe.total) - self.paths

    @property
    def allowance(self) -> float:
        """Half the range that the inner level leaves, however many paths there are."""
        breach = min(self.maybe_breach.value, self.breach_bound.value)
        return (breach + min(self.maybe_safe.value, self.safe_bound.value) - 1) / 2

    def add_verdicts(self, paths: Paths) -> Flags:
        """Count the method's breaches by their first date, and say which paths they are on."""
        breaches = paths.breaches()
        first = np.argmax(paths.scores[breaches] > 0, axis=1)
        self.first_breaches += np.bincount(first, minlength=paths.dates)
        return breaches

    def add_doubts(self, paths: Paths, verdicts: Flags, rows: Integers) -> None:
        """Count how far `verdicts` may be wrong, now that only the paths `rows` are open."""
        breaches, scores = paths.breaches(), paths.scores[rows]
        self.typical_size = max(self.typical_size, float(np.median(paths.count.mean(axis=1))))
        unsettled = np.zeros(len(paths), bool)
        unsettled[rows] = True
        self.maybe_breach.add(breaches | unsettled)
        self.maybe_safe.add(~breaches | unsettled)

        normal = _nearly_normal(paths, rows, self.error_rate)
        # Noise as large again would move the count as far again as it has (§2.1).
        repeat = 1 - normal_cdf(-scores).prod(axis=1)
        bias: Floats = verdicts.astype(np.float64) - breaches
        bias[rows] += normal * (repeat - breaches[rows])
        self.bias.add(bias)
        self.inner_variance += float(repeat @ (1 - repeat))

        best = scores.max(axis=1)
        crowded = best > NormalDist().inv_cdf(1 - _CROWDED / paths.dates)
        close_calls = (abs(scores) < 1).sum(axis=1) * ~crowded
        for mean, seen, doubts in [
            (self.breach_bound, breaches, abs(best) < 1),
            (self.safe_bound, ~breaches, close_calls),
        ]:
            bound = seen.astype(np.float64)
            # Where the normal law is no guide, an open path counts in full.
            bound[rows] = np.maximum(bound[rows] + _WRONG_PER_CLOSE_CALL * doubts, ~normal)
            mean.add(bound)

    def inner_interval(self) -> tuple[float, float]:
        """For the share of these very paths that breach. It holds unless one settled wrongly."""
        return (self.paths - self.maybe_safe.total) / self.paths, self.maybe_breach.value

    def interval(self, confidence: float) -> tuple[float, float]:
        """For the probability of a breach on a new path. It always holds the estimate."""
        miss = (1 - confidence) / 2
        breach, safe = (
            min(mean.upper_limit(miss) for mean in bounds) / (1 - self.error_rate)
            for bounds in [
                (self.maybe_breach, self.breach_bound),
                (self.maybe_safe, self.safe_bound),
            ]
        )
        return min(max(1 - safe, 0), self.estimate), max(min(breach, 1), self.estimate)


def _nearly_normal(paths: Paths, rows: Integers, error_rate: float) -> Flags:
    """Whether the dates that each open path's verdict rests on have nearly normal means."""
    scores, count = paths.scores[rows], paths.count[rows]
    squares = paths.sample.variance.reshape(paths.scores.shape)[rows] * count
    normal = (count >= _NORMAL_PAYOFFS) & (squares > _NORMAL_JUMPS * paths.jumps.measured**2)
    doubtful = scores >= -paths.critical(rows, error_rate)
    return np.where(
        (scores > 0).any(axis=1),
        (normal & (scores > 0)).any(axis=1),
        (normal | ~doubtful).all(axis=1),
    )
