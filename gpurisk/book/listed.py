"""A book's holdings of plain calls and puts, in batches that are valued together."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.engines.vanilla import Vanillas
from gpurisk.scenarios.columns import columns_of
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.table import NO_COLUMN

# This many options on one underlying are worth sharing the work that depends on the scenario alone.
_OWN_BATCH = 12


@dataclass(frozen=True, eq=False)
class Listed:
    """For each holding: its amount, its place in the `Vanillas` of each date, and its columns."""

    dated: Mapping[float, Vanillas]
    time_column: int
    amounts: Floats
    options: Integers
    spots: Integers
    vols: Integers

    def batches(self, most: int) -> Iterator[tuple[Integers, Callable[[Array], Array]]]:
        """Some holdings, and a function from scenarios to their (k, m) unit values."""
        early = next(iter(self.dated.values())).early[self.options]
        kinds = np.stack([self.spots, self.vols, early])
        _, kind, counts = np.unique(kinds, axis=1, return_inverse=True, return_counts=True)
        kind = np.where(counts[kind] >= _OWN_BATCH, kind, -1 - early)
        for alike in runs_of(kind):
            for some in spans(len(alike), most):
                yield alike[some], partial(self._unit_values, alike[some])

    def _unit_values(self, some: Integers, x: Array) -> Array:
        if self.time_column == NO_COLUMN:
            return self._at(next(iter(self.dated.values())), some, x)
        # Along a path, an option that has expired is in its position's cash.
        values = namespace(x).zeros((len(x), len(some)))
        for now, options in self.dated.items():
            running = np.flatnonzero(options.years[self.options[some]] > 0)
            rows = namespace(x).flatnonzero(x[:, self.time_column] == now)
            if len(running) and len(rows):
                columns = namespace(x).asarray(running)
                values[rows[:, None], columns] = self._at(options, some[running], x[rows])
        return values

    def _at(self, options: Vanillas, some: Integers, x: Array) -> Array:
        spots, vols = (
            each[:1] if (each == each[0]).all() else each
            for each in (self.spots[some], self.vols[some])
        )
        # Scenarios go along the rows, as NumPy is slow to broadcast over short ones.
        factor = None if (vols == NO_COLUMN).all() else columns_of(x, vols, 1.0).T.copy()
        return options.value(self.options[some, None], columns_of(x, spots, 0.0).T.copy(), factor).T


def runs_of(keys: Integers) -> list[Integers]:
    """The places that hold each key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
