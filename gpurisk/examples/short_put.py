"""A sold put over one week (Lan, Nelson and Staum 2010, §2.1)."""

import math

import numpy as np

from gpurisk.contracts.families.plain import European
from gpurisk.engines.black import black
from gpurisk.market.assets import Asset, Market
from gpurisk.problem import Problem
from gpurisk_backends import Array

SPOT, STRIKE, MATURITY, RATE, VOL, HORIZON = 100.0, 110.0, 1.0, 0.06, 0.15, 1 / 52
PREMIUM = float(black(SPOT, STRIKE * math.exp(-RATE * MATURITY), VOL * math.sqrt(MATURITY), -1))
_ACCRUED = PREMIUM * math.exp(RATE * HORIZON)
_DISCOUNTED_STRIKE = STRIKE * math.exp(-RATE * (MATURITY - HORIZON))
_SPREAD = VOL * math.sqrt(MATURITY - HORIZON)


def market() -> Market:
    return Market({"S": Asset(SPOT, VOL, drift=RATE)}, rate=RATE)


def positions() -> list[European]:
    return [European(underlying="S", right="put", quantity=-1, strike=STRIKE, maturity=MATURITY)]


def spots(z: Array) -> Array:
    return SPOT * np.exp((RATE - VOL**2 / 2) * HORIZON + VOL * math.sqrt(HORIZON) * z)


def payoff(x: Array, z: Array) -> Array:
    growth = np.exp(_SPREAD * z[..., 0] - _SPREAD**2 / 2)
    return _ACCRUED - np.maximum(_DISCOUNTED_STRIKE - x[..., 0] * growth, 0)


def as_function() -> Problem:
    return Problem(payoff, spots, inner_dim=1, outer_dim=1)


def exact_gain(x: Array) -> Array:
    return _ACCRUED - black(x[:, 0], _DISCOUNTED_STRIKE, _SPREAD, -1)
