"""One error bar for outer error, inner error and a wrongly chosen tail.

Fresh draws value the chosen tail without bias, so the restart can only understate the shortfall.
Its replicates show the error of both levels. What it understates by is the regret, an estimate.
"""

import math
from typing import NamedTuple

from scipy.special import ndtri

from gpurisk.arrays import Floats
from gpurisk.stats.replicates import margins, replicate_error


class Miss(NamedTuple):
    """What the choice of tail is expected to have cost."""

    regret: float = 0.0
    # The regret, were the losses to have as strong a pattern as the noise could hide.
    at_worst: float = 0.0
    # The share of the losses' variance that is unresolved. The more there is, the more the regret
    # rests on errors being normal.
    blur: float = 0.0
    # Whether screening measured the errors behind the regret, or could only bound them.
    confirmed: bool = False
    # The standard deviation of what is really missed, even if the regret is right on average.
    scatter: float = 0.0


class ErrorBar(NamedTuple):
    estimate: float
    standard_error: float
    interval: tuple[float, float]


def error_bar(
    restart: float, replicates: Floats, miss: Miss, resolution: float, confidence: float
) -> ErrorBar:
    """`resolution` is a standard error that the replicates share, and so do not show."""
    sampling = math.hypot(replicate_error(replicates), resolution)
    below, above = margins(replicates, confidence, resolution)
    regret, reach = miss.regret, float(ndtri((1 + confidence) / 2))
    if miss.confirmed:
        estimate, doubt = restart + regret, math.hypot(0.25 * regret, miss.scatter)
        low = max(restart - below, estimate - math.hypot(below, reach * doubt))
        high = estimate + math.hypot(above, 1.4 * reach * doubt)
    else:
        # The losses may be tied, and then there is no regret at all.
        plausible = min(regret, sampling)
        estimate = restart + plausible + 0.2 * (regret - plausible)
        doubt = max((0.4 + 0.5 * miss.blur) * regret, (miss.at_worst - regret) / 2)
        doubt = math.hypot(doubt, 1.4 * miss.scatter)
        low, high = restart - below, restart + regret + math.hypot(above, reach * doubt)
    return ErrorBar(estimate, math.hypot(sampling, doubt), (low, high))
