"""Partial moments of a normal distribution."""

import math

import numpy as np
from scipy.special import ndtr

from gpurisk.arrays import Floats


def overshoot(distance: Floats, deviation: Floats | float, power: int) -> Floats:
    """The mean of (deviation Z - distance) to the power 0, 1 or 2, counted only where positive.

    Z is standard normal, and distances are at least 0.
    """
    t = np.where(deviation > distance / 30, distance / np.maximum(deviation, 1e-300), 30)
    chance, density = ndtr(-t), np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    moment = (chance, density - t * chance, (1 + t * t) * chance - t * density)[power]
    return np.asarray(np.where(t < 30, moment, 0) * deviation**power)
