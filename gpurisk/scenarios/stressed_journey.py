"""A replication's way to the horizon under the stress in its scenario, as a piece of a kernel."""

from functools import partial
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.scenarios import conditioning
from gpurisk.scenarios.columns import NO_COLUMN, column_or
from gpurisk.scenarios.journey import Journey
from gpurisk.scenarios.moves import Measure
from gpurisk.scenarios.stress_rows import StressRows
from gpurisk_backends import Array
from gpurisk_backends.arrays import normal_cdf
from gpurisk_backends.compiler.operations import F64
from gpurisk_backends.compiler.statements import Rows, Variable, scratch
from gpurisk_backends.compiler.tables import each, take
from gpurisk_backends.kernels.payoffs import Reader, Site, on_given
from gpurisk_backends.selection import backend_of


class StressedJourney:
    """Its state also holds the volatilities and correlations that a stress prices at."""

    def __init__(self, journey: Journey, rows: StressRows) -> None:
        self._journey, self._table, self._count = journey, rows.table, rows.count
        self._size, self._risk_dimensions = len(rows.index), rows.risk_dimensions
        self.dimensions = rows.first_inner_draw
        self.work = self.dimensions * (4 + self._size // 16)
        self._ends = journey.new_slots(self._size)
        self._first, self._blocks = journey.slots, [np.empty((rows.count, 0))]
        self._multiplied: list[int] = []

    @property
    def slots(self) -> int:
        return self._journey.slots

    def append(self, block: Floats, times_column: int = NO_COLUMN) -> int:
        """Columns with a row for each stress, each times a column of the state. Gives the first."""
        self._blocks.append(np.broadcast_to(block, (self._count, block.shape[1])))
        self._multiplied += [times_column] * block.shape[1]
        return int(self._journey.new_slots(block.shape[1])[0])

    def finish(self) -> None:
        self._blocks = [np.concatenate(self._blocks, axis=1)]
        if self._multiplied:
            self._table.add("pricing", self._blocks[0])

    def priced_within(self, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Limits on all columns, from those on the state's own."""
        for ends, own in (
            (least, self._blocks[0].min(axis=0)),
            (most, self._blocks[0].max(axis=0)),
        ):
            ends[self._first :] = own * np.append(ends, 1.0)[self._multiplied]
        return least, most

    def emit(self, x: Reader, normal: Reader) -> tuple[Reader, Any]:
        """A reader of the state at the horizon, and the replication's weight."""
        row, size = scratch("state", F64), len(self._risk_dimensions)
        entry = partial(self._table.entry, x)

        def double(dimension: Any) -> Any:
            return normal(dimension).astype(F64)

        weight = self._conditioned(row, entry, double)
        spots, drifts, vols = (partial(entry, name) for name in ("spots", "drifts", "vols"))
        measure = Measure(spots, drifts, vols, lambda a, b: entry("factor", a * size + b))
        self._journey.emit(row, double, lambda a: row[take(self._ends, a)], measure)
        if self._multiplied:
            with each(len(self._multiplied)) as place:
                factor = column_or(row.__getitem__, take(self._multiplied, place), 1.0)
                row[self._first + place] = entry("pricing", place) * factor
        return row.__getitem__, weight

    def states(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Weights (k, n), and a row of states for each of them."""
        values = on_given(backend_of(x), _States(self), x, z)
        return values[0], values[1:].reshape(self.slots, -1).T

    def _conditioned(self, row: Rows, entry: Any, normal: Reader) -> Any:
        """Store the draws that fix where each asset ends, moved into the stress's ranges."""
        size, changes, weight = len(self._risk_dimensions), list[Any](), 1.0
        if "directions" in self._table:
            # Only the draws' components along these directions bear on the conditioned factors.
            ranges = range(most := self._table.shape_of("directions")[0])
            sums = [Variable(0, F64) for _ in ranges]
            with each(size) as a:
                z = normal(take(self._risk_dimensions, a))
                for c, total in enumerate(sums):
                    total.value += entry("directions", c * size + a) * z
            along = [total.value for total in sums]
            triangle = [[entry("triangle", c * most + b) for b in range(c + 1)] for c in ranges]
            bounds = [[entry("bounds", 2 * c + end) for end in (0, 1)] for c in ranges]
            moved, weight = conditioning.within(triangle, bounds, list(map(normal_cdf, along)))
            changes, weight = list(map(np.subtract, moved, along)), weight / entry("chance", 0)
        with each(self._size) as a:
            shifts = (
                entry("directions", c * size + a) * change for c, change in enumerate(changes)
            )
            row[take(self._ends, a)] = sum(shifts, normal(a))
        return weight


class _States:
    """A kernel's payoff, whose columns are a replication's weight and then its state."""

    dtypes, in_parts = (F64, F64), False

    def __init__(self, journey: StressedJourney) -> None:
        self._journey, self.columns, self.work = journey, 1 + journey.slots, journey.work
        self.scratch = {"draws": journey.dimensions, "state": journey.slots}

    def emit(self, site: Site) -> None:
        normal = site.draws(0, self._journey.dimensions)
        made: list[Reader] = []

        def weight(x: Reader) -> list[Any]:
            state, weight = self._journey.emit(x, normal)
            made.append(state)
            return [weight]

        # Given draws are each scenario's own, so the state is still there after this call.
        site.add(0, weight)
        with each(self._journey.slots) as slot:
            site.add(1 + slot, [made[0](slot)])
