"""The part of a book's value that needs no simulation, in double precision."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpurisk.arrays import Floats, Integers
from gpurisk.book.listed import Listed
from gpurisk.book.value_tables import value_tables
from gpurisk.contracts.legs import Leg, instant
from gpurisk.engines.closed_forms import Formula, Terms
from gpurisk.engines.vanilla import Vanillas
from gpurisk.problem import Mapper, like
from gpurisk.scenarios.columns import Columns, columns_of
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace, on_device, to_host
from gpurisk_backends.table import NO_COLUMN

# Terms valued together. Fixed, because the order of a sum decides its rounding.
_GROUP = 128
# Values held at once: enough for threads not to queue for the interpreter, or to fill a GPU.
_HOST_CELLS, _DEVICE_CELLS = 2**17, 2**22


class _Group(NamedTuple):
    """Each term's position and amount, and a function from scenarios to (k, m) unit values."""

    positions: Integers
    amounts: Floats
    unit_values: Callable[[Array], Array]

    def tiles(self, x: Array) -> Iterator[tuple[slice, Array]]:
        amounts, cells = like(self.amounts, x), _DEVICE_CELLS if on_device(x) else _HOST_CELLS
        pieces = max(1, round(len(x) * len(self.amounts) / cells))
        for rows in spans(len(x), max(1, -(-len(x) // pieces))):
            yield rows, self.unit_values(x[rows]) * amounts

    def sums(self, x: Array) -> Array:
        total = namespace(x).empty(len(x))
        for rows, values in self.tiles(x):
            total[rows] = values.sum(axis=1)
        return total


class KnownValue:
    """A function from (k, d) scenarios to (k, outputs), put together term by term.

    It has an output for each position if `split`, and else one. `vanillas` gives the book's plain
    options at each date. It is a `KnownPart`.
    """

    def __init__(
        self,
        positions: int,
        split: bool,
        vanillas: Mapping[float, Callable[[], Vanillas]],
        time_column: int,
    ) -> None:
        self._positions, self._split, self._vanillas = positions, split, vanillas
        self._time, self._time_column = max(vanillas), time_column
        self._linear: list[tuple[int, float, int, float, float]] = []
        self._priced: dict[Formula, list[tuple[int, float, Leg, Columns]]] = defaultdict(list)
        self._plain: list[tuple[int, float, int, int, int]] = []

    def add_linear(
        self,
        position: int,
        amount: float,
        rate: float,
        column: int = NO_COLUMN,
        end: float = math.inf,
    ) -> None:
        """Add `amount`, times a column if there is one, grown at `rate` and void from `end`."""
        if amount:
            self._linear.append((position, amount, column, rate, end))

    def add_formula(
        self, position: int, amount: float, formula: Formula, leg: Leg, columns: Columns
    ) -> None:
        self._priced[formula].append((position, amount, leg, columns))

    def add_vanilla(self, position: int, amount: float, option: int, spot: int, vol: int) -> None:
        """`option` is its place among the plain options; `spot` and `vol` are columns."""
        self._plain.append((position, amount, option, spot, vol))

    def __call__(self, x: Array) -> Array:
        if not self._split:
            return _total(x, [*self._unlisted, *self._listed_groups], map)[:, None]
        xp = namespace(x)
        total = xp.zeros((len(x), self._positions))
        for group in self._by_position:
            # A position can have several terms, and a device adds once for each index.
            owners, own = np.unique(group.positions, return_inverse=True)
            shared = len(owners) < len(own)
            joining = like(own[:, None] == np.arange(len(owners)), x) if shared else None
            columns = xp.asarray(owners if shared else group.positions)
            for rows, values in group.tiles(x):
                total[rows, columns] += values @ joining if shared else values
        return total

    def revalued(self, x: Array, weights: Floats, each: Mapper) -> tuple[Floats, Floats]:
        def both(group: _Group) -> tuple[Array, Array]:
            by_row, by_term = namespace(x).empty(len(x)), 0.0
            for rows, values in group.tiles(x):
                by_row[rows] = values.sum(axis=1)
                # Terms that are the same in every scenario come as one row.
                by_term += (
                    there[rows] if len(values) > 1 else there[rows].sum(keepdims=True)
                ) @ values
            return by_row, to_host(by_term)

        there, groups = like(weights, x), self._by_position
        gains, sums = namespace(x).zeros(len(x)), np.zeros(self._positions)
        for group, (by_row, by_term) in zip(groups, each(both, groups), strict=True):
            gains += by_row
            np.add.at(sums, group.positions, by_term)
        return to_host(gains), sums

    def tabulated(self, x: Array, each: Mapper) -> tuple[Floats, float] | None:
        tables = value_tables(self._listed, x, each) if self._plain else None
        if tables is None:
            return None
        looked_up = [
            _Group(np.empty(0, np.int64), np.ones(len(table)), table.look_up) for table in tables
        ]
        rough = to_host(_total(x, [*self._unlisted, *looked_up], each))
        return rough, sum(table.kink_error for table in tables)

    @cached_property
    def _unlisted(self) -> list[_Group]:
        """All but the plain options, with linear terms that are alike taken together."""
        merged: dict[tuple[int, float, float], float] = defaultdict(float)
        for _, amount, column, rate, end in self._linear:
            merged[column, rate, end] += amount
        terms = [(0, amount, *key) for key, amount in merged.items()]
        return [*self._linear_groups(terms), *self._formula_groups]

    @cached_property
    def _by_position(self) -> list[_Group]:
        return [*self._linear_groups(self._linear), *self._formula_groups, *self._listed_groups]

    def _linear_groups(self, terms: Sequence[Any]) -> Iterator[_Group]:
        for positions, amounts, columns, rates, ends in _grouped(terms):
            values = _Linear(columns, rates, ends, self._time, self._time_column)
            yield _Group(np.array(positions), np.array(amounts), values)

    @cached_property
    def _formula_groups(self) -> list[_Group]:
        groups = []
        for formula, entries in self._priced.items():
            for positions, amounts, legs, places in _grouped(entries):
                values = _Priced(Terms(formula, legs, self._time), legs, places)
                groups.append(_Group(np.array(positions), np.array(amounts), values))
        return groups

    @cached_property
    def _listed(self) -> Listed:
        _, amounts, options, spots, vols = map(np.array, zip(*self._plain, strict=True))
        dated = {now: made() for now, made in self._vanillas.items()}
        return Listed(dated, self._time_column, amounts, options, spots, vols)

    @cached_property
    def _listed_groups(self) -> list[_Group]:
        positions = np.array([position for position, *_ in self._plain], np.int64)
        batches = self._listed.batches(_GROUP) if self._plain else ()
        return [_Group(positions[held], amounts, at) for held, amounts, at in batches]


class _Linear:
    def __init__(
        self, columns: ArrayLike, rates: ArrayLike, ends: ArrayLike, time: float, time_column: int
    ) -> None:
        self._columns, self._rates, self._ends = columns, rates, instant(ends)
        self._time, self._time_column = time, time_column

    def __call__(self, x: Array) -> Array:
        now = columns_of(x, [self._time_column], [self._time])
        running = now.astype(np.float32) < like(self._ends, x)
        return columns_of(x, self._columns, 1.0) * (running * np.exp(like(self._rates, x) * now))


class _Priced:
    def __init__(self, terms: Terms, legs: Sequence[Leg], places: Sequence[Columns]) -> None:
        self._terms = terms
        self._spots, self._factors, self._statistics, self._barriers = np.array(
            [(p.spots[0], p.vols[0], p.statistic, p.barrier) for p in places]
        ).T
        self._constants = np.array(
            [
                (leg.members[0].vol, leg.statistic_start, leg.barrier_side, leg.log_barrier)
                for leg in legs
            ]
        ).T.copy()
        self._side = np.array([(leg.continuous * leg.statistic_weight * leg.sign) for leg in legs])

    def __call__(self, x: Array) -> Array:
        vol, statistic, side, barrier = like(self._constants, x)
        alive: Array = 1.0
        if (self._barriers >= 0).any():
            alive = side * (barrier - columns_of(x, self._barriers, 0.0)) > 0
        if (self._statistics >= 0).any():
            seen, extreme = columns_of(x, self._statistics, 0.0), like(self._side, x)
            furthest = extreme * np.maximum(extreme * statistic, extreme * seen)
            statistic = np.where(extreme == 0, statistic + seen, furthest)
        vol = vol * columns_of(x, self._factors, 1.0)
        return self._terms.value(columns_of(x, self._spots, 0.0), vol, statistic, alive)


def _total(x: Array, groups: Sequence[_Group], each: Mapper) -> Array:
    total = namespace(x).zeros(len(x))
    for sums in each(lambda group: group.sums(x), groups):
        total += sums
    return total


def _grouped(entries: Sequence[Any]) -> Iterator[Iterator[Any]]:
    """The fields of each few entries."""
    return (zip(*entries[some], strict=True) for some in spans(len(entries), _GROUP))
