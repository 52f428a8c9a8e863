"""Correlated normals, given that some of them lie in set ranges.

Each is drawn in turn from its range, given those before it, and the draw is weighted by the
chance of all those ranges (Geweke, Hajivassiliou and Keane's simulator). One range needs no weight.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpurisk.errors import FieldError
from gpurisk.finance.legs import Floats
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf

# Stands in for an infinite bound, because a table of scenarios is finite.
UNBOUNDED = 40.0
_RAREST_EVENT = 1e-9
# Keeps a draw finite where its range is out of reach and its weight is zero.
_SMALLEST_TAIL, _SMALLEST_SPREAD = 1e-16, 1e-9
# The chance of several ranges is integrated on more and more points, until it is this accurate.
_RELATIVE_ERROR, _LOG_POINTS, _SCRAMBLES = 2e-5, (10, 12, 14, 16), 8


@dataclass(frozen=True)
class Condition:
    """Normals with the lower `factor` lie within `bounds`, (c, 2), with this `chance`."""

    factor: Floats
    bounds: Floats
    chance: float
    relative_error: float


def condition_on(factor: Floats, quantiles: Floats, field: str) -> Condition:
    """Raises `FieldError` for `field` if the (c, 2) ranges of quantiles can hardly all hold."""
    from scipy.special import ndtri

    bounds = ndtri(quantiles).clip(-UNBOUNDED, UNBOUNDED)
    chance, error = float(quantiles[0, 1] - quantiles[0, 0]), 0.0
    for log_points in _LOG_POINTS if len(bounds) > 1 else ():
        points = _sobol_normals(len(bounds), log_points)
        means = np.array([within(factor[None], bounds[None], z)[1].mean() for z in points])
        chance, error = float(means.mean()), float(means.std(ddof=1) / np.sqrt(len(means)))
        if error <= _RELATIVE_ERROR * chance:
            break
    if chance < _RAREST_EVENT:
        raise FieldError(
            field,
            f"describes an event with a chance of {chance:.2g}, too rare to condition on; "
            "widen the range, or set a spot instead",
        )
    return Condition(factor, bounds, chance, error / chance)


def within(factor: Array, bounds: Array, z: Array) -> tuple[list[Array], Array]:
    """Independent normals `z`, (c, k, n), moved so that ``factor @ z`` is in bounds; and weights.

    `factor` is (k, c, c) and `bounds` (k, c, 2); any k may be 1. Each result rises with its own
    draw, so common draws still make scenarios alike. The mean weight is the event's chance.
    """
    from scipy.special import ndtri  # a ufunc, which CuPy arrays take to their own

    moved: list[Array] = []
    weight: Array = 1.0
    for a in range(len(z)):
        centre = sum(factor[:, a, b, None] * moved[b] for b in range(a))
        spread = np.maximum(factor[:, a, a, None], _SMALLEST_SPREAD)
        low, high = ((bounds[:, a, end, None] - centre) / spread for end in (0, 1))
        # Work in the lower tail, where probabilities keep their digits.
        side = 1.0 - 2.0 * (low + high > 0)
        first, last = normal_cdf(side * low), normal_cdf(side * high)
        level = first + (last - first) * normal_cdf(z[a])
        moved.append(side * ndtri(np.clip(level, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL)))
        weight = weight * abs(last - first)
    return moved, weight


@cache
def _scrambles(dimensions: int) -> list[Array]:
    from scipy.stats import qmc

    # The chance is part of the problem, so no run's seed may change it.
    return [qmc.Sobol(dimensions, rng=seed) for seed in range(_SCRAMBLES)]


def _sobol_normals(dimensions: int, log_points: int) -> Iterator[Floats]:
    from scipy.special import ndtri

    for engine in _scrambles(dimensions):
        points = copy(engine).reset().random_base2(log_points)
        yield ndtri(points.T.clip(_SMALLEST_TAIL))[:, None]
