"""Relative errors, and the sample sizes that lower them (Liu 2010, eq. 4.2 and 4.4)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.metamodel.settings import CrossValidation
from gpurisk.proxies.kriging import noise_of_means

# A payoff that deviates by this many times its price pays on fewer than one path in a thousand.
WORTHLESS_RATIO = 50


@dataclass(frozen=True)
class Precision:
    """How well (n, outputs) sample means are known, for the tolerance asked."""

    means: Floats
    variances: Floats
    counts: Integers
    # The rows that stand for ordinary scenarios.
    usual: Integers
    rtol: float
    atol: float
    settings: CrossValidation

    @cached_property
    def noise(self) -> Floats:
        return noise_of_means(self.variances, self.counts)

    @cached_property
    def half_widths(self) -> Floats:
        from scipy.special import stdtrit

        quantiles = stdtrit(self.counts - 1, (1 + self.settings.confidence) / 2)
        return np.asarray(quantiles[:, None] * np.sqrt(self.noise))

    @cached_property
    def typical(self) -> Floats:
        """Each output's mean absolute size."""
        return np.asarray(abs(self.means[self.usual]).mean(axis=0))

    @cached_property
    def floors(self) -> Floats:
        return np.maximum(self.settings.floor * self.typical, self.atol / self.rtol)

    @cached_property
    def worthless(self) -> Flags:
        """Outputs too near zero, beside their own noise, for a relative error to be in reach."""
        deviations = np.sqrt(self.variances[self.usual].mean(axis=0))
        sizes = np.maximum(self.typical, self.floors)
        return np.asarray(WORTHLESS_RATIO * sizes <= deviations)

    def sample_sizes(self) -> Floats:
        """For each point, the count that gives every output a relative precision of rtol."""
        ratios = _over(self.half_widths, np.maximum(abs(self.means), self.floors))
        worst = ratios[:, ~self.worthless].max(axis=1, initial=0)
        shortfall = np.minimum(worst * (1 + self.rtol) / self.rtol, 1e9)
        return np.asarray(np.maximum(self.counts, np.ceil(self.counts * shortfall**2)))

    def error_bounds(self, predictions: Floats, outputs: Integers) -> tuple[Floats, Floats]:
        """E of eq. 4.4 for predictions of these outputs, and its part that is due to noise."""
        means, half_widths = self.means[:, outputs], self.half_widths[:, outputs]
        least = np.maximum(abs(means) - half_widths, self.floors[outputs])
        return _over(half_widths + abs(predictions - means), least), _over(half_widths, least)

    def too_wide(self, predictions: Floats, variances: Floats, outputs: Integers) -> Flags:
        """Where the posterior's own half-width is more than the tolerance."""
        from scipy.special import ndtri

        half_widths = ndtri((1 + self.settings.confidence) / 2) * np.sqrt(variances)
        return _over(half_widths, np.maximum(abs(predictions), self.floors[outputs])) > self.rtol

    def representatives(self, classes: Sequence[Hashable] | None) -> Integers:
        """The outputs to validate: of each class, the one with the most noise for its price."""
        candidates = np.flatnonzero(~self.worthless)
        if classes is None:
            return candidates
        sizes = np.maximum(abs(self.means), self.floors)
        noisiness = _over(np.sqrt(self.variances), sizes).max(axis=0)[candidates]
        chosen = {classes[h]: h for h in candidates[np.argsort(noisiness, kind="stable")]}
        return np.array(sorted(chosen.values()), np.int64)


def _over(errors: Floats, sizes: Floats) -> Floats:
    """A ratio in which no error is 0 whatever the size, and an error in nothing is infinite."""
    return np.divide(errors, sizes, out=np.where(errors > 0, np.inf, 0.0), where=sizes > 0)
