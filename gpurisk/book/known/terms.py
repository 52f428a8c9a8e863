"""The kinds of term in a book's known part, each as a piece of a kernel."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.engines.closed_forms import Priced
from gpurisk.engines.vanilla import Vanillas
from gpurisk.scenarios.columns import NO_COLUMN, Columns, column_or, start_in
from gpurisk_backends.compiler.records import kinds_of
from gpurisk_backends.compiler.tables import Column, each, take
from gpurisk_backends.kernels.payoffs import Reader

# Takes a column of terms' places, and their values.
Put = Callable[[Column, Any], None]


class Terms(Protocol):
    @property
    def positions(self) -> Integers:
        """Each term's."""

    def emit(self, x: Reader, put: Put) -> None: ...


class LinearTerms(NamedTuple):
    """An amount times a column, if there is one, grown at a rate and void from its end."""

    positions: Integers
    amounts: Floats
    columns: Integers
    rates: Floats
    ends: Floats
    now: float
    time_column: int

    def emit(self, x: Reader, put: Put) -> None:
        with each(len(self.positions)) as term:
            amount, column, rate, end = (take(field, term) for field in self[1:5])
            now = column_or(x, self.time_column + 0 * term, self.now + 0 * term)
            running = now.astype(np.float32) < end.astype(np.float32)
            put(
                term,
                column_or(x, column, 1.0) * (np.where(running, amount, 0.0) * np.exp(rate * now)),
            )


class FormulaTerms(NamedTuple):
    positions: Integers
    records: Sequence[tuple[float, Priced, Columns]]  # the first is the amount

    def emit(self, x: Reader, put: Put) -> None:
        for kind in kinds_of(self.records):
            with each(len(kind)) as index:
                amount, priced, columns = kind.at(index)
                value = priced.value(start_in(x, priced.claim, columns))
                put(take(kind.places, index), amount * value)


class Listed(NamedTuple):
    """Plain calls and puts. `places` are among `options`; `spots` and `vols` are columns."""

    positions: Integers
    amounts: Floats
    places: Integers
    spots: Integers
    vols: Integers
    options: Vanillas

    def emit(self, x: Reader, put: Put) -> None:
        """Options on one underlying share the work that depends on the scenario alone."""
        for style in runs_of(2 * self.options.early[self.places] + (self.vols == NO_COLUMN)):
            columns = np.stack([self.spots[style], self.vols[style]])
            (spots, vols), owners = np.unique(columns, axis=1, return_inverse=True)
            order = style[np.argsort(owners, kind="stable")]
            with each(len(spots)) as underlying:
                spot, factor = (
                    x(take(spots, underlying)),
                    column_or(x, take(vols, underlying), None),
                )
                with each(take(np.bincount(owners), underlying)) as turn:
                    term = take(order, turn)
                    value = self.options.value(take(self.places, term), spot, factor)
                    put(term, take(self.amounts, term) * value)

    @property
    def grid_vols(self) -> Integers:
        """The columns of factors on the volatilities of options that need a grid."""
        return np.unique(self.vols[self.options.early[self.places]])

    def prepare(self, least: Floats, most: Floats) -> tuple[int, int]:
        """Solve the grids for scenarios whose columns stay within these."""
        moving, extent = self.grid_vols[self.grid_vols != NO_COLUMN], (0, 0)
        if len(moving):
            extent = self.options.prepare(least[moving].min(), most[moving].max())
        return self.options.prepare(None, None) if NO_COLUMN in self.grid_vols else extent


def runs_of(keys: Integers | Flags) -> list[Integers]:
    """The places that hold each key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
