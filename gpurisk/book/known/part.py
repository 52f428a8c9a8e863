"""The part of a book's value that needs no simulation, in double precision."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.known.terms import FormulaTerms, LinearTerms, Listed, Terms
from gpurisk.book.known.value_tables import value_tables
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.schedule import instant
from gpurisk.engines.closed_forms import Formula, Priced, priced
from gpurisk.engines.vanilla import Vanillas
from gpurisk.scenarios.columns import NO_COLUMN, Columns
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array, Backend
from gpurisk_backends.base import Launch
from gpurisk_backends.compiler.operations import F64
from gpurisk_backends.compiler.program import LANES, Kernel
from gpurisk_backends.compiler.statements import Variable, parameter, when
from gpurisk_backends.compiler.tables import Column, as_own_node
from gpurisk_backends.kernels.payoffs import Reader
from gpurisk_backends.kernels.rowwise import Writer, rowwise, rowwise_kernel


class KnownValue:
    """A `KnownPart`, put together term by term.

    It has an output for each position if `split`, and else one. `vanillas` gives the book's plain
    options at each date.
    """

    def __init__(
        self,
        positions: int,
        split: bool,
        vanillas: Mapping[float, Callable[[], Vanillas]],
        time_column: int,
    ) -> None:
        self._split, self._vanillas = split, vanillas
        self._time, self._time_column = max(vanillas), time_column
        # What each position is worth in every scenario alike.
        self._constants = np.zeros(positions)
        self._linear: list[tuple[int, float, int, float, float]] = []
        self._priced: list[tuple[int, tuple[float, Priced, Columns]]] = []
        self._plain: list[tuple[int, float, int, int, int]] = []
        self._last: tuple[Any, Kernel] | None = None

    def add_linear(
        self,
        position: int,
        amount: float,
        rate: float,
        column: int = NO_COLUMN,
        end: float = math.inf,
    ) -> None:
        """Add `amount`, times a column if there is one, grown at `rate` and void from `end`."""
        if amount and (column, self._time_column) != (NO_COLUMN, NO_COLUMN):
            self._linear.append((position, amount, column, rate, end))
        elif amount and (end == math.inf or instant(self._time) < instant(end)):
            self._constants[position] += amount * math.exp(rate * self._time)

    def add_formula(
        self, position: int, amount: float, formula: Formula, claim: Claim, columns: Columns
    ) -> None:
        self._priced.append((position, (amount, priced(formula, claim, self._time), columns)))

    def add_vanilla(self, position: int, amount: float, option: int, spot: int, vol: int) -> None:
        """`option` is its place among the plain options; `spot` and `vol` are columns."""
        self._plain.append((position, amount, option, spot, vol))

    def values(self, backend: Backend, x: Array) -> Floats:
        if self._split:
            return self.by_position(backend, x)
        total = np.full((len(x), 1), self._constants.sum())
        for rows, _, values in self._tiles(backend, x, by_term=False):
            total[rows] += values
        return total

    def by_position(self, backend: Backend, x: Array) -> Floats:
        total = np.tile(self._constants, (len(x), 1))
        for rows, positions, values in self._tiles(backend, x, by_term=True):
            places = np.arange(len(values))[:, None] * total.shape[1] + positions
            sums = np.bincount(places.ravel(), values[:, 1:].ravel(), len(values) * total.shape[1])
            total[rows] += sums.reshape(len(values), -1)
        return total

    def revalued(self, backend: Backend, x: Array, weights: Floats) -> tuple[Floats, Floats]:
        gains, sums = np.full(len(x), self._constants.sum()), self._constants * weights.sum()
        for by_term, chosen in enumerate(map(np.flatnonzero, (weights == 0, weights != 0))):
            part = x if len(chosen) == len(x) else x[backend.to_device(chosen)]
            for rows, positions, values in self._tiles(backend, part, bool(by_term)):
                gains[chosen[rows]] += values[:, 0]
                if by_term:
                    sums += np.bincount(positions, weights[chosen[rows]] @ values[:, 1:], len(sums))
        return gains, sums

    def tabulated(self, backend: Backend, x: Array) -> tuple[Floats, float] | None:
        tables = value_tables(backend, self._listed(self._time), x) if self._plain else None
        if tables is None:
            return None
        parts = [*self._unlisted, tables]
        tiles = _launched(backend, backend.load(_kernel(parts)), parts, x, by_term=False)
        rough = np.concatenate([values[:, 0] for _, values in tiles])
        return rough + self._constants.sum(), tables.kink_error

    def for_kernel(self, least: Floats, most: Floats) -> "tuple[float, list[Terms]]":
        """Its constant and its terms at the last date, for columns that stay within these."""
        if self._plain:
            self._listed(self._time).prepare(least, most)
        return float(self._constants.sum()), self._parts(self._time)

    def _tiles(
        self, backend: Backend, x: Array, by_term: bool
    ) -> Iterator[tuple[Any, Any, Floats]]:
        """Some rows, each term's position, and the rows' totals, then their terms if asked."""
        dates: list[tuple[float, Any]] = [(self._time, None)] if len(x) else []
        # Along a path, each date has grids of its own.
        if self._plain and self._time_column != NO_COLUMN:
            times = backend.to_host(x[:, self._time_column])
            dates = [
                (now, rows) for now in self._vanillas if len(rows := np.flatnonzero(times == now))
            ]
        for now, rows in dates:
            if not (parts := self._parts(now)):
                return
            part, grids = x if rows is None else x[backend.to_device(rows)], (0, 0)
            if isinstance(listed := parts[-1], Listed):
                moving = (listed.grid_vols != NO_COLUMN).any()
                ends = (part.min(axis=0), part.max(axis=0)) if moving else (np.empty(0),) * 2
                grids = listed.prepare(*(backend.to_host(end) if moving else end for end in ends))
            launch = backend.loaded(self._kernel, now, grids)
            positions = np.concatenate([each.positions for each in parts])
            for some, values in _launched(backend, launch, parts, part, by_term):
                yield some if rows is None else rows[some], positions, values

    def _kernel(self, *date_and_grids: Any) -> Kernel:
        """The last is kept for the next run."""
        if self._last is None or self._last[0] != date_and_grids:
            self._last = date_and_grids, _kernel(self._parts(date_and_grids[0]))
        return self._last[1]

    def _parts(self, now: float) -> list[Terms]:
        return [*self._unlisted, self._listed(now)] if self._plain else self._unlisted

    @cached_property
    def _unlisted(self) -> list[Terms]:
        parts: list[Terms] = []
        if self._linear:
            fields = map(np.array, zip(*self._linear, strict=True))
            parts.append(LinearTerms(*fields, self._time, self._time_column))  # type: ignore[call-arg, arg-type]
        if self._priced:
            positions, records = zip(*self._priced, strict=True)
            parts.append(FormulaTerms(np.array(positions), records))
        return parts

    @cached_property
    def _plain_fields(self) -> list[Any]:
        return [np.array(field) for field in zip(*self._plain, strict=True)]

    def _listed(self, now: float) -> Listed:
        (positions, amounts, places, spots, vols), options = (
            self._plain_fields,
            self._vanillas[now](),
        )
        # Along a path, an option that has expired is in its position's cash.
        if self._time_column != NO_COLUMN:
            amounts = amounts * (options.years[places] > 0)
        return Listed(positions, amounts, places, spots, vols, options)


def _kernel(parts: Sequence[Terms]) -> Kernel:
    def emit(x: Reader, write: Writer) -> None:
        total, done = Variable(0, F64), 1

        def put(term: Column, value: Any) -> None:
            total.value += value
            with when(parameter("by_term") != 0):
                write(done + term, as_own_node(value))

        for part in parts:
            part.emit(x, put)
            done += len(part.positions)
        write(0, total.value)

    return rowwise_kernel("known", F64, emit)


def _launched(
    backend: Backend, launch: Launch, parts: Sequence[Terms], x: Array, by_term: bool
) -> Iterator[tuple[slice, Floats]]:
    terms = sum(len(part.positions) for part in parts)
    # A term costs about as much as four draws.
    rows = max(backend.launch_draws // (4 * terms + 32), 0 if by_term else backend.busy_lanes)
    cuts = spans(len(x), max(1, rows // LANES) * LANES)

    def work(some: slice) -> Array:
        return rowwise(
            backend, launch, x[some], 1 + terms * by_term, more={"by_term": int(by_term)}
        )

    return zip(cuts, map(backend.to_host, backend.map(work, cuts)), strict=True)
