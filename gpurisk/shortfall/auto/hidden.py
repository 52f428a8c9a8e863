"""The kind of scenario that an interval allows for although no look has found one."""

from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import Problem
from gpurisk.shortfall.pool import Pool
from gpurisk.stats.tail import Distribution

# However small a book's positions, several may jump together: this share of the depth remains.
_LEAST_SHARE = 1 / 8


class Hidden(NamedTuple):
    """Its loss is `depth` past the tail's edge, and `jump` above the proxy's."""

    depth: float
    jump: float
    # Of the depth that it would have if nothing were known of the payoff.
    share: float
    # The chance that it is past the edge at all.
    crossing: float


def hidden_scenario(problem: Problem, pool: Pool, losses: Floats) -> Hidden:
    """It is as far past the edge as the tail is from the mean loss.

    In a book, it is no further than the largest jump would take a scenario on average.
    """
    whole, mean = Distribution(losses, pool.mass), float(np.average(losses, weights=pool.mass))
    edge, full = whole.quantile(pool.tail_size), max(0, whole.shortfall(pool.tail_size) - mean)
    share = crossing = 1.0
    if full and (jump := problem.details.largest_jump) < np.inf:
        past = losses + jump - edge
        reached = (np.average(each, weights=pool.mass) for each in (past.clip(0) / full, past > 0))
        share, crossing = (float(np.clip(each, _LEAST_SHARE, 1)) for each in reached)
    return Hidden(share * full, share * full + edge - mean, share, crossing)
