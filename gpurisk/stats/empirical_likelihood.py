"""Empirical likelihood for expected shortfall (Lan, Nelson and Staum 2010, §3.2 and Appendix).

A weighting of k scenarios is *likely* if the product of k times each weight is at least c. Suppose
the worst l carry the tail's probability. Their shares x of it then sum to 1, and are likely if
-sum(log(l x)) is at most a *slack* that depends on l.
"""

import math

import numpy as np
from scipy.special import chdtri

from gpurisk.stats.tail import Floats, tail_size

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


def largest_mean(values: Floats, slack: float) -> float:
    """The maximum of ``x @ values`` over likely shares x (eqs. 13 and 14).

    The best shares are proportional to 1 / (m - values), for a multiplier m above every value.
    The result is the dual bound at m, so an inexact m can only widen an interval.
    """
    from scipy.optimize import brentq

    count, top, spread = len(values), float(values.max()), float(np.ptp(values))
    if spread == 0 or slack < _CLOSEST:
        return float(values.mean()) + spread * math.sqrt(slack / (2 * count))
    depths = (top - values) / spread

    def overspend(log_gap: float) -> float:
        ratios = depths * math.exp(-log_gap)
        spent = np.log1p(ratios).mean() + math.log1p(-(ratios / (1 + ratios)).mean())
        return math.log(max(count * spent / slack, _CLOSEST))

    # By Hoeffding's lemma, a gap g between m and the top spends at most count / (8 g^2).
    log_gap, widest = math.log(_CLOSEST), math.log(count / slack) / 2
    if overspend(log_gap) > 0:
        log_gap = brentq(overspend, log_gap, widest, xtol=1e-4)
    gap = math.exp(log_gap)
    return top - spread * gap * math.expm1(np.log1p(depths / gap).mean() - slack / count)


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
