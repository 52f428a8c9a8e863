"""Large-deviations allocation, in phases (Juneja and Ramprasath, §3)."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats, Integers
from gpurisk.breach.method import AdaptiveMethod
from gpurisk.breach.paths import Paths

# Keeps the share of a date whose mean is exactly the threshold finite.
_LEAST_SCORE = 1e-6
_DATES_PER_STEP, _MOST_STEPS = 12, 32


@dataclass(frozen=True, kw_only=True)
class LargeDeviations(AdaptiveMethod):
    """Share a path's payoffs so that the chance of a wrong verdict falls fastest.

    While every mean loss is below the threshold, dates get shares in proportion to
    (sigma / mu)^2, where mu is the distance to it (§3.1.1). Otherwise the date above it with the
    highest mu / sigma gets everything (§3.1.2). The shares are estimated again in each phase.

    Parameters
    ----------
    first_stage
        Payoffs on every date to begin with. By default 20, or a tenth of the average if more.
    phases
        The number of phases after the first stage. They cost the same.
    exploration
        The part of each phase that is spread evenly over a path's dates (§3.1.3).
    pooled
        Whether paths that are beyond doubt give up their later phases to the others. With False,
        every path gets the same number of payoffs, as in the paper.

    References
    ----------
    Juneja and Ramprasath (2009), §3.

    Examples
    --------
    >>> LargeDeviations(phases=1, pooled=False)
    LargeDeviations(first_stage=None, pooled=False, phases=1, exploration=0.1)
    """

    phases: int = 6
    exploration: float = 0.1

    name = "large-deviations"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "phases", checks.whole("phases", self.phases, 1, 1000))
        object.__setattr__(
            self, "exploration", checks.within("exploration", self.exploration, 0, 1)
        )

    def _allocate(self, paths: Paths, payoffs: int, error_rate: float) -> None:
        rows = np.arange(len(paths))
        # Backing one date rules out one false breach at most, and many dates throw up many. So a
        # path that breaches gets its phase in steps, and the date is chosen again for each.
        steps = min(math.ceil(paths.dates / _DATES_PER_STEP), _MOST_STEPS)
        for phases_left in range(self.phases, 0, -1):
            rows = paths.still_open(rows, error_rate) if self.pooled else rows
            if not len(rows):
                return
            each = payoffs // (phases_left * len(rows))
            # Rounded up where it is affordable, so that no date is starved for a lucky start.
            even = min(math.ceil(self.exploration * each / paths.dates), each // paths.dates)
            aimed = each - even * paths.dates
            first = np.where((paths.scores[rows] > 0).any(axis=1), aimed // steps, aimed)
            paths.add(rows, even + _aim(paths, rows, even, first))
            breaching, left = rows[first < aimed], aimed - aimed // steps
            for steps_left in range(steps - 1, 0, -1):
                part = left // steps_left
                paths.add(breaching, _aim(paths, breaching, 0, np.full(len(breaching), part)))
                left -= part
            payoffs -= each * len(rows)


def _optimal_shares(scores: Floats, count: Integers) -> Floats:
    """Each date's share of a path's payoffs, for paths with no mean above the threshold."""
    inverse_rates = count / np.maximum(abs(scores), _LEAST_SCORE) ** 2
    inverse_rates[~inverse_rates.any(axis=1)] = 1
    return np.asarray(inverse_rates / inverse_rates.sum(axis=1, keepdims=True))


def _aim(paths: Paths, rows: Integers, even: int, payoffs: Integers) -> Integers:
    """Share each path's `payoffs`, on top of `even` a date, to near its optimal counts."""
    scores, count, each = paths.scores[rows], paths.count[rows], payoffs[:, None]
    total = (count + even).sum(axis=1, keepdims=True) + np.maximum(each, 1)
    shortfalls = np.maximum(_optimal_shares(scores, count) * total - count - even, 0)
    weights = np.where((scores > 0).any(axis=1, keepdims=True), paths.leaders(rows), shortfalls)
    # Rounding the running totals keeps each path's sum exact.
    edges = np.cumsum(weights, axis=1)
    return np.asarray(np.diff(np.rint(edges / edges[:, -1:] * each), axis=1, prepend=0), np.int64)
