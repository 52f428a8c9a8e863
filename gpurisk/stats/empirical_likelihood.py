"""Empirical likelihood for expected shortfall (Lan, Nelson and Staum 2010, §3.2 and Appendix).

A weighting of k scenarios is *likely* if the product of k times each weight is at least c. Suppose
the worst l carry the tail's probability. Their shares x of it then sum to 1, and are likely if
-sum(log(l x)) is at most a *slack* that depends on l.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from gpurisk.arrays import Floats
from gpurisk.stats.tail import tail_size

# How close to the largest value the multiplier may come, as a share of the values' range.
_CLOSEST = 1e-12


def tail_slacks(n_scenarios: int, level: float, error_level: float) -> dict[int, float]:
    """The slack of each tail count l from l_min to l_max, for an interval with this error."""
    k, size = n_scenarios, tail_size(n_scenarios, level)
    allowed = float(chdtri(1, error_level)) / 2  # -log c
    # Bernstein's bound on the log likelihood ratio puts every likely count within this reach.
    reach = math.sqrt(2 * allowed * size) + allowed + 1
    counts = np.arange(max(1, math.floor(size - reach)), min(k, math.ceil(size + reach)))
    excess = counts - size
    slacks = allowed + counts * np.log1p(-excess / counts)
    slacks += (k - counts) * np.log1p(excess / (k - counts))
    likely = slacks >= 0
    return dict(zip(counts[likely].tolist(), slacks[likely].tolist(), strict=True))


def largest_mean(values: Floats, slacks: dict[int, float], margins: ArrayLike = 0) -> float:
    """The maximum of ``x @ values[:l] + margin`` over counts l and likely shares x (eqs. 13, 14).

    For one l the best shares are proportional to 1 / (m - values), with a multiplier m above those
    values. Any such m gives an upper bound, by duality. So an inexact m can only widen an
    interval, and the m of one count rules most of the other counts out.
    """
    counts, slack = np.array(list(slacks)), np.array(list(slacks.values()))
    bounds, solved = np.full(len(counts), np.inf), np.zeros(len(counts), bool)
    added = np.asarray(margins, np.float64)
    peaks = np.maximum.accumulate(values)[counts - 1]
    while not solved[best := np.argmax(bounds + added)]:
        solved[best], own, top = True, values[: counts[best]], peaks[best]
        spread = top - own.min()
        if spread == 0 or slack[best] < _CLOSEST:
            bounds[best] = own.mean() + spread * math.sqrt(slack[best] / (2 * len(own)))
            continue
        gap = spread * _best_gap((top - own) / spread, slack[best])
        below = peaks - top < gap / 2
        logs = np.cumsum(np.log1p((top - values[: counts[below].max()]) / gap))[counts[below] - 1]
        duals = top - gap * np.expm1((logs - slack[below]) / counts[below])
        bounds[below] = np.minimum(bounds[below], duals)
    return float((bounds + added)[best])


def _best_gap(depths: Floats, slack: float) -> float:
    """The g at which shares in proportion to 1 / (g + depths) use up the slack. Depths are <= 1."""
    from scipy.optimize import brentq

    count = len(depths)

    def overspend(log_gap: float) -> float:
        ratios = depths * math.exp(-log_gap)
        spent = np.log1p(ratios).sum() + count * math.log1p(-(ratios / (1 + ratios)).sum() / count)
        return math.log(max(spent / slack, _CLOSEST))

    if overspend(math.log(_CLOSEST)) <= 0:
        return _CLOSEST
    # By Hoeffding's lemma, a gap g spends at most count / (8 g^2).
    return math.exp(brentq(overspend, math.log(_CLOSEST), math.log(count / slack) / 2, xtol=1e-4))


def largest_norm(count: int, slack: float) -> float:
    """The greatest length of a vector of likely shares (Delta, eq. 12).

    With their sum and product fixed, the sum of squares is greatest when all shares but one are
    equal and that one is the largest.
    """
    from scipy.optimize import brentq

    if count == 1:
        return 1.0

    def unspent(log_small: float) -> float:
        return slack + (count - 1) * log_small + math.log1p(-(count - 1) * math.expm1(log_small))

    lowest = -(slack + math.log(count) + 1) / (count - 1)
    small = math.exp(brentq(unspent, lowest, 0, xtol=1e-15)) / count
    return math.sqrt((count - 1) * small**2 + (1 - (count - 1) * small) ** 2)
