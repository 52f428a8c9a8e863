"""A sold basket put under 64 sets of correlations (Lesnevski, Nelson and Staum 2004, §3).

A scenario is the correlations of assets 1 and 2, 1 and 3, and 2 and 3. The payoff is minus the
discounted put, so the largest expected loss is the put's highest price.
"""

import itertools
import math

import numpy as np
from numpy.typing import DTypeLike

from gpurisk.arrays import Floats
from gpurisk.contracts.families.rainbow import Basket
from gpurisk.engines.black import black
from gpurisk.market.assets import Asset, Market
from gpurisk.problem import Problem
from gpurisk_backends import Array

SPOT, STRIKE, MATURITY, RATE = 100.0, 85.0, 1.0, 0.05
NAMES, WEIGHTS, VOLS = ("A", "B", "C"), (0.5, 0.3, 0.2), (0.4, 0.3, 0.2)
CORRELATIONS = (0.2, 0.35, 0.55, 0.75)
_DISCOUNTED_STRIKE = STRIKE * math.exp(-RATE * MATURITY)
_SPREADS = tuple(vol * math.sqrt(MATURITY) for vol in VOLS)
_PUTS = tuple(float(black(SPOT, _DISCOUNTED_STRIKE, spread, -1)) for spread in _SPREADS)


def market() -> Market:
    """Today's market, with the lowest correlations and risk-neutral drifts."""
    assets = {name: Asset(SPOT, vol, drift=RATE) for name, vol in zip(NAMES, VOLS, strict=True)}
    return Market(assets, rate=RATE, correlation=np.where(np.eye(3), 1, CORRELATIONS[0]))


def positions() -> list[Basket]:
    """The put, sold for nothing, so that a loss is its whole value."""
    put = Basket(
        underlying=NAMES,
        weights=WEIGHTS,
        right="put",
        strike=STRIKE,
        maturity=MATURITY,
        quantity=-1,
        price=0,
    )
    return [put]


def scenarios(best: int = 1) -> Floats:
    """The 64 scenarios, the worst of them last, and then copies of it up to `best` in all."""
    table = list(itertools.product(CORRELATIONS, repeat=3))
    return np.array(table + table[-1:] * (best - 1))


def payoff(x: Array, z: Array) -> Array:
    basket = sum(weight * price for weight, price in zip(WEIGHTS, _prices(x, z), strict=True))
    return np.minimum(basket - _DISCOUNTED_STRIKE, 0)


def controls(x: Array, z: Array) -> Array:
    """A put on each asset alone, less its price (Lesnevski, Nelson and Staum 2006, §3)."""
    puts = [
        np.maximum(_DISCOUNTED_STRIKE - price, 0) - mean
        for price, mean in zip(_prices(x, z), _PUTS, strict=True)
    ]
    return np.stack(np.broadcast_arrays(*puts)).transpose(1, 2, 0)


def as_function(
    *, best: int = 1, with_controls: bool = True, dtype: DTypeLike = np.float64
) -> Problem:
    given = controls if with_controls else None
    return Problem(payoff, scenarios(best), inner_dim=3, controls=given, dtype=dtype)


def exact_gain(x: Floats) -> Floats:
    """Black's formula for the third asset, and quadrature over the other two."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(96)
    z = np.array([list(itertools.product(nodes, nodes, [0.0]))])
    first, second, third = _prices(x[:, None], z)
    spread = _SPREADS[2] * _factor(x[:, None])[2][2]
    strike = np.maximum(_DISCOUNTED_STRIKE - WEIGHTS[0] * first - WEIGHTS[1] * second, 0)
    puts = black(WEIGHTS[2] * third * np.exp(spread**2 / 2), strike, spread, -1)
    return np.asarray(-puts @ np.outer(weights, weights).ravel() / (2 * math.pi))


def _factor(x: Array) -> list[list[Array]]:
    """The rows of each scenario's Cholesky factor."""
    ab, ac, bc = x[..., 0], x[..., 1], x[..., 2]
    own = np.sqrt(1 - ab**2)
    shared = (bc - ab * ac) / own
    return [[1.0], [ab, own], [ac, shared, np.sqrt(1 - ac**2 - shared**2)]]


def _prices(x: Array, z: Array) -> list[Array]:
    """Each asset's price at maturity, discounted."""
    prices = []
    for spread, row in zip(_SPREADS, _factor(x), strict=True):
        terms = (spread * loading * z[..., j] for j, loading in enumerate(row))
        prices.append(np.exp(sum(terms, math.log(SPOT) - spread**2 / 2)))
    return prices
