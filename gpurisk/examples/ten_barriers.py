"""Three up-and-out calls on each of ten correlated assets (Liang, Luo and Zhang 2024).

The barrier is watched continuously. A scenario holds the ten spots at the horizon; the chance of
touching 120 within that first week is about one in ten billion, and is left out.
"""

import math

import numpy as np

from gpurisk.engines.black import in_the_money
from gpurisk.problem import Problem, like
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf

LEVEL = 0.9
ASSETS, SPOT, DRIFT, VOL, RATE, CORRELATION = 10, 100.0, 0.08, 0.2, 0.05, 0.3
STRIKES, BARRIER, MATURITY, HORIZON = (90.0, 100.0, 110.0), 120.0, 1 / 12, 1 / 52
STARTING_VALUE = 125.4649
_LEFT = MATURITY - HORIZON
_SPREAD, _GROWTH = VOL * math.sqrt(_LEFT), math.exp(RATE * _LEFT)
_FACTOR = np.linalg.cholesky(CORRELATION + (1 - CORRELATION) * np.eye(ASSETS)).T


def spots(z: Array) -> Array:
    shocks = z @ like(_FACTOR, z)
    return SPOT * np.exp((DRIFT - VOL**2 / 2) * HORIZON + VOL * math.sqrt(HORIZON) * shocks)


def payoff(x: Array, z: Array) -> Array:
    """Ten correlated draws give the final prices, and ten more the highest on the way there."""
    paid: Array = 0.0
    for asset in range(ASSETS):
        shock = sum(float(_FACTOR[j, asset]) * z[..., j] for j in range(asset + 1))
        move = RATE * _LEFT - _SPREAD**2 / 2 + _SPREAD * shock
        room = np.log(BARRIER / x[..., asset])
        # Given its end, the path stays below the barrier with this probability.
        safe = -np.expm1(-2 * np.maximum(room, 0) * np.maximum(room - move, 0) / _SPREAD**2)
        final = x[..., asset] * np.exp(move)
        calls = sum(np.maximum(final - strike, 0) for strike in STRIKES)
        paid = paid + calls * (normal_cdf(z[..., ASSETS + asset]) < safe)
    return paid / _GROWTH - STARTING_VALUE


def as_function() -> Problem:
    return Problem(payoff, spots, inner_dim=2 * ASSETS, outer_dim=ASSETS)


def exact_gain(x: Array) -> Array:
    """By reflection in the barrier."""
    mirrored = (BARRIER / x) ** (2 * RATE / VOL**2 - 1)
    alive = sum(
        _between(x, strike) - mirrored * _between(BARRIER**2 / x, strike) for strike in STRIKES
    )
    return (alive * (x < BARRIER)).sum(axis=1) / _GROWTH - STARTING_VALUE


def _between(spot: Array, strike: float) -> Array:
    """E[S - strike; strike < S < BARRIER] for the final price S."""
    lower, upper = (in_the_money(spot * _GROWTH, edge, _SPREAD, 1) for edge in (strike, BARRIER))
    return lower[0] - upper[0] - strike * (lower[1] - upper[1])
