"""Value tables: all the plain options on one underlying, as one function of spot and volatility.

A scenario then costs a look-up for each underlying, however many options there are. The tables only
rank scenarios, so they may be rough, but they must own up to the kinks that they cannot follow.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats, Integers
from gpurisk.book.known.terms import Listed, Put, runs_of
from gpurisk.engines.interpolation import cubic
from gpurisk.engines.vanilla import Vanillas
from gpurisk.scenarios.columns import NO_COLUMN, column_or
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array, Backend
from gpurisk_backends.compiler.tables import as_own_node, each, take
from gpurisk_backends.kernels.payoffs import Reader

# A table's cells along the log spot. An option is valued on as few as its curvature allows, no
# wider than its deviation, and cubics fill in the rest.
_CELLS, _FEWEST_CELLS = 512, 8
# Options are valued at log factors on volatility this far apart, and tables hold more between.
_VOL_SPACING, _VOL_REFINEMENT = 0.35, 4
# Tables are made if they take under this share of the valuations that they stand in for, and if
# those are many enough to be worth the saving.
_WORTHWHILE_SHARE, _SMALL_JOB = 0.5, 2**21
_UNDERLYINGS_TOGETHER, _VALUES_TOGETHER = 32, 2**17


class Tables(NamedTuple):
    """Terms of a known part. Arrays of shape (2, m) are for the spot and the vol factor."""

    columns: Integers
    lows: Floats
    log_ranges: Floats
    values: NDArray[np.float32]  # (m, spots, factors), less each table's level
    levels: Floats
    kink_error: float

    @property
    def positions(self) -> Integers:
        return np.zeros(len(self.levels), np.int64)

    def emit(self, x: Reader, put: Put) -> None:
        """Bilinear in the logarithms."""
        flat, (count, *sizes) = self.values.ravel(), self.values.shape
        with each(count) as table:
            nodes, shares, factors = [], [], sizes[1] + 0 * table
            for axis, size in enumerate(sizes):
                found = column_or(x, take(self.columns[axis], table), 1.0)
                ratio = as_own_node(found * (1 / take(self.lows[axis], table))).astype(np.float32)
                place = np.log(ratio) * ((size - 1) / take(self.log_ranges[axis], table))
                nodes.append(np.minimum(place.astype(np.int32), size - 2 + 0 * table))
                shares.append(place - nodes[-1].astype(np.float32))
            at = table * (sizes[0] * factors) + (nodes[0] * factors + nodes[1])
            a, b, c, d = (take(flat, at + offset) for offset in (0, 1, factors, factors + 1))
            below = a + shares[1] * (b - a)
            value = below + shares[0] * (c + shares[1] * (d - c) - below)
            put(table, value.astype(np.float64) + take(self.levels, table))


def value_tables(backend: Backend, listed: Listed, x: Array) -> Tables | None:
    """Tables that span the scenarios `x`, or None if they would save no time."""
    if len(x) * len(listed.amounts) < _SMALL_JOB:
        return None
    options = listed.options
    columns, owner = np.unique(np.stack([listed.spots, listed.vols]), axis=1, return_inverse=True)
    lows, highs = (
        np.where(columns == NO_COLUMN, 1, backend.to_host(ends)[columns]).clip(1e-30)
        for ends in (x.min(axis=0), x.max(axis=0))
    )
    ranges = np.maximum(np.log(highs / lows), 1e-6)
    moving = ranges[1].max() > 1e-6
    vol_cells = max(3, int(np.ceil(ranges[1].max() / _VOL_SPACING))) if moving else 0
    spreads = (options.vol * np.sqrt(options.years))[listed.places] * lows[1, owner]
    wanted = ranges[0, owner] / np.maximum(spreads, ranges[0, owner] / _CELLS)
    cells = (2 ** np.ceil(np.log2(wanted.clip(_FEWEST_CELLS, _CELLS)))).astype(np.int64)
    if (cells + 1).sum() * (vol_cells + 1) > _WORTHWHILE_SHARE * len(x) * len(cells):
        return None

    # A chord across a cell of width h misses a kink by h / 4, and a rounded one by h^2 gamma / 8.
    width = ranges[0, owner] / _CELLS
    missed = np.minimum(1 / 4, width / np.maximum(8 * np.sqrt(2 * np.pi) * spreads, 1e-300))
    kinks = abs(listed.amounts) * options.strike[listed.places] * width * missed
    holdings = runs_of(owner)

    def made(some: slice) -> Floats:
        held = np.concatenate(holdings[some])
        values = np.zeros((len(holdings[some]), _CELLS + 1, vol_cells + 1))
        for alike in runs_of(2 * cells[held] + options.early[listed.places[held]]):
            own = held[alike]
            terms = (
                listed.places[own],
                listed.amounts[own],
                lows[:, owner[own]],
                ranges[:, owner[own]],
            )
            coarse = _summed(
                options, *terms, int(cells[own[0]]), vol_cells, owner[own] - some.start
            )
            values[: len(coarse)] += _refinement(int(cells[own[0]]), _CELLS) @ coarse
        return values @ _refinement(vol_cells, _VOL_REFINEMENT * vol_cells or 1).T

    # This solves the grids for the whole range at once, on all threads.
    options.prepare(*((lows[1].min(), highs[1].max()) if moving else (None, None)))
    values = np.concatenate(list(backend.map(made, spans(len(holdings), _UNDERLYINGS_TOGETHER))))
    levels = values[:, _CELLS // 2, values.shape[2] // 2]
    centred = (values - levels[:, None, None]).astype(np.float32)
    return Tables(columns, lows, ranges, centred, levels, float(kinks.sum()))


def _summed(
    options: Vanillas,
    which: Integers,
    amounts: Floats,
    lows: Floats,
    ranges: Floats,
    cells: int,
    vol_cells: int,
    owners: Integers,
) -> Floats:
    """(underlyings, cells + 1, vol_cells + 1): the holdings' values, summed by their `owners`."""
    sums = np.zeros((owners.max() + 1, (cells + 1) * (vol_cells + 1)))
    along, across = np.linspace(0, 1, cells + 1)[:, None, None], np.linspace(0, 1, vol_cells + 1)
    for some in spans(len(which), max(1, _VALUES_TOGETHER // sums.shape[1])):
        spot = lows[0, some] * np.exp(along * ranges[0, some])
        factor = lows[1, some] * np.exp(across[:, None] * ranges[1, some]) if vol_cells else None
        values = options.value(which[some], spot, factor).reshape(sums.shape[1], -1)
        sums += ((owners[some] == np.arange(len(sums))[:, None]) * amounts[some]) @ values.T
    return sums.reshape(len(sums), cells + 1, vol_cells + 1)


@cache
def _refinement(cells: int, finer: int) -> NDArray[np.float64]:
    """The matrix that takes values on equal cells to more of them."""
    if not cells:
        return np.ones((finer + 1, 1))
    places = np.linspace(0, cells, finer + 1)[:, None]
    return np.asarray(cubic(places, cells, partial(np.equal, np.arange(cells + 1))))
