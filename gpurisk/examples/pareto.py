"""Ten scenarios slightly worse than 990 others, with heavy-tailed gains (Liu 2010, §2.5.1)."""

import numpy as np

from gpurisk.problem import Problem
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf

SHAPE, TAIL_SCALE = 2.5, 25.0
OTHER_SCALES = (25.5, 25.875, 26.25, 26.625, 27.0, 27.75, 28.5)
SHORTFALL = -TAIL_SCALE / (SHAPE - 1)


def payoff(x: Array, z: Array) -> Array:
    return x[..., 0] * (normal_cdf(z[..., 0]) ** (-1 / SHAPE) - 1)


def as_function(other_scale: float = 26.25) -> Problem:
    scales = np.full(1000, other_scale)
    scales[50::100] = TAIL_SCALE
    return Problem(payoff, scales, inner_dim=1, common_draws=False)
