"""Error bars from a few independent, unbiased estimates."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from gpurisk.arrays import Floats

# Sobol errors come mostly from the outermost stratum, so they are skewed, and a few replicates
# often show less skewness than there is. This much is allowed for on top of what they show.
_HIDDEN_SKEWNESS = 0.5


def replicate_error(replicates: Floats) -> float:
    """The standard error of their mean."""
    return float((replicates - replicates[0]).std(ddof=1)) / math.sqrt(len(replicates))


def margins(
    replicates: Floats, confidence: float, shared_error: float = 0.0
) -> tuple[float, float]:
    """How far an interval reaches below and above their mean.

    Student's t, widened on each side by Johnson's (1978) term for skewness towards that side.
    `shared_error` is a standard error that their scatter does not show.
    """
    count, error = len(replicates), replicate_error(replicates)
    deviations = replicates - replicates.mean()
    skewness = float(np.mean((deviations / (error * count**0.5)) ** 3)) if error else 0.0
    error = math.hypot(error, shared_error)
    chance = (1 + confidence) / 2
    student = float(stdtrit(count - 1, chance))
    widening = (2 * float(ndtri(chance)) ** 2 + 1) / (6 * math.sqrt(count))
    below, above = (_HIDDEN_SKEWNESS + 2 * max(0, side * skewness) for side in (-1, 1))
    return error * (student + widening * below), error * (student + widening * above)


def mean_and_noise(replicates: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and the variance of that mean, both exact for a constant."""
    count, offsets = len(replicates), replicates[1:] - replicates[0]
    shift = offsets.sum(axis=0) / count
    squares = np.einsum("ij,ij->j", offsets, offsets) / count - shift**2
    return replicates[0] + shift, np.maximum(squares, 0) / (count - 1)
