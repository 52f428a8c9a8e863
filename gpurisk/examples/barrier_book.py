"""Three down-and-out puts, whose loss is W-shaped in the spot (Broadie, Du and Moallemi 2015).

The barriers are watched continuously, from the horizon on.
"""

import math

import numpy as np

from gpurisk.engines.black import in_the_money
from gpurisk.problem import Problem
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf

LEVEL = 0.95
SPOT, DRIFT, VOL, RATE, MATURITY, HORIZON = 100.0, 0.08, 0.2, 0.03, 1 / 12, 1 / 52
# Strike, barrier and quantity.
PUTS = ((101.0, 91.0, 1), (110.0, 100.0, 1), (114.5, 104.5, -1))
STARTING_VALUE = 2.227806
_LEFT = MATURITY - HORIZON
_SPREAD, _GROWTH = VOL * math.sqrt(_LEFT), math.exp(RATE * _LEFT)


def spots(z: Array) -> Array:
    return SPOT * np.exp((DRIFT - VOL**2 / 2) * HORIZON + VOL * math.sqrt(HORIZON) * z)


def payoff(x: Array, z: Array) -> Array:
    """One draw gives the final price, and one the lowest on the way there."""
    move = RATE * _LEFT - _SPREAD**2 / 2 + _SPREAD * z[..., 0]
    dip = (move - np.sqrt(move**2 - 2 * _SPREAD**2 * np.log(normal_cdf(z[..., 1])))) / 2
    final, lowest = x[..., 0] * np.exp(move), x[..., 0] * np.exp(dip)
    paid = sum(
        quantity * np.maximum(strike - final, 0) * (lowest > barrier)
        for strike, barrier, quantity in PUTS
    )
    return paid / _GROWTH - STARTING_VALUE


def as_function() -> Problem:
    return Problem(payoff, spots, inner_dim=2, outer_dim=1)


def exact_gain(x: Array) -> Array:
    """By reflection in the barrier."""
    spot, value = x[:, 0], 0.0
    for strike, barrier, quantity in PUTS:
        mirrored = (barrier / spot) ** (2 * RATE / VOL**2 - 1)
        alive = _between(spot, strike, barrier) - mirrored * _between(
            barrier**2 / spot, strike, barrier
        )
        value = value + quantity * alive * (spot > barrier)
    return value / _GROWTH - STARTING_VALUE


def _between(spot: Array, strike: float, barrier: float) -> Array:
    """E[strike - S; barrier < S < strike] for the final price S."""
    upper, lower = (in_the_money(spot * _GROWTH, edge, _SPREAD, -1) for edge in (strike, barrier))
    return strike * (upper[1] - lower[1]) - (upper[0] - lower[0])
