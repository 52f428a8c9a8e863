"""A sold put, watched on 12 dates until it expires (Juneja and Ramprasath 2009, §5).

A path's state on each date is the spot and the time.
"""

import math

import numpy as np

from gpurisk.contracts.families.plain import European
from gpurisk.engines.black import black
from gpurisk.market.assets import Asset, Market
from gpurisk.problem import Problem, like
from gpurisk_backends import Array

SPOT, STRIKE, MATURITY, RATE, VOL, DATES = 100.0, 110.0, 0.25, 0.06, 0.15, 12
PREMIUM = float(black(SPOT, STRIKE * math.exp(-RATE * MATURITY), VOL * math.sqrt(MATURITY), -1))
TIMES = MATURITY * np.arange(1, DATES + 1) / DATES


def market() -> Market:
    return Market({"S": Asset(SPOT, VOL, drift=RATE)}, rate=RATE)


def positions() -> list[European]:
    return [European(underlying="S", right="put", quantity=-1, strike=STRIKE, maturity=MATURITY)]


def paths(z: Array) -> Array:
    """(k, 12, 2) from (k, 12) standard normals."""
    times = like(TIMES, z)
    motion = math.sqrt(MATURITY / DATES) * np.cumsum(z, axis=1)
    spots = SPOT * np.exp((RATE - VOL**2 / 2) * times + VOL * motion)
    return np.stack([spots, np.broadcast_to(times, spots.shape)], axis=-1)


def payoff(x: Array, z: Array) -> Array:
    accrued, strike, spread = _terms(x[..., 1])
    growth = np.exp(spread * z[..., 0] - spread**2 / 2)
    return accrued - np.maximum(strike - x[..., 0] * growth, 0)


def as_function() -> Problem:
    return Problem(payoff, paths, inner_dim=1, outer_dim=DATES)


def exact_gain(x: Array) -> Array:
    """(..., ) from states of shape (..., 2)."""
    accrued, strike, spread = _terms(x[..., 1])
    return accrued - black(x[..., 0], strike, spread, -1)


def _terms(time: Array) -> tuple[Array, Array, Array]:
    """The premium with interest, the discounted strike, and the log deviation left to expiry."""
    left = MATURITY - time
    return PREMIUM * np.exp(RATE * time), STRIKE * np.exp(-RATE * left), VOL * np.sqrt(left)
