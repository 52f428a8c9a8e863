"""The fused kernels: draws to payoffs to moments, for any payoff that can be put in a graph."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from gpurisk_backends.arrays import namespace
from gpurisk_backends.base import Array, Backend, Launch
from gpurisk_backends.compiler.graph import Node, as_node, minimum
from gpurisk_backends.compiler.operations import F32, F64, I32, I64, DType
from gpurisk_backends.compiler.program import LANES, Kernel
from gpurisk_backends.compiler.statements import (
    Buffer,
    Rows,
    Variable,
    lane,
    loop,
    parameter,
    pick,
    quotient,
    scratch,
    task,
    when,
)
from gpurisk_backends.compiler.tables import kernel
from gpurisk_backends.kernels.draws import SPILL, Draws, Source
from gpurisk_backends.kernels.layout import Lanes, Layout
from gpurisk_backends.kernels.moments import Sums

# From a scenario's column, or a dimension of the draws, to its value.
Reader = Callable[[Any], Any]
# Consecutive columns: as they are if the same in every scenario, else from a reader of it.
Values = Sequence[Any] | Callable[[Reader], Sequence[Any]]

# Scenarios that a task takes through the same draws, at most.
_TOGETHER = 64


class Site(NamedTuple):
    """Where a payoff is put: one replication in each lane."""

    # Makes the draws (first dimension, count), which last until its next call.
    draws: Callable[[Any, Any], Reader]
    # Adds `Values` to the columns from a first one on.
    add: Callable[[Any, Values], None]


class Payoff(Hashable, Protocol):
    @property
    def columns(self) -> int: ...

    @property
    def dtypes(self) -> tuple[DType, DType]:
        """Of the scenarios as it reads them, and of its columns."""

    @property
    def in_parts(self) -> bool:
        """False if it adds to each column just once."""

    @property
    def scratch(self) -> dict[str, int]:
        """The rows of any scratch of its own; and under "draws", the most that it makes at once."""

    @property
    def work(self) -> int:
        """Its cost, in draws."""

    def emit(self, site: Site) -> None: ...


class PayoffKernels:
    """One payoff's kernels on one backend, each made on first use. `x` is always float64.

    `memory` is the bytes that a launch's scratch may take. It bears on no result.
    """

    def __init__(self, backend: Backend, payoff: Payoff) -> None:
        self._backend, self._payoff = backend, payoff
        self._launches: dict[Any, Launch] = {}

    def prepare(self, kind: str, pairs: tuple[tuple[int, int], ...] = ()) -> Launch:
        """Compile ahead, since Ctrl-C cannot stop a thread of the pool that does so."""
        if (kind, pairs) not in self._launches:
            self._launches[kind, pairs] = self._backend.loaded(
                payoff_kernel, self._payoff, kind, pairs
            )
        return self._launches[kind, pairs]

    def moments(
        self,
        x: Array,
        rows: Array,
        draws: Draws,
        sizes: Array,
        longest: int,
        pairs: tuple[tuple[int, int], ...],
        memory: int,
    ) -> tuple[Array, Array]:
        """Means (blocks, columns) and centred products (blocks, pairs), with no payoff stored.

        Block b is `sizes[b]` replications of run b in scenario `x[rows[b]]`. Every size must take
        as many lanes as the `longest`. The payoff must name its columns by plain integers.
        """
        xp, layout = self._backend.xp, Layout.of(len(rows), longest)
        means, products = (xp.empty((len(rows), n)) for n in (self._payoff.columns, len(pairs)))
        more = {"rows": rows, "sizes": sizes, "means": means, "products": products}
        arguments = self._arguments(x, draws) | layout.arguments() | more
        self.prepare("moments", pairs)(layout.tasks, memory, arguments)
        return means, products

    def values(self, x: Array, draws: Draws, count: int, memory: int) -> Array:
        """(columns, len(x), count), on a run of draws for each row, or on one that all share."""
        payoff, backend = self._payoff, self._backend
        spare = len(x) * count // backend.busy_lanes
        if common := len(draws.scenarios) < len(x):
            pieces, together = -(-count // LANES), max(1, min(spare, _TOGETHER))
            # Rows that are whole kilobytes apart would evict each other from a CPU's cache.
            layout = Layout(len(x), count, LANES, 1, pieces + (pieces % 8 == 0))
            tasks = pieces * -(-len(x) // together)
        else:
            rounds = min(spare, LANES) if draws.given is None else 1
            layout, together = Layout.of(len(x), count, rounds), 1
            tasks = layout.tasks
        make = backend.xp.zeros if payoff.in_parts else backend.xp.empty
        out = make((payoff.columns, layout.plane), payoff.dtypes[1])
        arguments = self._arguments(x, draws) | layout.arguments()
        arguments |= {"out": out, "together": together}
        self.prepare("common" if common else "values")(tasks, memory, arguments)
        return layout.trimmed(out)

    def _arguments(self, x: Array, draws: Draws) -> dict[str, Any]:
        rows = self._payoff.scratch
        own = {"x": self._backend.to_device(x), "x_width": x.shape[1], "scenario": x.shape[1]}
        return draws.arguments(self._backend) | rows | own | {"draws": rows["draws"] + SPILL}


@lru_cache(maxsize=16)
def payoff_kernel(payoff: Payoff, kind: str, pairs: tuple[tuple[int, int], ...]) -> Kernel:
    """Building the graph takes longer than a small run, so the last few are kept."""
    bodies: dict[str, Callable[[Payoff], None]] = {"values": _values, "common": _common}
    body = partial(_moments, pairs) if kind == "moments" else bodies[kind]
    return kernel(f"payoff_{kind}", partial(body, payoff))


def normals(backend: Backend, draws: Draws, count: int, dimensions: int, dtype: DTypeLike) -> Array:
    """(dimensions, runs, count) standard normals, as float32 or widened to float64."""
    layout = Layout.of(len(draws.scenarios), count, 1)
    out = backend.xp.empty((-(-dimensions // 4) * 4, layout.plane), F32)
    _write_normals(backend, draws, layout, dimensions, out, LANES, layout.plane)
    return backend.to_device(layout.trimmed(out[:dimensions]), dtype)


def made_ahead(backend: Backend, draws: Draws, count: int, dimensions: int) -> Array:
    """Normals as `Draws.given` holds them, with up to three spare dimensions."""
    layout = Layout.of(len(draws.scenarios), count, 1)
    out = backend.xp.empty((layout.tasks, -(-dimensions // 4) * 4, LANES), F32)
    _write_normals(backend, draws, layout, dimensions, out, out.shape[1] * LANES, LANES)
    return out


def given(backend: Backend, z: Array) -> Draws:
    """The normals `z`, (dimensions, runs, count), on the host or the device."""
    (dimensions, runs, count), xp = z.shape, namespace(z)
    layout = Layout.of(runs, count, 1)
    planes = xp.zeros((dimensions, layout.plane), F32)
    layout.trimmed(planes)[...] = z
    # Lanes past the last run repeat it, and must agree with it.
    spare = planes.reshape(dimensions, -1, layout.width * layout.pieces)
    spare[:, runs:] = spare[:, runs - 1 : runs]
    arranged = backend.to_device(planes.reshape(dimensions, -1, LANES).transpose(1, 0, 2))
    zeros = backend.xp.zeros(runs, I64)
    return Draws(0, 0, zeros, zeros, given=arranged)


def on_given(backend: Backend, payoff: Payoff, x: Array, z: Array) -> Array:
    """(columns, k, n), as an array function gives for `x` (k, 1, d) and `z` (k or 1, n, dim)."""
    z = np.broadcast_to(z, (len(x), *z.shape[1:]))
    rows, draws = backend.to_device(x[:, 0], F64), given(backend, z.transpose(2, 0, 1))
    return PayoffKernels(backend, payoff).values(rows, draws, z.shape[1], 2**28)


def _write_normals(
    backend: Backend, draws: Draws, layout: Layout, dimensions: int, out: Array, *steps: int
) -> None:
    more = {"out": out, "dimensions": dimensions, "slot_step": steps[0], "row_step": steps[1]}
    backend.loaded(_normals)(layout.tasks, 0, draws.arguments(backend) | layout.arguments() | more)


@cache
def _normals() -> Kernel:
    def body() -> None:
        lanes = Lanes()
        source, out = _sources(lanes), Buffer("out", F32, written=True)
        with lanes.rounds(parameter("count")) as (turn, replication):
            rows = Rows(out, lanes.slot(turn) * parameter("slot_step"), parameter("row_step"))
            source(turn, replication).fill(rows, 0, parameter("dimensions"))

    return kernel("normals", body)


def _sources(lanes: Lanes) -> Callable[[Node, Any], Source]:
    scenario, start = (
        lanes.read(Buffer(name, I64), lanes.block) for name in ("scenarios", "starts")
    )
    return lambda turn, replication: Source(scenario, start, replication, lanes.slot(turn))


def _drawing(source: Source) -> Callable[[Any, Any], Reader]:
    last: dict[Any, Reader] = {}

    def draws(first: Any, count: Any) -> Reader:
        # A payoff and its controls both ask for all the draws.
        key = (first, count) if isinstance(count, int) else None
        if key is None or key not in last:
            rows = scratch("draws", F32)
            source.fill(rows, first, count)
            made = rows.settled()
            last.clear()
            last[key] = lambda dimension: made[dimension - (first & ~3)]
        return last[key]

    return draws


def _scenario(lanes: Lanes, row: Any, dtype: DType) -> Reader:
    """Each lane's, copied once to where a kernel reads all lanes at a stroke."""
    rows, width = scratch("scenario", dtype), parameter("x_width")
    with loop(0, width) as column:
        rows[column] = lanes.read(Buffer("x", F64), row * width + column)
    return rows.settled().__getitem__


def _moments(pairs: tuple[tuple[int, int], ...], payoff: Payoff) -> None:
    lanes = Lanes()
    row, size = (lanes.read(Buffer(name, I64), lanes.block) for name in ("rows", "sizes"))
    x, source = _scenario(lanes, row, payoff.dtypes[0]), _sources(lanes)
    sums = Sums(lanes, payoff.columns, pairs)
    with lanes.rounds(pick(size)) as (turn, replication):
        totals = [Variable(0, payoff.dtypes[1]) for _ in range(payoff.columns)]

        def add(first: int, values: Values) -> None:
            for at, value in enumerate(values(x) if callable(values) else values, first):
                totals[at].value = totals[at].value + value if payoff.in_parts else value

        payoff.emit(Site(_drawing(source(turn, replication)), add))
        with when(turn == 0):
            sums.start([total.value for total in totals])
        sums.add([total.value for total in totals], replication < size.astype(I32))
    for name, found in zip(("means", "products"), sums.moments(size), strict=True):
        for at, value in enumerate(found):
            lanes.write(Buffer(name, F64, written=True), lanes.block * len(found) + at, value)


def _put(payoff: Payoff, out: Rows, first: Any, values: Sequence[Any]) -> None:
    for at, value in enumerate(values):
        value = as_node(value, out.dtype)
        out[first + at] = out[first + at] + value if payoff.in_parts else value


def _values(payoff: Payoff) -> None:
    lanes = Lanes()
    x, source = _scenario(lanes, lanes.block, payoff.dtypes[0]), _sources(lanes)
    with lanes.rounds(parameter("count")) as (turn, replication):
        planes = Buffer("out", payoff.dtypes[1], written=True)
        out = Rows(planes, lanes.slot(turn) * LANES, parameter("plane"))

        def add(first: Any, values: Values) -> None:
            _put(payoff, out, first, values(x) if callable(values) else values)

        payoff.emit(Site(_drawing(source(turn, replication)), add))


def _common(payoff: Payoff) -> None:
    """The loop over scenarios is innermost, so what depends on the draws alone is hoisted."""
    pieces, together = quotient(parameter("count") + LANES - 1, LANES), parameter("together")
    group = quotient(task(), pieces)
    done = (task() - group * pieces) * LANES
    scenario, start = (Buffer(name, I64)[0] for name in ("scenarios", "starts"))
    source = Source(scenario, start + done, lane(), task() - group * pieces)
    out = Buffer("out", payoff.dtypes[1], written=True)

    def add(first: Any, values: Values) -> None:
        stop = minimum(group * together + together, parameter("blocks"))
        with loop(group * together, stop) as row:

            def x(column: Any) -> Node:
                return Buffer("x", F64)[row * parameter("x_width") + column].astype(
                    payoff.dtypes[0]
                )

            planes = Rows(out, row * parameter("pieces") * LANES + done, parameter("plane"))
            _put(payoff, planes, first, values(x) if callable(values) else values)

    payoff.emit(Site(_drawing(source), add))
