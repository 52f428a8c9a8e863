"""Eight calls on two stocks over one day (Liu 2010, Tables 2.1 and 3.1, and §2.5.3)."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpurisk.contracts.families.plain import European
from gpurisk.engines.black import black
from gpurisk.market.assets import Asset, Market
from gpurisk.problem import Problem, like
from gpurisk_backends import Array

HORIZON = 1 / 365
NAMES, SPOTS, VOLS, CORRELATION = ("CSCO", "JAVA"), (27.15, 5.01), (0.3285, 0.4775), 0.382
# Columns: stock, strike, maturity, price, rate, implied volatility.
CALLS = (
    (0, 27.5, 0.315, 1.65, 0.0482, 0.2666),
    (0, 30.0, 0.315, 0.7, 0.0482, 0.2564),
    (0, 27.5, 0.564, 2.5, 0.0501, 0.2836),
    (0, 30.0, 0.564, 1.4, 0.0501, 0.2691),
    (1, 5.0, 0.315, 0.435, 0.0482, 0.3519),
    (1, 6.0, 0.315, 0.125, 0.0482, 0.3567),
    (1, 5.0, 0.564, 0.615, 0.0501, 0.3642),
    (1, 6.0, 0.564, 0.26, 0.0501, 0.3594),
)
QUANTITIES = {
    2: (200, -400, 200, -200, 600, 1200, -900, -300),
    3: (200, -400, 200, -200, 900, 1200, -900, -500),
}


def market() -> Market:
    assets = {name: Asset(spot, vol) for name, spot, vol in zip(NAMES, SPOTS, VOLS, strict=True)}
    correlation = [[1, CORRELATION], [CORRELATION, 1]]
    return Market(assets, rate=0.05, correlation=correlation, days_per_year=365)


def positions(chapter: int = 2) -> list[European]:
    return [
        European(
            underlying=NAMES[stock],
            right="call",
            quantity=quantity,
            strike=strike,
            maturity=maturity,
            price=price,
            rate=rate,
            vol=vol,
        )
        for quantity, (stock, strike, maturity, price, rate, vol) in zip(
            QUANTITIES[chapter], CALLS, strict=True
        )
    ]


def spots(z: Array) -> Array:
    """Tomorrow's two prices from (k, 2) standard normals."""
    spread = like(VOLS, z) * math.sqrt(HORIZON)
    shocks = z @ like([[1, CORRELATION], [0, math.sqrt(1 - CORRELATION**2)]], z)
    return like(SPOTS, z) * np.exp(spread * shocks - spread**2 / 2)


def drawn_spots(count: int, seed: int) -> Array:
    return spots(np.random.default_rng(seed).standard_normal((count, 2)))


def as_function(
    table: ArrayLike | None = None, chapter: int = 2, dtype: DTypeLike = np.float64
) -> Problem:
    """The book as a user would write it, each call on its own draws."""
    calls = terms(chapter)

    def payoff(x: Array, z: Array) -> Array:
        gain: Array = -_cost(chapter)
        for j, (quantity, stock, strike, spread) in enumerate(calls):
            growth = np.exp(spread * z[..., j] - spread**2 / 2)
            gain = gain + quantity * np.maximum(x[..., stock] * growth - strike, 0)
        return gain

    if table is None:
        return Problem(payoff, spots, inner_dim=len(CALLS), outer_dim=2, dtype=dtype)
    return Problem(payoff, table, inner_dim=len(CALLS), dtype=dtype)


def exact_gain(x: Array, chapter: int = 2) -> Array:
    values = (q * black(x[:, s], strike, spread, 1) for q, s, strike, spread in terms(chapter))
    return sum(values) - _cost(chapter)


def terms(chapter: int = 2) -> list[tuple[int, int, float, float]]:
    """Each call's quantity and stock, its discounted strike, and its log deviation."""
    return [
        (quantity, stock, strike * math.exp(-rate * (end - HORIZON)), vol * (end - HORIZON) ** 0.5)
        for quantity, (stock, strike, end, _, rate, vol) in zip(
            QUANTITIES[chapter], CALLS, strict=True
        )
    ]


def _cost(chapter: int) -> float:
    held = zip(QUANTITIES[chapter], CALLS, strict=True)
    return sum(quantity * call[3] * math.exp(call[4] * HORIZON) for quantity, call in held)
