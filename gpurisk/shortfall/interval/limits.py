"""The confidence limits for expected shortfall (Lan, Nelson and Staum 2010, §3.3, step 5)."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.outlook import threshold
from gpurisk.simulation import Sample
from gpurisk.stats.empirical_likelihood import largest_mean, largest_norm, tail_slacks
from gpurisk.stats.tail import tail_size, tail_weights


@dataclass(frozen=True)
class Errors:
    """The chance of a miss, shared among its causes. `inner` is for each of the two limits."""

    outer: float
    screening: float
    inner: float

    @classmethod
    def split(cls, confidence: float, *, sampled: bool, screened: bool) -> "Errors":
        """The paper's shares (§4). A cause that is absent leaves its share to the inner level."""
        total = 1 - confidence
        outer, screening = 0.5 * total * sampled, 0.2 * total * screened
        return cls(outer, screening, (total - outer - screening) / 2)

    def screening_threshold(self, k: int, tail: int, size: int) -> float:
        """d of eq. 5, which allows for every pair of a tail scenario and another."""
        return float(threshold(self.screening / ((k - tail) * tail), size))


@dataclass(frozen=True)
class Valuation:
    """Scenarios' estimated losses on independent draws, with the variance of one payoff."""

    losses: Floats
    variances: Floats
    counts: Integers

    @classmethod
    def of(cls, sample: Sample) -> "Valuation":
        return cls(-sample.mean, sample.variance, sample.count)

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(self.variances / self.counts)

    def take(self, rows: Integers) -> "Valuation":
        return Valuation(self.losses[rows], self.variances[rows], self.counts[rows])

    def pooled_with(self, other: "Valuation") -> "Valuation":
        counts, shift = self.counts + other.counts, other.losses - self.losses
        squares = self.variances * (self.counts - 1) + other.variances * (other.counts - 1)
        squares += shift**2 * self.counts * (other.counts / counts)
        return Valuation(
            self.losses + shift * other.counts / counts, squares / (counts - 1), counts
        )


class Limits:
    """Limits for k scenarios. With no outer error, they are for those scenarios' own shortfall."""

    def __init__(self, k: int, level: float, errors: Errors) -> None:
        self._errors, self._size = errors, tail_size(k, level)
        self._weights = tail_weights(k, level)
        self._slacks = tail_slacks(k, level, errors.outer) if errors.outer else {}
        self.tail = len(self._weights)
        # How many scenarios the lower limit needs (l_max).
        self.longest_tail = max([self.tail, *self._slacks])

    def lower(self, ranked: Valuation) -> float:
        """Eq. 9. The scenarios come worst first, as judged by *other* payoffs than these."""
        losses, errors = ranked.losses, ranked.standard_errors
        if not self._slacks:
            return self._fixed_limit(losses, errors, -self._quantile(ranked.counts[: self.tail]))
        slacks = {n: slack for n, slack in self._slacks.items() if n >= math.floor(self._size)}
        margins = [
            self._quantile(ranked.counts[:n]) * errors[:n].max() * largest_norm(n, slack)
            for n, slack in slacks.items()
        ]
        return -largest_mean(-losses, slacks, margins)

    def upper(self, candidates: Valuation) -> float:
        """Eq. 10, from scenarios among which the true tail is taken to be."""
        losses, errors = -np.sort(-candidates.losses), -np.sort(-candidates.standard_errors)
        quantile = self._quantile(candidates.counts)
        if not self._slacks:
            return self._fixed_limit(losses, errors, quantile)
        slacks = {n: slack for n, slack in self._slacks.items() if n <= self.tail}
        margins = [quantile * errors[0] * largest_norm(n, slack) for n, slack in slacks.items()]
        return largest_mean(losses, slacks, margins)

    def _fixed_limit(self, losses: Floats, errors: Floats, quantile: float) -> float:
        error = np.linalg.norm(self._weights * errors[: self.tail])
        return float(self._weights @ losses[: self.tail] + quantile * error)

    def _quantile(self, counts: Integers) -> float:
        return float(threshold(self._errors.inner, int(counts.min())))
