"""Black's (1976) formula, on arrays or in a kernel."""

import numpy as np

from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf

# Stands in for a spread, price or strike of zero, so that each formula takes its limit.
SMALL = 1e-150


def in_the_money(forward: Array, strike: Array, spread: Array, sign: Array) -> tuple[Array, Array]:
    """E[S; in the money] and P(in the money), for a lognormal S with log deviation `spread`.

    `sign` is 1 for a call and -1 for a put.
    """
    spread = spread + SMALL
    d2 = (np.log(forward + SMALL) - np.log(strike + SMALL)) / spread - 0.5 * spread
    return forward * normal_cdf(sign * (d2 + spread)), normal_cdf(sign * d2)


def black(forward: Array, strike: Array, spread: Array, sign: Array) -> Array:
    """The undiscounted value of a call or put.

    >>> round(float(black(100.0, 100.0, 0.2, 1)), 4)
    7.9656
    """
    asset, chance = in_the_money(forward, strike, spread, sign)
    return sign * (asset - strike * chance)
