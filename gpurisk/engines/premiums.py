"""Early-exercise premiums at any spot and volatility, read from grids that are solved once."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpurisk.arrays import Integers
from gpurisk.engines.grid import Solution, solve
from gpurisk.engines.grid_terms import LEAST_VOL, GridTerms, Layout, bounded, extent
from gpurisk.engines.interpolation import stencil
from gpurisk.problem import like
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace, on_device

# The log of the ratio between the volatilities of neighbouring grids.
_VOL_STEP = 0.35
# A smaller factor on the volatility no longer changes the premium.
_LEAST_FACTOR = 1e-3
_SOLVING = threading.Lock()


class _Ladder(NamedTuple):
    """The solutions from the rung `lowest` up, a row each."""

    lowest: int
    premiums: Array
    boundaries: Array


class Premiums:
    """Each option has a grid at its own volatility, and others on a ladder as they are asked for.

    The ladder is fixed, so a value does not depend on which scenarios came before it.
    """

    def __init__(self, terms: GridTerms) -> None:
        self._terms = replace(terms, vol=np.maximum(terms.vol, LEAST_VOL))
        self._layout = layout = Layout(self._terms)
        self._offsets = np.cumsum(layout.nodes) - layout.nodes
        self._lifted = terms.vol / self._terms.vol
        spread = self._terms.vol * np.sqrt(terms.years)
        self._numbers = np.stack(
            [layout.low, layout.high, spread, layout.nodes - 1, layout.two_sided]
        )
        self._ladder: _Ladder | None = None
        self._uploaded: dict[int, _Ladder] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_uploaded": {}}

    def __call__(self, which: Integers, log_moneyness: Array, factor: Array = None) -> Array:
        """Premiums of puts of strike 1, with each volatility times `factor`. Arguments broadcast.

        It is 0 where the option is held to maturity, and also where it is worth its exercise value.
        """
        xp, x = namespace(log_moneyness), log_moneyness.astype(np.float32)
        low, high, spread, last, two_sided = like(self._numbers[:, which], x)
        rung, shares = 0, [1.0]
        if factor is None:
            ladder = self._covering(0, 0, x)
        else:
            if (self._lifted[which] < 1).any():
                factor = factor * like(self._lifted[which], factor)
            factor = np.maximum(factor, _LEAST_FACTOR).astype(np.float32)
            rung, shares = stencil(np.log(factor) * (1 / _VOL_STEP))
            rung = rung.astype(np.int64)
            spread, ladder = (
                spread * factor,
                self._covering(int(rung.min()), int(rung.max()) + 3, x),
            )
        first, width = extent(low, high, bounded(spread))
        place = (x - first) / width * last
        inside = (place >= 1) & (place < last - 1)

        # The premium widens with the volatility, as the grids do, and has a kink at the boundary.
        # So every rung is read at the same count of nodes from its own boundary.
        rows = [rung - ladder.lowest + step for step in range(len(shares))]
        options, count = xp.asarray(which), len(self._offsets)
        boundaries = [ladder.boundaries.take(row * count + options) for row in rows]
        place = place * inside - sum(s * b for s, b in zip(shares, boundaries, strict=True))
        node, weights = stencil(place)
        offsets = xp.asarray(self._offsets[which])
        table, total = ladder.premiums.ravel(), 0.0
        for row, share, boundary in zip(rows, shares, boundaries, strict=True):
            index = np.minimum(np.maximum(node + boundary, 0), last - 3).astype(np.int64)
            index += offsets + row * ladder.premiums.shape[1]
            total += share * sum(w * table[n:].take(index) for n, w in enumerate(weights))
        return total * (inside & ((place > -1) | (two_sided > 0)))

    def _covering(self, least: int, most: int, x: Array) -> _Ladder:
        """With the rungs from `least` to `most` among its own, on the device of `x`."""
        with _SOLVING:
            lowest, *solved = self._ladder or (least, *self._solve(least, most + 1))
            if least < lowest or most >= lowest + len(solved[0]):
                parts = (
                    self._solve(least, lowest),
                    solved,
                    self._solve(lowest + len(solved[0]), most + 1),
                )
                lowest, solved = (
                    min(least, lowest),
                    [np.concatenate(p) for p in zip(*parts, strict=True)],
                )
                self._uploaded = {}
            self._ladder = _Ladder(lowest, *solved)
            if not on_device(x):
                return self._ladder
            if x.device.id not in self._uploaded:
                arrays = map(namespace(x).asarray, solved)
                self._uploaded[x.device.id] = _Ladder(lowest, *arrays)
            return self._uploaded[x.device.id]

    def _solve(self, start: int, stop: int) -> Solution:
        return solve(self._terms, self._layout, np.exp(_VOL_STEP * np.arange(start, stop)))
