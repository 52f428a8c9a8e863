"""Variances of the differences between scenarios, without a matrix of all pairs."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.simulation.blocks import spans
from gpurisk.simulation.sample import Sample
from gpurisk.simulation.simulator import Simulator
from gpurisk_backends import Array

# A sketch keeps this many directions, from the payoffs of twice as many scenarios.
SKETCH_RANK = 48
# A sketch serves if it misses no more than this share of the median scenario's variance.
_TOLERABLE_RESIDUAL = 0.01
# Standard deviations whose sums of squares single precision holds with room to spare.
_SINGLE_RANGE = (1e-9, 1e12)


class Survivors(Protocol):
    """What pairs are formed from. `PairedSample` says what these mean."""

    simulator: Simulator
    sample: Sample
    rows: Integers
    count: int

    def __len__(self) -> int: ...

    @property
    def mean(self) -> Floats: ...

    @property
    def variance(self) -> Floats: ...

    def payoffs(self, positions: Array, replications: slice) -> Array: ...


class Pairs(ABC):
    """Variances of differences between survivors, a tile at a time. Valid until they change.

    `from_pivot` is the standard deviation of each survivor's difference from the pivot, on the
    host.
    """

    def __init__(self, paired: Survivors, pivot_variances: Array) -> None:
        self.paired, self.count, self.backend = paired, paired.count, paired.simulator.backend
        self.from_pivot: Floats = np.sqrt(self.backend.to_host(pivot_variances).astype(np.float64))

    @abstractmethod
    def variances(self, positions: Array, rivals: Array) -> Array:
        """A new (len(positions), len(rivals)) device array, from device indices: one tile."""


class MatrixPairs(Pairs):
    """Few scenarios, whose centred sums of squared differences are all at hand."""

    def __init__(self, paired: Survivors, pivot: int, squares: Array) -> None:
        self._variances = squares / (paired.count - 1)
        super().__init__(paired, self._variances[pivot])

    def variances(self, positions: Array, rivals: Array) -> Array:
        return self._variances[positions][:, rivals]


class IndependentPairs(Pairs):
    """Independent draws: the covariances are known to be zero, so they are not estimated."""

    def __init__(self, paired: Survivors, pivot: int) -> None:
        self._own = paired.simulator.backend.to_device(paired.variance)
        super().__init__(paired, self._own + self._own[pivot])
        self.from_pivot[pivot] = 0

    def variances(self, positions: Array, rivals: Array) -> Array:
        return self._own[positions][:, None] + self._own[rivals]


class ProductPairs(Pairs):
    """From products of the payoffs, stripe by stripe."""

    def __init__(self, rows: "_CentredRows", squares: Array) -> None:
        super().__init__(rows.paired, squares / (rows.paired.count - 1))
        self._rows, self._squares = rows, squares

    def variances(self, positions: Array, rivals: Array) -> Array:
        rows = self._rows
        products = rows.stripe(positions, 0) @ rows.stripe(rivals, 0).T
        for stripe in range(1, len(rows.stripes)):
            products += rows.stripe(positions, stripe) @ rows.stripe(rivals, stripe).T
        squares = difference_squares(self._squares[positions], self._squares[rivals], products)
        squares *= 1 / (self.count - 1)
        return squares


class SketchedPairs(Pairs):
    """Upper bounds, whose cost does not grow with the sample size.

    A row of payoffs is its coordinates c in a few directions, plus a residual of length r. So the
    squared distance between two rows is at most |c - c'|^2 + (r + r')^2, which one short matrix
    product gives.
    """

    def __init__(self, paired: Survivors, squares: Array, coordinates: Array) -> None:
        super().__init__(paired, squares / (paired.count - 1))
        xp, rounding = self.backend.xp, 32 * float(np.finfo(squares.dtype).eps)
        missed = xp.maximum(squares - (coordinates * coordinates).sum(axis=1), 0)
        self.residual_share = float(xp.median(missed / (squares + _tiny(squares))))
        residual, own = xp.sqrt(missed)[:, None], (squares * (1 + rounding))[:, None]
        ones = xp.ones_like(own)
        self._left = xp.concatenate([coordinates, residual, own, ones], axis=1)
        self._right = xp.concatenate([-2 * coordinates, 2 * residual, ones, own], axis=1)
        self._right *= 1 / (self.count - 1)

    def variances(self, positions: Array, rivals: Array) -> Array:
        bounds = self._left[positions] @ self._right[rivals].T
        return self.backend.xp.abs(bounds, out=bounds)  # in case rounding outdoes its allowance


def pairs_from_payoffs(paired: Survivors, pivot: int, precise: bool) -> Pairs:
    """Exact if `precise`, and otherwise by the quickest way that is close."""
    if not precise and not paired.sample.common:
        return IndependentPairs(paired, pivot)
    largest = float(np.sqrt(paired.variance.max()))
    single = not precise and _SINGLE_RANGE[0] < largest < _SINGLE_RANGE[1]
    rows = _CentredRows(paired, pivot, np.float32 if single else np.float64)
    if precise or paired.count <= 2 * SKETCH_RANK:
        return ProductPairs(rows, rows.measure(None)[0])
    squares, coordinates = rows.measure(_Directions(rows))
    sketch = SketchedPairs(paired, squares, coordinates)
    return sketch if sketch.residual_share <= _TOLERABLE_RESIDUAL else ProductPairs(rows, squares)


def difference_squares(left: Array, right: Array, products: Array) -> Array:
    """|a|^2 + |b|^2 - 2 a.b, but never less than rounding can tell from zero."""
    total = left[:, None] + right
    squares = products * -2
    squares += total
    total *= 4 * float(np.finfo(products.dtype).eps)
    return np.maximum(squares, total, out=squares)


def _tiny(array: Array) -> float:
    return float(np.finfo(array.dtype).tiny)


class _CentredRows:
    """Payoffs less the pivot's, and less the mean of that.

    On common draws rows are nearly equal, so products of the payoffs themselves would cancel.
    """

    def __init__(self, paired: Survivors, pivot: int, dtype: Any) -> None:
        self.paired, self.dtype = paired, dtype
        self.backend = backend = paired.simulator.backend
        self.stripes = spans(paired.count, backend.pair_tile[1])
        self.everyone = backend.xp.arange(len(paired))
        pivots = [paired.payoffs(self.everyone[pivot : pivot + 1], span) for span in self.stripes]
        self._wide = np.promote_types(pivots[0].dtype, dtype)
        self._pivots = [stripe.astype(self._wide) for stripe in pivots]
        means = paired.sample.simulated_mean[paired.rows]
        self._offsets = backend.to_device(means - means[pivot], self._wide)

    def stripe(self, positions: Array, stripe: int) -> Array:
        rows = self.paired.payoffs(positions, self.stripes[stripe]).astype(self._wide, copy=False)
        rows -= self._pivots[stripe]
        rows -= self._offsets[positions][:, None]
        return rows.astype(self.dtype, copy=False)

    def measure(self, directions: "_Directions | None") -> tuple[Array, Array]:
        """Every row's sum of squares, and its coordinates if there are `directions`."""
        backend, xp = self.backend, self.backend.xp

        def work(some: slice) -> tuple[Array, Array]:
            squares, coordinates = 0, 0
            for stripe in range(len(self.stripes)):
                rows = self.stripe(self.everyone[some], stripe)
                squares = squares + xp.einsum("ij,ij->i", rows, rows)
                if directions is not None:
                    coordinates = coordinates + rows @ directions.stripe(stripe).T
            return squares, coordinates

        height = backend.pair_tile[0] * max(1, backend.pair_tile[1] // self.paired.count)
        squares, coordinates = zip(*backend.map(work, spans(len(self.paired), height)), strict=True)
        return xp.concatenate(squares), None if directions is None else xp.concatenate(coordinates)


class _Directions:
    """Orthonormal rows that span most of what a few landmark scenarios' rows do."""

    def __init__(self, rows: _CentredRows) -> None:
        paired, backend = rows.paired, rows.backend
        # Sorted by mean, the first scenarios are everyone's rivals, so they get half the places.
        places = [space(1, len(paired), SKETCH_RANK) for space in (np.geomspace, np.linspace)]
        self._rows = rows
        self._landmarks = backend.to_device(np.unique(np.rint(places)) - 1, np.int64)
        stripes = range(len(rows.stripes))
        products = backend.to_host(sum(backend.map(self._products, stripes)))
        lengths = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
        values, vectors = np.linalg.eigh(products / lengths / lengths[:, None])
        values, vectors = values[-SKETCH_RANK:], vectors[:, -SKETCH_RANK:]
        scales = np.where(values > 1e-8, 1 / np.sqrt(np.maximum(values, 1e-8)), 0)
        self._mixing = backend.to_device((vectors * scales).T / lengths)
        self._kept: list[Array] = []
        if 8 * SKETCH_RANK * paired.count <= paired.simulator.memory_limit // 4:
            self._kept = list(backend.map(self.stripe, stripes))

    def stripe(self, stripe: int) -> Array:
        if self._kept:
            return self._kept[stripe]
        return (self._mixing @ self._landmark_rows(stripe)).astype(self._rows.dtype)

    def _landmark_rows(self, stripe: int) -> Array:
        return self._rows.stripe(self._landmarks, stripe).astype(np.float64)

    def _products(self, stripe: int) -> Array:
        rows = self._landmark_rows(stripe)
        return rows @ rows.T
