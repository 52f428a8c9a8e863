"""The seam's second question: scenarios on common draws, compared in pairs."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpurisk.arrays import Floats, Integers
from gpurisk.simulation import tasks
from gpurisk.simulation.blocks import spans
from gpurisk.simulation.evaluator import Evaluator
from gpurisk.simulation.pairs import MatrixPairs, Pairs, difference_squares, pairs_from_payoffs
from gpurisk.simulation.sample import Sample, equal_blocks
from gpurisk.simulation.simulator import Simulator
from gpurisk_backends import Array

__all__ = ["PairedSample", "Pairs"]

# Up to this many scenarios, a matrix of all pairs is kept instead of their payoffs.
MATRIX_LIMIT = 512


class PairedSample:
    """A shrinking set of scenarios with equally many payoffs, on common draws if allowed.

    `rows` are the survivors' places in `x`; `mean`, `variance` and every *position* follow their
    order. `sample` holds the moments of all of `x`, and can take a dropped scenario further.

    While many survive, their payoffs are stored if they fit the memory cap, and are otherwise
    computed again when needed. The numbers are the same, and only new payoffs are counted.
    """

    def __init__(self, simulator: Simulator, x: Array, *, controls: bool = False) -> None:
        self.simulator = simulator
        self.sample = Sample(simulator, x, common=True, controls=controls)
        self.rows: Integers = np.arange(len(x))
        self.count = 0
        self._device_rows = simulator.backend.xp.arange(len(x))
        self._stored: Array | None = None
        self._slots = self._device_rows  # of each survivor in _stored
        self._matrix: _DifferenceMatrix | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def mean(self) -> Floats:
        return self.sample.mean[self.rows]

    @property
    def variance(self) -> Floats:
        return self.sample.variance[self.rows]

    def keep(self, positions: ArrayLike) -> None:
        """Keep these positions, in this order; or those where a mask is true."""
        chosen = np.arange(len(self))[np.asarray(positions)]
        index = self.simulator.backend.to_device(chosen)
        self.rows, self._device_rows = self.rows[chosen], self._device_rows[index]
        self._slots = self._slots[index]
        if self._matrix is not None:
            self._matrix.keep(index)

    def sort(self) -> None:
        """Order the survivors by mean, lowest first."""
        self.keep(np.argsort(self.mean, kind="stable"))

    def extend(self, count: int) -> None:
        """Simulate `count` more payoffs for every survivor."""
        self.simulator.spend(count * len(self))
        self.sample.evaluator.prepare("common" if self.sample.common and len(self) > 1 else "own")
        new = slice(self.count, self.count + count)
        if len(self) <= MATRIX_LIMIT:
            self._extend_matrix(new)
        else:
            self._extend_rows(new)
        self.count += count
        self.sample.finish(self.rows, count)

    def pairs(self, pivot: int, *, precise: bool = True) -> Pairs:
        """Compare the survivors as they stand. It is most accurate near the position `pivot`.

        Unless `precise`, many survivors get variances that are close, and much quicker to find.
        """
        if self._matrix is not None:
            return MatrixPairs(self, pivot, self._matrix.squares)
        return pairs_from_payoffs(self, pivot, precise)

    def payoffs(self, positions: Array, replications: slice) -> Array:
        """A new array of past payoffs, for device `positions`. They are not counted again."""
        if self._stored is not None:
            return self._stored[:, replications][self._slots[positions]]
        return self.sample.payoffs(self._device_rows[positions], replications)[0].copy()

    def _merge(self, rows: Array, span: slice, moments: tuple[Array, Array]) -> None:
        size = span.stop - span.start
        self.sample.merge(moments, *equal_blocks(self.simulator, rows, span.start, size))
        self.simulator.progress.advance(size * len(rows))

    def _extend_rows(self, new: slice) -> None:
        simulator, sample = self.simulator, self.sample
        stored = self._make_room(new.stop)
        width = min(sample.evaluator.block, new.stop - new.start)
        # Small enough to stay in cache from the kernel to the store and the moments.
        rows, columns = simulator.backend.pair_tile
        tile = min(sample.evaluator.tile_payoffs(simulator.tile_memory), 2 * rows * columns)
        cuts = [
            (some, span)
            for span in spans(new.stop, width, new.start)
            for some in spans(len(self), tile // width or 1)
        ]
        tiles = (sample.tile(self._device_rows[some], span) for some, span in cuts)
        work = _moments if stored is None else _moments_and_payoffs
        outcomes = simulator.run_with(sample.evaluator, work, tiles)
        for (some, span), (moments, payoffs) in zip(cuts, outcomes, strict=True):
            if stored is not None:
                stored[self._slots[some], span] = payoffs
            self._merge(self._device_rows[some], span, moments)

    def _make_room(self, count: int) -> Array | None:
        """Storage for `count` payoffs of each survivor, holding those so far, if the cap allows."""
        if self._stored is not None and count <= self._stored.shape[1]:
            return self._stored
        simulator, xp = self.simulator, self.simulator.backend.xp
        dtype = self.sample.evaluator.dtype
        column, spare = len(self) * dtype.itemsize, simulator.memory_limit // 2
        if self._stored is not None and self._stored.nbytes + column * count <= spare:
            spare -= self._stored.nbytes
        else:
            self._stored = None
        # A sample that has grown once will grow again, and copying it each time is slow.
        room, larger = min(2 * count if self.count else count, spare // column), None
        with suppress(MemoryError):
            larger = xp.empty((len(self), room), dtype) if room >= count else None
        everyone, past = xp.arange(len(self)), slice(0, self.count)
        if larger is not None and self.count:

            def fill(some: slice) -> None:
                larger[some, past] = self.payoffs(everyone[some], past)

            height = math.prod(simulator.backend.pair_tile) // self.count or 1
            list(simulator.backend.map(fill, spans(len(self), height)))
        self._stored, self._slots = larger, everyone
        return larger

    def _extend_matrix(self, new: slice) -> None:
        simulator, backend = self.simulator, self.simulator.backend
        everyone = backend.xp.arange(len(self))
        width = backend.pair_tile[0] * backend.pair_tile[1] // max(len(self), 2)
        if self._matrix is None:
            self._matrix = _DifferenceMatrix(backend.xp, len(self))
            earlier = spans(self.count, width)
            for part in backend.map(lambda s: _summarise(self.payoffs(everyone, s)), earlier):
                self._matrix.merge(*part)
            self._stored = None

        cuts = spans(new.stop, width, new.start)
        tiles = (self.sample.tile(self._device_rows, span) for span in cuts)
        outcomes = simulator.run_with(self.sample.evaluator, _moments_and_summary, tiles)
        for span, (moments, part) in zip(cuts, outcomes, strict=True):
            self._merge(self._device_rows, span, moments)
            self._matrix.merge(*part)


class _DifferenceMatrix:
    """For every pair of scenarios, the centred sum of squares of their differences."""

    def __init__(self, xp: Any, size: int) -> None:
        self.count, self.means, self.squares = 0, xp.zeros(size), xp.zeros((size, size))

    def keep(self, index: Array) -> None:
        self.means, self.squares = self.means[index], self.squares[index][:, index]

    def merge(self, count: int, means: Array, squares: Array) -> None:
        shift, share = means - self.means, count / (self.count + count)
        self.squares += squares + (self.count * share) * (shift[:, None] - shift) ** 2
        self.means += share * shift
        self.count += count


def _moments(evaluator: Evaluator, tile: tasks.Tile) -> tuple[Any, Array]:
    return evaluator.moments(tasks.payoffs(evaluator, tile)), None


def _moments_and_payoffs(evaluator: Evaluator, tile: tasks.Tile) -> tuple[Any, Array]:
    values = tasks.payoffs(evaluator, tile)
    return evaluator.moments(values), values[0]


def _moments_and_summary(evaluator: Evaluator, tile: tasks.Tile) -> tuple[Any, Any]:
    values = tasks.payoffs(evaluator, tile)
    return evaluator.moments(values), _summarise(values[0])


def _summarise(payoffs: Array) -> tuple[int, Array, Array]:
    # Sample.finish reports a NaN or an infinity, with its scenario.
    with np.errstate(invalid="ignore", over="ignore"):
        rows = payoffs.astype(np.float64)
        rows -= rows[0].copy()
        means = rows.mean(axis=1)
        rows -= means[:, None]
        products = rows @ rows.T
        own = products.diagonal()
        return payoffs.shape[1], means, difference_squares(own, own, products)
