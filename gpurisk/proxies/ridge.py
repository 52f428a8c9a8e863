"""Ridge regression with a penalty for each family of terms, set by the evidence (MacKay 1992).

The families that a problem does not need drop out. Leading axes are of separate fits.
"""

from collections.abc import Sequence

import numpy as np

from gpurisk.arrays import Floats

_EVIDENCE_STEPS = 4


def ridge(families: Sequence[Floats], y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Coefficients and intercept, for terms (..., terms, n) and `y` (..., n) of about unit size.

    The `weights` of the n points sum to 1.
    """
    sizes = np.array([family.shape[-2] for family in families if family.shape[-2]])
    design = np.concatenate([*families, y[..., None, :]], axis=-2, dtype=np.float64)
    means = design @ weights
    design -= means[..., None]
    design *= np.sqrt(weights)
    products = design @ design.swapaxes(-1, -2)
    gram, moments, total = products[..., :-1, :-1], products[..., :-1, -1], products[..., -1, -1]

    def by_family(values: Floats) -> Floats:
        return np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=-1)

    size = by_family(np.diagonal(gram, axis1=-2, axis2=-1)) / sizes + 1e-12
    penalties = size / len(weights)
    for _ in range(_EVIDENCE_STEPS):
        each = np.repeat(penalties, sizes, axis=-1)
        inverse = np.linalg.inv(gram + each[..., None] * np.eye(sizes.sum()))
        coefficients = (inverse @ moments[..., None])[..., 0]
        freedom = by_family(1 - each * np.diagonal(inverse, axis1=-2, axis2=-1)).clip(1e-9)
        squares = total - (coefficients * (moments + each * coefficients)).sum(axis=-1)
        noise = squares.clip(0) / (len(weights) - 1 - freedom.sum(axis=-1)).clip(1)
        penalties = noise[..., None] * freedom / (by_family(coefficients**2) + 1e-200)
        # The floor keeps the coefficients small enough to sum in single precision.
        penalties = np.clip(penalties, 1e-9 * size, 1e6 * size)
    return coefficients, means[..., -1] - (coefficients * means[..., :-1]).sum(axis=-1)


def standardised(x: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and deviation, with no overflow. A constant's deviation is infinite."""
    largest = np.maximum(abs(x).max(axis=0), np.finfo(float).tiny)
    centre, scale = (x / largest).mean(axis=0), (x / largest).std(axis=0)
    return centre * largest, np.where(scale > 1e-12, scale * largest, np.inf)


def knots(values: Floats, count: int) -> Floats:
    """(..., count, 1), at quantiles along the last axis that crowd towards the ends."""
    levels = np.sin(np.pi / 2 * np.arange(1, count + 1) / (count + 1)) ** 2
    return np.sort(values)[..., (levels * values.shape[-1]).astype(np.int64), None]
