"""Correlated normals, given that some of them lie in set ranges.

Each is drawn in turn from its range, given those before it, and the draw is weighted by the
chance of all those ranges (Geweke, Hajivassiliou and Keane's simulator). One range needs no weight.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import FieldError
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf

# Stands in for an infinite bound, because a table of scenarios is finite.
UNBOUNDED = 40.0
_RAREST_EVENT = 1e-9
# Keeps a draw finite where its range is out of reach and its weight is zero.
_SMALLEST_TAIL, _SMALLEST_SPREAD = 1e-16, 1e-9
# The chance of several ranges is integrated on more and more points, until it is this accurate.
_RELATIVE_ERROR, _LOG_POINTS, _SCRAMBLES = 3e-5, (8, 10, 12, 14, 16), 8
_FEW_RANGES, _MOST_RANGES = 4, 16


@dataclass(frozen=True)
class Condition:
    """Correlated standard normals lie within `bounds`, (c, 2), with this `chance`."""

    bounds: Floats
    chance: float
    relative_error: float


def condition_on(factor: Floats, quantiles: Floats, field: str) -> Condition:
    """Raises `FieldError` for `field` if the (c, 2) ranges of quantiles can hardly all hold."""
    from scipy.special import ndtri

    if len(quantiles) > _MOST_RANGES:
        raise FieldError(field, f"conditions on over {_MOST_RANGES} assets at once; choose fewer")
    bounds = ndtri(quantiles).clip(-UNBOUNDED, UNBOUNDED)
    chance, error = float(quantiles[0, 1] - quantiles[0, 0]), 0.0
    if len(bounds) > 1:
        chance, error = _joint_chance(len(bounds), factor.tobytes(), bounds.tobytes())
    if chance < _RAREST_EVENT:
        raise FieldError(
            field,
            f"describes an event with a chance of {chance:.2g}, too rare to condition on; "
            "widen the range, or set a spot instead",
        )
    return Condition(bounds, chance, error / chance)


def within(factor: Array, bounds: Array, uniforms: Array) -> tuple[list[Array], Array]:
    """From c uniforms, draws z that put ``factor @ z`` in the (c, 2) `bounds`; and their weight.

    Each result rises with its own uniform, so common draws still make scenarios alike. The mean
    weight is the event's chance, which needs only the first c - 1 uniforms.
    """
    from scipy.special import ndtri

    moved: list[Array] = []
    weight: Array = 1.0
    for a in range(len(bounds)):
        centre = sum(factor[a][b] * moved[b] for b in range(a))
        spread = np.maximum(factor[a][a], _SMALLEST_SPREAD)
        low, high = ((bounds[a][end] - centre) / spread for end in (0, 1))
        # Work in the lower tail, where probabilities keep their digits.
        side = 1.0 - 2.0 * (low + high > 0)
        first, last = normal_cdf(side * low), normal_cdf(side * high)
        weight = weight * abs(last - first)
        if a < len(uniforms):
            level = first + (last - first) * uniforms[a]
            moved.append(side * ndtri(np.clip(level, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL)))
    return moved, weight


@lru_cache(maxsize=4096)
def _joint_chance(size: int, factor: bytes, bounds: bytes) -> tuple[float, float]:
    """The chance and its likely error, from the bytes of the arrays so that it can be cached."""
    lower, limits = np.frombuffer(factor).reshape(size, size), np.frombuffer(bounds)
    for log_points in _LOG_POINTS:
        points = _sobol(size - 1)[..., : 2**log_points]
        # Flattening the integrand at the edges speeds convergence, in a few dimensions.
        slope = (6 * points * (1 - points)).prod(axis=0) if size <= _FEW_RANGES else np.ones((1, 1))
        points = points**2 * (3 - 2 * points) if size <= _FEW_RANGES else points
        weights = within(lower, limits.reshape(size, 2), points)[1]
        means = (weights * slope).mean(axis=1) / slope.mean(axis=1)
        # An unlucky scramble is far out, so the median converges much faster than the mean.
        below, chance, above = np.quantile(means, [0.25, 0.5, 0.75]).tolist()
        error = (above - below) / 2
        if error <= _RELATIVE_ERROR * chance:
            break
    return chance, error


@lru_cache(maxsize=4)
def _sobol(dimensions: int) -> Floats:
    """(dimensions, scrambles, points). They belong to the problem, so no run's seed moves them."""
    from scipy.stats import qmc

    engines = (qmc.Sobol(dimensions, rng=seed) for seed in range(_SCRAMBLES))
    return np.stack([engine.random_base2(_LOG_POINTS[-1]).T for engine in engines], axis=1)
