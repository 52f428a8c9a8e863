"""The grid engine: an American option's premium over the European, at every spot.

With R and Q the rate and the yield integrated over the time left, and v the variance, a put's
undiscounted value obeys the heat equation in y = ln x + R - Q - v / 2. Rates then enter through the
exercise value alone, so a curve costs nothing, and no drift is left to swamp a small volatility.

The European with no cash dividend is solved on the same nodes, and only the difference is kept.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats, Integers
from gpurisk.engines.grid_terms import GridTerms, Layout, extent
from gpurisk.engines.interpolation import cubic
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Backend, select_backend
from gpurisk_backends.compiler.program import LANES
from gpurisk_backends.kernels.grid import Step, march

# Nodes in one call of the kernel: enough for threads not to queue for the interpreter.
_CELLS = 2**17
_ROUNDING = 1e-14


class Solution(NamedTuple):
    """With a row for each factor on the volatilities."""

    premiums: NDArray[np.float32]  # each option's on its nodes, end to end
    boundaries: NDArray[np.float32]  # each option's last node at which it is exercised today, or 0


def solve(terms: GridTerms, layout: Layout, factors: Floats) -> Solution:
    count, offsets = len(layout.nodes), np.cumsum(layout.nodes) - layout.nodes
    out = Solution(*(np.empty((len(factors), n), np.float32) for n in (layout.nodes.sum(), count)))
    vols, cpu = factors[:, None] * terms.vol, select_backend("numpy")
    steps = layout.steps(replace(terms, vol=vols).spread)

    def work(some: Integers) -> None:
        row, option = np.divmod(np.pad(some, (0, -len(some) % LANES), "edge"), count)
        nodes, own = int(layout.nodes[option[0]]), replace(terms[option], vol=vols[row, option])
        grids = _Grids(own, layout.low[option], layout.high[option], nodes)
        found, boundaries = grids.solve(
            cpu, int(steps.flat[some[0]]), bool(layout.two_sided[option[0]])
        )
        places = (row * out.premiums.shape[1] + offsets[option])[:, None] + np.arange(nodes)
        out.premiums.ravel()[places], out.boundaries[row, option] = found.T, boundaries

    if batches := list(_batches(layout, steps) if len(factors) else ()):
        with cpu.activate():
            work(batches[0])  # any compiling happens here, where Ctrl-C can stop it
            list(cpu.map(work, batches[1:]))
    return out


def _batches(layout: Layout, steps: Integers) -> Iterator[Integers]:
    """Grids of one size, so that none's result depends on its neighbours."""
    kinds = np.stack(np.broadcast_arrays(layout.nodes, steps, layout.two_sided)).reshape(3, -1)
    order = np.lexsort(kinds)
    for alike in np.split(order, np.flatnonzero(np.diff(kinds[:, order]).any(axis=0)) + 1):
        size = LANES * max(1, _CELLS // (LANES * int(kinds[0, alike[0]])))
        yield from (alike[some] for some in spans(len(alike), size))


class _Grids:
    """Arrays have a row for each node or step, and a column for each option."""

    def __init__(self, terms: GridTerms, low: Floats, high: Floats, nodes: int) -> None:
        self._terms, self._variance = terms, terms.spread**2
        first, width = extent(low, high, terms.spread)
        self._spacing, self._first = width / (nodes - 1), first + self._shift(1.0)
        self._levels = np.exp(self._first + self._spacing * np.arange(nodes)[:, None])

    def solve(self, cpu: Backend, steps: int, two_sided: bool) -> tuple[Floats, Integers]:
        european = self._payoff()
        american, paid = european.copy(), self._terms.dividends
        # Time runs back from maturity, as a share of each option's life.
        dates = [] if paid is None else [1 - t / self._terms.years for t in paid.times[::-1]]
        # Steps start short after each kink, where the boundary moves as the root of time.
        ramp = (np.arange(steps + 1)[:, None] / steps) ** 2
        for back, (start, end) in enumerate(pairwise([0.0, *(d.clip(0) for d in dates), 1.0])):
            if paid is not None and back:
                amounts = paid.amounts[..., -back] * (dates[back - 1] >= 0)
                american = self._before_dividend(american, amounts, start)
            numbers = self._steps(start + (end - start) * ramp)
            march(cpu, american, european, self._levels, numbers, two_sided)
        cash, shares = numbers.cash[-1], numbers.shares[-1]
        exercised = american - (cash - shares * self._levels) < _ROUNDING * cash
        boundaries = (len(american) - 1 - exercised[::-1].argmax(axis=0)) * exercised.any(axis=0)
        return (american - european) / cash, boundaries

    def _shift(self, share: Floats | float) -> Floats:
        """From ln x to y, with that share of the life left."""
        interest, payout = self._terms.carry(self._terms.years * share)
        return interest - payout - self._variance * share / 2

    def _payoff(self) -> Floats:
        """With the two nodes around the kink corrected, so that its place among them is no matter.

        The correction is the Euler-Maclaurin term for a sum across a kink.
        """
        values, place = np.maximum(1 - self._levels, 0), -self._first / self._spacing
        below = np.floor(place).clip(0, len(values) - 2).astype(np.int64)
        past = place - below
        missing = (past >= 0) * (past < 1) * self._spacing * (1 / 6 - past * (1 - past)) / 2
        lane = np.arange(values.shape[1])
        values[below, lane] += missing * (1 - past)
        values[below + 1, lane] += missing * past
        return np.asarray(values)

    def _steps(self, shares: Floats) -> Step:
        """The kernel's numbers for the steps between these shares of the life."""
        bend = 4 * np.sinh(self._spacing / 2) ** 2
        # About a quarter of variance over spacing squared, but exact for the forward price.
        half = np.tanh(self._variance * np.diff(shares, axis=0) / 4) * (1 / bend + 1 / 12)
        # Moving a twelfth to the explicit side gives fourth order in space (Crandall 1955).
        implicit = np.maximum(half - 1 / 12, 0)
        explicit = 2 * half - implicit
        rho = 2 * implicit / (1 + 2 * implicit + np.sqrt(1 + 4 * implicit))
        scale, growth = (1 - rho) ** 2, np.exp(self._variance * shares / 2)
        interest, payout = self._terms.carry(self._terms.years * shares)
        cash, held = np.exp(interest), growth * np.exp(payout)
        rows = [scale * (1 - 2 * explicit), scale * explicit, rho]
        rows += [growth[1:], cash[1:], held[1:], scale * (cash[1:] + cash[:-1]) / 2]
        rows += [scale * (held[1:] + held[:-1]) / 2 * (1 + bend * (explicit - half))]
        return Step(*rows)

    def _before_dividend(self, values: Floats, amounts: Floats, share: Floats | float) -> Floats:
        """The spot is about to drop by `amounts` of the strike, and exercise is still possible."""
        shift, call = self._shift(share), self._terms.sign > 0
        x, tiny = self._levels * np.exp(-shift), np.finfo(float).tiny ** 0.25
        # A call is counted in shares, whose own price falls.
        kept = np.maximum(1 - amounts * np.where(call, x, 1 / x), tiny)
        after = np.where(call, x / kept, x * kept)
        place = (np.log(after) + shift - self._first) / self._spacing
        lane = np.arange(values.shape[1])
        last = len(values) - 1
        within = cubic(place.clip(0, last), last, lambda node: values[node, lane])
        cash = np.exp(self._terms.carry(self._terms.years * share)[0])
        held = np.where((place < 0) | (place > last), cash * np.maximum(1 - after, 0), within)
        return np.asarray(np.maximum(held * np.where(call, kept, 1), cash * (1 - x)))
