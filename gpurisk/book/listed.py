"""A book's holdings of plain calls and puts, in batches that are valued together."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.engines.vanilla import Vanillas
from gpurisk.problem import like
from gpurisk.scenarios.columns import columns_of
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.table import NO_COLUMN

# Options on one underlying go side by side, and share the work that depends on the scenario alone.
_WIDTHS = (8, 4, 2, 1)
# That work, in valuations of an option.
_SHARED_WORK = 0.5


@dataclass(frozen=True, eq=False)
class Listed:
    """For each holding: its amount, its place in the `Vanillas` of each date, and its columns."""

    dated: Mapping[float, Vanillas]
    time_column: int
    amounts: Floats
    options: Integers
    spots: Integers
    vols: Integers

    def batches(self, most: int) -> Iterator[tuple[Integers, Floats, Callable[[Array], Array]]]:
        """Some holdings, their amounts, and a function from scenarios to (k, m) unit values."""
        early = next(iter(self.dated.values())).early[self.options]
        for style in runs_of(early):
            columns = np.stack([self.spots[style], self.vols[style]])
            runs = [
                style[run] for run in runs_of(np.unique(columns, axis=1, return_inverse=True)[1])
            ]
            sizes = np.array([len(run) for run in runs])
            width = min(_WIDTHS, key=lambda w: np.ceil(sizes / w).sum() * (w + _SHARED_WORK))
            # Each underlying's last row is filled up with repeats, which are held in no amount.
            rows = np.concatenate([np.resize(run, -(-len(run) // width) * width) for run in runs])
            amounts = np.zeros(len(rows))
            amounts[np.unique(rows, return_index=True)[1]] = self.amounts[np.unique(rows)]
            for some in spans(len(rows), most):
                values = partial(self._unit_values, rows[some].reshape(-1, width))
                yield rows[some], amounts[some], values

    def _unit_values(self, held: Integers, x: Array) -> Array:
        if self.time_column == NO_COLUMN:
            return self._at(next(iter(self.dated.values())), held, x)
        values = namespace(x).zeros((len(x), held.size))
        for now, options in self.dated.items():
            # Along a path, an option that has expired is in its position's cash.
            running = options.years[self.options[held.ravel()]] > 0
            rows = namespace(x).flatnonzero(x[:, self.time_column] == now)
            if running.any() and len(rows):
                values[rows] = self._at(options, held, x[rows]) * like(running, x)
        return values

    def _at(self, options: Vanillas, held: Integers, x: Array) -> Array:
        def along_rows(columns: Integers) -> Array:
            """NumPy is slow to broadcast over a short last axis."""
            return columns_of(x, columns, 1.0).T.copy()[:, None]

        spots, vols = self.spots[held[:, 0]], self.vols[held[:, 0]]
        factor = None if (vols == NO_COLUMN).all() else along_rows(vols)
        values = options.value(self.options[held][..., None], along_rows(spots), factor)
        return values.reshape(held.size, -1).T


def runs_of(keys: Integers | Flags) -> list[Integers]:
    """The places that hold each key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
