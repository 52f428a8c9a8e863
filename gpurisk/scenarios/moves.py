"""How the market gets to the horizon: by its real-world model, or by a bridge to given spots."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.contracts.legs import own_draws
from gpurisk.errors import InputError
from gpurisk.market.assets import Heston, Market
from gpurisk.market.dynamics import advance
from gpurisk.problem import like
from gpurisk.stats.correlation import lower_factor
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace

# Gives the next (k, n) independent standard normals.
Normals = Callable[[int], Array]

# The mixing variance of Student's t stops at this normal quantile: once in a million scenarios.
_TRUNCATION = 4.75


class Move(NamedTuple):
    """The market at the end of a step. Arrays are (k, assets), or broadcast to that."""

    time: float
    spots: Array
    spent: Array  # the diffusion's variance over the step
    variances: dict[str, Array]  # Heston's, by asset
    vol_factors: Array  # on implied volatilities: a column for each asset that has them move


class Measure(NamedTuple):
    """Where paths start and how they move. Arrays are (k, assets), or broadcast to that."""

    spots: Array
    drifts: Array
    variances: Array
    correlate: Callable[[Array], Array]  # (k, assets) independent normals


class Mover:
    """Moves the named assets over `times`.

    The first normals drawn fix where each price ends and later ones fill in its path, so a few
    leading dimensions carry most of a scenario.
    """

    def __init__(self, market: Market, names: Sequence[str], times: Floats) -> None:
        self.names, self.times, self.student_t = names, times.tolist(), market.student_t
        self.assets = [market.assets[name] for name in names]
        self.lower = correlation_factor(market, names)

    def sampled(self, normals: Normals, measure: Measure | None = None) -> Iterator[Move]:
        """Paths under the market's own measure, or under one that may differ from path to path."""
        assets, size = self.assets, len(self.assets)
        z = normals(size)
        spots, drifts, variances, correlate = measure or self._own_measure(z)
        if self.student_t is not None:
            if any(isinstance(asset.model, Heston) for asset in assets):
                raise InputError("student_t does not go with Heston assets; leave one of them out")
            grid, logs = _student_variances(self.student_t)
            variances = variances * np.exp(np.interp(normals(1), like(grid, z), like(logs, z)))
        modelled = [(a, asset) for a, asset in enumerate(assets) if asset.model is not None]
        own_variances = {a: variances[:, a] for a, _ in modelled}
        shocked = [a for a, asset in enumerate(assets) if asset.implied_vol_vol]
        if shocked:
            terms = [
                (assets[a].implied_vol_vol, assets[a].implied_vol_correlation) for a in shocked
            ]
            vol_vols, rhos = like(terms, z).T
        states: dict[str, Array] = {}
        factors: Array = 1.0
        total = math.sqrt(self.times[-1]) * correlate(z)
        for time, dt, increment in self._bridge(total, lambda: correlate(normals(size))):
            shocks = increment / math.sqrt(dt)
            moves, _, spent = advance(None, drifts, variances, dt, shocks)
            spent = spent + 0 * moves if modelled else spent
            for a, asset in modelled:
                own = list(normals(own_draws(asset.model)).T)
                moves[:, a], own_variances[a], spent[:, a] = advance(
                    asset.model, drifts[..., a], own_variances[a], dt, shocks[:, a], own
                )
                if isinstance(asset.model, Heston):
                    states[self.names[a]] = own_variances[a]
            if shocked:
                along = shocks if len(shocked) == size else shocks[:, namespace(z).asarray(shocked)]
                shock = rhos * along + np.sqrt(1 - rhos**2) * normals(len(shocked))
                factors = factors * np.exp(advance(None, 0.0, vol_vols**2, dt, shock)[0])
            spots = spots * np.exp(moves)
            yield Move(time, spots, spent, states, factors)

    def bridged(self, ends: Floats, normals: Normals) -> Iterator[Move]:
        """Lognormal paths at today's volatilities, on the host, that finish at `ends`."""
        spots = np.array([asset.spot for asset in self.assets], np.float64)
        vols = np.array([asset.vol for asset in self.assets], np.float64)
        steps = self._bridge(np.log(ends / spots), lambda: normals(len(vols)) @ self.lower.T * vols)
        for time, dt, increment in steps:
            spots = ends if time == self.times[-1] else spots * np.exp(increment)
            yield Move(time, spots, vols[None] ** 2 * dt, {}, 1.0)

    def _own_measure(self, z: Array) -> Measure:
        mixing = like(self.lower, z)
        return Measure(
            like([asset.spot for asset in self.assets], z),
            like([asset.drift for asset in self.assets], z),
            like([[asset.vol**2 for asset in self.assets]], z),
            lambda normals: (mixing @ normals.T).T,  # in the order that draws are stored in
        )

    def _bridge(
        self, total: Array, noise: Callable[[], Array]
    ) -> Iterator[tuple[float, float, Array]]:
        """Each step's end, length and share of a Brownian motion that moves by `total` in all."""
        for start, end in pairwise([0.0, *self.times]):
            dt, left, increment = end - start, self.times[-1] - start, total
            if end < self.times[-1]:
                increment = total * (dt / left) + math.sqrt(dt * (1 - dt / left)) * noise()
                total = total - increment
            yield end, dt, increment


def correlation_factor(market: Market, names: Sequence[str]) -> Floats:
    if len(names) == 1:
        return np.ones((1, 1))
    order = {name: index for index, name in enumerate(market.assets)}
    chosen = [order[name] for name in names]
    return lower_factor(market.correlation[np.ix_(chosen, chosen)])


@cache
def _student_variances(degrees: float) -> tuple[Floats, Floats]:
    """Normal quantiles, and the log of the factor on variance that turns normals into t's."""
    from scipy.special import chdtri, ndtr

    grid = np.linspace(-_TRUNCATION, _TRUNCATION, 2001)
    return grid, np.log((degrees - 2) / chdtri(degrees, ndtr(grid)))
