"""Sharing a budget among scenarios."""

import numpy as np
from numpy.typing import ArrayLike

from gpurisk.arrays import Floats, Integers

# A pilot variance far below the others is more often luck than fact.
_SMALLEST_SHARE_OF_MEAN = 0.01


def allocate(total: int, shares: ArrayLike, minimum: ArrayLike = 2) -> Integers:
    """Whole counts that sum to `total`, in proportion to `shares` but at least `minimum` each.

    Counts that fall short are pegged to their minimum and the rest shared again (Bitran and Hax
    1981). If every share is zero, they count as equal.
    """
    weights = np.asarray(shares, np.float64)
    floors = np.broadcast_to(np.asarray(minimum, np.int64), weights.shape)
    if floors.sum() > total:
        raise AssertionError(f"{floors.sum():,} payoffs needed with {total:,} to share")
    weights = weights / weights.max() if weights.any() else np.ones_like(weights)
    counts, free = floors.astype(np.float64), weights > 0
    while free.any():
        counts[free] = (total - floors[~free].sum()) * weights[free] / weights[free].sum()
        short = counts < floors
        if not short.any():
            break
        counts[short], free = floors[short], free & ~short
    whole = np.floor(counts).astype(np.int64)
    whole[np.argsort(whole - counts, kind="stable")[: total - whole.sum()]] += 1
    return whole


def cautious_variances(variances: Floats) -> Floats:
    """Pilot variances for allocation, raised so that one of zero still earns a real share."""
    return np.maximum(variances, _SMALLEST_SHARE_OF_MEAN * float(variances.mean()))
