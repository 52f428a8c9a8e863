"""The confidence limits for expected shortfall (Lan, Nelson and Staum 2010, §3.3, step 5)."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk.shortfall.outlook import threshold
from gpurisk.simulation import Sample
from gpurisk.simulation.blocks import Integers
from gpurisk.stats.empirical_likelihood import largest_mean, largest_norm, tail_slacks
from gpurisk.stats.tail import Floats, tail_size, tail_weights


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
        losses, errors, tail = ranked.losses, ranked.standard_errors, self.tail
        if not self._slacks:
            margin = self._margin(
                np.linalg.norm(self._weights * errors[:tail]), ranked.counts[:tail]
            )
            return float(self._weights @ losses[:tail]) - margin
        return min(
            -largest_mean(-losses[:count], slack)
            - self._margin(errors[:count].max() * largest_norm(count, slack), ranked.counts[:count])
            for count, slack in self._slacks.items()
            if count >= math.floor(self._size)
        )

    def upper(self, candidates: Valuation) -> float:
        """Eq. 10, from scenarios among which the true tail is taken to be."""
        losses, errors = -np.sort(-candidates.losses), -np.sort(-candidates.standard_errors)
        tail = self.tail
        if not self._slacks:
            margin = self._margin(np.linalg.norm(self._weights * errors[:tail]), candidates.counts)
            return float(self._weights @ losses[:tail]) + margin
        margin = self._margin(errors[0], candidates.counts)
        return max(
            largest_mean(losses[:count], slack) + margin * largest_norm(count, slack)
            for count, slack in self._slacks.items()
            if count <= tail
        )

    def _margin(self, standard_error: float | np.floating, counts: Integers) -> float:
        return float(threshold(self._errors.inner, int(counts.min())) * standard_error)
