"""The part of a book's value that needs no simulation, in double precision."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from gpurisk.contracts.legs import Leg, instant
from gpurisk.engines.closed_forms import Formula, Terms
from gpurisk.problem import like
from gpurisk.scenarios.state import Columns
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace, on_device
from gpurisk_backends.table import NO_COLUMN

# Terms valued together. Fixed, because the order of a sum decides its rounding.
_GROUP = 64
# Values held at once: few enough for a CPU's cache, and enough to fill a GPU.
_HOST_CELLS, _DEVICE_CELLS = 2**15, 2**22

# Each term's output and amount, and a function from scenarios to the terms' (k, m) unit values.
Group = tuple[list[int], list[float], Callable[[Array], Array]]


class KnownValue:
    """A function from (k, d) scenarios to (k, outputs), put together term by term."""

    def __init__(self, outputs: int, time: float, time_column: int) -> None:
        self._outputs, self._time, self._time_column = outputs, time, time_column
        self._linear: dict[tuple[int, int, float, float], float] = defaultdict(float)
        self._priced: dict[Formula, list[tuple[int, float, Leg, Columns]]] = defaultdict(list)

    def add_linear(
        self,
        output: int,
        amount: float,
        rate: float,
        column: int = NO_COLUMN,
        end: float = math.inf,
    ) -> None:
        """Add `amount`, times a column if there is one, grown at `rate` and void from `end`."""
        if amount:
            self._linear[output, column, rate, end] += amount

    def add_formula(
        self, output: int, amount: float, formula: Formula, leg: Leg, columns: Columns
    ) -> None:
        self._priced[formula].append((output, amount, leg, columns))

    def __call__(self, x: Array) -> Array:
        xp = namespace(x)
        total = xp.zeros((len(x), self._outputs))
        for outputs, amounts, unit_values in self._groups:
            scale = like(amounts, x)
            height = (_DEVICE_CELLS if on_device(x) else _HOST_CELLS) // len(outputs)
            # Neighbouring terms may belong to one output, and a device adds once for each index.
            runs = _runs(outputs)
            for first in range(0, len(x), height):
                rows = slice(first, first + height)
                values = unit_values(x[rows]) * scale
                for output, terms in runs:
                    total[rows, output] += values[:, terms].sum(axis=1)
        return total

    @cached_property
    def _groups(self) -> list[Group]:
        groups: list[Group] = []
        for some in _grouped(list(self._linear.items())):
            outputs, columns, rates, ends = zip(*(key for key, _ in some), strict=True)
            values = _Linear(columns, rates, ends, self._time, self._time_column)
            groups.append((list(outputs), [amount for _, amount in some], values))
        for formula, entries in self._priced.items():
            for some in _grouped(entries):
                outputs, amounts, legs, places = zip(*some, strict=True)
                priced = _Priced(Terms(formula, legs, self._time), legs, places)
                groups.append((list(outputs), list(amounts), priced))
        return groups


class _Linear:
    def __init__(
        self, columns: ArrayLike, rates: ArrayLike, ends: ArrayLike, time: float, time_column: int
    ) -> None:
        self._columns, self._rates, self._ends = columns, rates, instant(ends)
        self._time, self._time_column = time, time_column

    def __call__(self, x: Array) -> Array:
        now = _column(x, [self._time_column], [self._time])
        running = now.astype(np.float32) < like(self._ends, x)
        return _column(x, self._columns, 1.0) * (running * np.exp(like(self._rates, x) * now))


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
            alive = side * (barrier - _column(x, self._barriers, 0.0)) > 0
        if (self._statistics >= 0).any():
            seen, extreme = _column(x, self._statistics, 0.0), like(self._side, x)
            furthest = extreme * np.maximum(extreme * statistic, extreme * seen)
            statistic = np.where(extreme == 0, statistic + seen, furthest)
        vol = vol * _column(x, self._factors, 1.0)
        return self._terms.value(_column(x, self._spots, 0.0), vol, statistic, alive)


def _column(x: Array, columns: ArrayLike, default: ArrayLike) -> Array:
    """(k or 1, m): the given columns of `x`, and `default` in place of NO_COLUMN."""
    xp, index = namespace(x), np.asarray(columns)
    if (index == NO_COLUMN).all():
        return like(np.broadcast_to(default, (1, len(index))), x)
    found = x[:, xp.asarray(index.clip(0))]
    return (
        found if (index >= 0).all() else xp.where(xp.asarray(index >= 0), found, like(default, x))
    )


def _grouped(entries: Sequence[Array]) -> Iterator[Sequence[Array]]:
    return (entries[first : first + _GROUP] for first in range(0, len(entries), _GROUP))


def _runs(outputs: Sequence[int]) -> list[tuple[int, slice]]:
    edges = [0, *(np.flatnonzero(np.diff(outputs)) + 1).tolist(), len(outputs)]
    return [(outputs[a], slice(a, b)) for a, b in pairwise(edges)]
