"""Early-exercise premiums at any spot and volatility, read from grids that are solved once."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpurisk.engines.grid import Solution, solve
from gpurisk.engines.grid_terms import LEAST_VOL, GridTerms, Layout, bounded, extent
from gpurisk.engines.interpolation import stencil
from gpurisk_backends import Array
from gpurisk_backends.compiler.tables import Column, on_host, take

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
            [layout.low, layout.high, spread, layout.nodes - 1, layout.two_sided], dtype=np.float32
        )
        self._ladder: _Ladder | None = None

    def __call__(self, which: Any, log_moneyness: Array, factor: Array = None) -> Array:
        """Premiums of puts of strike 1, with each volatility times `factor`.

        It is 0 where the option is held to maturity, and also where it is worth its exercise value.
        The arguments are host arrays that broadcast; or, after `prepare`, a column and nodes.
        """
        if not isinstance(which, Column):
            self.prepare(*((None, None) if factor is None else (factor.min(), factor.max())))
        ladder, x = self._ladder, log_moneyness.astype(np.float32)
        assert ladder is not None
        low, high, spread, last, two_sided = (take(row, which) for row in self._numbers)
        # The ladder's measures are data, so that a longer one needs no new kernel.
        lowest, rungs, count, size = (
            0 * which + number
            for number in (ladder.lowest, *ladder.boundaries.shape, ladder.premiums.shape[1])
        )
        row, shares = -lowest, [1.0]
        if factor is not None:
            if on_host(lifted := take(self._lifted, which)).min() < 1:
                factor = factor * lifted
            factor = np.maximum(factor, _LEAST_FACTOR).astype(np.float32)
            rung, shares = stencil(np.log(factor) * (1 / _VOL_STEP))
            row, spread = np.clip(rung.astype(np.int32) - lowest, 0, rungs - 4), spread * factor
        first, width = extent(low, high, bounded(spread))
        place = (x - first) / width * last
        inside = (place >= 1) & (place < last - 1)

        # The premium widens with the volatility, as the grids do, and has a kink at the boundary.
        # So every rung is read at the same count of nodes from its own boundary.
        edges, table, total = ladder.boundaries.ravel(), ladder.premiums.ravel(), 0.0
        boundaries = [take(edges, (row + up) * count + which) for up in range(len(shares))]
        place = place * inside - sum(s * b for s, b in zip(shares, boundaries, strict=True))
        node, weights = stencil(place)
        for up, (share, boundary) in enumerate(zip(shares, boundaries, strict=True)):
            index = np.minimum(np.maximum(node + boundary, 0), last - 3).astype(np.int32)
            index = index + (take(self._offsets, which) + (row + up) * size)
            total = total + share * sum(w * take(table, index + n) for n, w in enumerate(weights))
        return total * (inside & ((place > -1) | (two_sided > 0)))

    def prepare(self, least: float | None, most: float | None) -> tuple[int, int]:
        """Solve the rungs for this range of factors, if any. Gives the first and their count."""
        start, stop = 0, 1
        if least is not None and most is not None:
            ends = np.maximum([least * self._lifted.min(), most], _LEAST_FACTOR)
            # With room for single precision to round across a rung.
            start, stop = np.floor(np.log(ends) / _VOL_STEP + [-1e-5, 1e-5]).astype(int) + np.array(
                [-1, 3]
            )
        with _SOLVING:
            lowest, *solved = self._ladder or (start, *self._solve(start, stop))
            if start < lowest or stop > lowest + len(solved[0]):
                parts = (
                    self._solve(start, lowest),
                    solved,
                    self._solve(lowest + len(solved[0]), stop),
                )
                lowest, solved = (
                    min(start, lowest),
                    [np.concatenate(p) for p in zip(*parts, strict=True)],
                )
            self._ladder = _Ladder(int(lowest), *solved)
        return int(lowest), len(solved[0])

    def _solve(self, start: int, stop: int) -> Solution:
        return solve(self._terms, self._layout, np.exp(_VOL_STEP * np.arange(start, stop)))
