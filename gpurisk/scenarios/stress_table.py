"""The numbers of every stress, as a table of scenarios that kernels and array code read."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.problem import like
from gpurisk_backends import Array
from gpurisk_backends.compiler.operations import F64
from gpurisk_backends.compiler.tables import Column, datum, take

# Gives the named block for a tile of scenarios: (k, ...), or (1, ...) if all rows share it.
Reader = Callable[[Hashable], Array]

_MOST_CELLS = 50_000_000
# Up to this many terms a sum is quicker than a batch of matrix products.
_SHORT_SUM = 16


class StressTable:
    """Named blocks of numbers, one of each for every stress. The first column is the row's place.

    A block that is the same in every row is kept once, outside the table.
    """

    def __init__(self, rows: int) -> None:
        self._varying: list[Floats] = [np.arange(rows, dtype=np.float64)[:, None]]
        self._shared: list[Floats] = [np.empty((1, 0))]
        self._widths = {True: 1, False: 0}
        self._places: dict[Hashable, tuple[bool, slice, tuple[int, ...]]] = {}

    def __contains__(self, name: Hashable) -> bool:
        return name in self._places

    def add(self, name: Hashable, block: Floats) -> None:
        """`block` is (rows or 1, ...)."""
        varies = bool((block != block[0]).any())
        flat = (block if varies else block[:1]).reshape(-1, block[0].size)
        start = self._widths[varies]
        self._widths[varies] += flat.shape[1]
        self.make_room(0)
        (self._varying if varies else self._shared).append(flat)
        self._places[name] = varies, slice(start, self._widths[varies]), block.shape[1:]

    def make_room(self, columns: int) -> None:
        """Refuse so many more columns if the table would be too large."""
        cells = len(self._varying[0]) * (self._widths[True] + columns)
        if cells > _MOST_CELLS:
            raise InputError(
                f"these stresses take {cells:,} numbers for this book, and the limit is "
                f"{_MOST_CELLS:,}; use fewer rows, above all fewer that change correlations"
            )

    def finish(self) -> Floats:
        """The (rows, d) scenarios. Nothing can be added afterwards."""
        self._shared = [np.concatenate(self._shared, axis=1)]
        table, self._varying = np.concatenate(self._varying, axis=1), []
        return table

    def shape_of(self, name: Hashable) -> tuple[int, ...]:
        return self._places[name][2]

    def entry(self, x: Callable[[Any], Any], name: Hashable, place: Any) -> Any:
        """In a kernel: a block's number at a flat place, which is an integer or a column."""
        varies, columns, _ = self._places[name]
        if varies:
            return x(columns.start + place)
        found = take(self._shared[0][0, columns], place)
        return found if isinstance(place, Column) else datum(found, F64)

    def reader(self, x: Array) -> Reader:
        """For scenarios of shape (k, 1, d)."""
        shared = like(self._shared[0], x)

        def read(name: Hashable) -> Array:
            varies, columns, shape = self._places[name]
            return (x[:, 0] if varies else shared)[:, columns].reshape(-1, *shape)

        return read


def times(matrices: Array, vectors: Array) -> Array:
    """(k, a, b) matrices times (b, k, n) vectors, as (a, k, n). Either k may be 1."""
    if len(vectors) > _SHORT_SUM:
        return (matrices @ vectors.transpose(1, 0, 2)).transpose(1, 0, 2)
    columns = matrices.transpose(2, 1, 0)[..., None]
    return sum(columns[b] * vectors[b] for b in range(len(vectors)))
