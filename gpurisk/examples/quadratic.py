"""A loss that is quadratic in one outer and one inner normal (Crépey, Frikha and Louzi)."""

import math

from scipy.special import ndtri

from gpurisk.problem import Problem
from gpurisk_backends import Array

LEVEL = 0.975


def payoff(x: Array, z: Array) -> Array:
    return 1 - 0.5 * (x[..., 0] + z[..., 0]) ** 2


def scenarios(z: Array) -> Array:
    return z


def as_function() -> Problem:
    return Problem(payoff, scenarios, inner_dim=1, outer_dim=1)


def exact_gain(x: Array) -> Array:
    return 0.5 * (1 - x[:, 0] ** 2)


def shortfall(level: float = LEVEL) -> float:
    """In closed form: the tail is where the outer normal is beyond +-edge."""
    edge = float(ndtri((1 + level) / 2))
    return edge * math.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi) / (1 - level)
