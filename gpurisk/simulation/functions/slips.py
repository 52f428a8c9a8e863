"""Tests that each value of a user's function depends on its own scenario and draws alone."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpurisk.simulation.functions import generators, pilot
from gpurisk.simulation.functions.pilot import MOST_DRAWS, Call, EndlessError, agree, limited

RANDOM = "draws random numbers of its own"
_LARGE_TILE = 2**16
# Values whose neighbours are varied, and the operations that each of their calls may take in all.
_CELLS, _OPERATIONS = 4, 2**16
_WILD = 4.0
# Of the values' range. An iteration that runs until all have converged moves each by less.
_HARMLESS = 1e-3


class Trial:
    """`call` gave `values` for `arguments`, whose leading axes are scenario and any replication."""

    def __init__(self, call: Call, arguments: list[Any], values: Any) -> None:
        self._call, self._arguments, self._values = call, arguments, values
        self._shape = arguments[-1].shape[:-1]
        self.single = np.float32 in (arguments[0].dtype, values.dtype)
        rows = np.where(np.isfinite(values), values, 0).reshape(-1, *values.shape[len(arguments) :])
        rounding = (1e-4 if self.single else 1e-9) * abs(rows).max(axis=0)
        self._allowed = _HARMLESS * np.ptp(rows, axis=0) + rounding

    def is_random(self, function: Callable[..., Any]) -> bool:
        """A generator's state shows a draw that is too rare to show in the values."""
        states = generators.watched(function)
        for _ in range(2):  # once could be another thread's doing
            before = states()
            if not agree(self._call(*self._arguments), self._values, self.single):
                return True
            if states() == before:
                return False
        return True

    def is_rarely_random(self) -> bool:
        """Many copies of the tile, for a generator that the function makes itself."""
        *others, z = self._arguments
        copies = max(1, min(_LARGE_TILE * z.shape[-1], MOST_DRAWS) // z.size)
        z, expected = (np.concatenate([each] * copies, len(others)) for each in (z, self._values))
        return bool(self._differ(self._call(*others, z), expected).any())

    def dependence(self, operations: int) -> str | None:
        """How a value depends on others, or on its place. One call takes so many `operations`."""
        # A part of the tile, with every value in a new place and with new neighbours.
        picks = [np.arange(size)[:0:-1] for size in self._shape]
        part = self._call(*self._picked(picks))
        moved = not pilot.few(self._differ(part, self._values[np.ix_(*picks)]), self.single)
        cells = self._cells()[: max(moved, _OPERATIONS // max(1, operations))]
        axes = (axis for cell in cells for axis in self._mixed(cell, operations))
        if (axis := next(axes, None)) is not None:
            return (
                f"mixes {('scenarios', 'replications')[axis]}: a value changes with the others in "
                f"its tile, as from a sum, mean, extreme or sort along axis {axis} or over the "
                "whole array. The draws of one path are along axis -1"
            )
        placed = "gives values that depend on their place in the tile or on its size, as when it"
        return f"{placed} {RANDOM} from a fixed seed" if moved else None

    def _cells(self) -> list[tuple[Any, ...]]:
        """The pilot's calmest, then some from all over the range of values."""
        order = np.argsort(self._values.reshape(*self._shape, -1)[..., 0], axis=None)
        spread = order[np.linspace(0, len(order) - 1, _CELLS - 1).astype(np.int64)]
        return [np.unravel_index(place, self._shape) for place in (0, *spread)]

    def _mixed(self, cell: tuple[Any, ...], operations: int) -> Iterator[int]:
        """Axes along which the pilot's neighbours, or wild ones, change a value from its own."""
        alone = self._value(cell, self._tile(cell), operations)
        if alone is None:
            return
        for axis in reversed(range(len(cell))):
            for wild in (None, _WILD, -_WILD):
                tile = self._tile(cell, axis)
                if wild is not None:
                    others = np.arange(self._shape[axis]) != cell[axis]
                    np.moveaxis(tile[-1], axis, 0)[others] = wild
                found = self._value(cell, tile, operations, finite=wild is not None)
                if found is not None and self._differ(found, alone).any():
                    yield axis
        if self._differ(self._values[cell], alone).any():
            yield len(cell) - 1

    def _tile(self, cell: tuple[Any, ...], varied: int | None = None) -> list[Any]:
        """Copies of one value's arguments, except along a `varied` axis."""
        picks = [
            np.arange(size) if axis == varied else np.full(size, cell[axis])
            for axis, size in enumerate(self._shape)
        ]
        return self._picked(picks)

    def _picked(self, picks: list[Any]) -> list[Any]:
        return [*(x[picks[0]] for x in self._arguments[:-1]), self._arguments[-1][np.ix_(*picks)]]

    def _value(
        self, cell: tuple[Any, ...], tile: list[Any], operations: int, finite: bool = False
    ) -> Any:
        """None where the function breaks down, as it may on arguments that no run would give."""
        try:
            found = limited(self._call, tile, 16 * operations + 1024)[0]
        except (EndlessError, Exception):
            return None
        return None if finite and not np.isfinite(found).all() else found[cell]

    def _differ(self, a: Any, b: Any) -> Any:
        return pilot.differing(a, b, self._allowed)
