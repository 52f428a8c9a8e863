"""Mean losses on randomised Sobol draws, with antithetic pairs and control variates.

A *batch* is some scenarios on one freshly scrambled sequence. They take consecutive blocks of it,
so each scenario's draws are evenly spread, and so are all of them together. Every draw is standard
normal, and batches are independent: their scatter measures the error.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats, Integers
from gpurisk.errors import InputError
from gpurisk.simulation import sobol
from gpurisk.simulation.blocks import spans
from gpurisk.simulation.evaluator import Evaluator, not_finite
from gpurisk.simulation.simulator import Simulator
from gpurisk_backends import COMMON, Array, Backend, Draws

MAX_BATCH = 2**sobol.BITS


class Subspace(NamedTuple):
    """Orthonormal directions among some dimensions, and the Sobol coordinate that drives each."""

    dimensions: Array
    basis: Array  # float32, (len(dimensions), len(coordinates))
    coordinates: Array


@dataclass(frozen=True)
class Scheme:
    """How draws are made. Whatever no Sobol coordinate drives is drawn independently."""

    # The dimensions that take the leading coordinates as they are.
    direct: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    subspaces: tuple[Subspace, ...] = ()
    antithetic: bool = False
    # The coefficient of each control variate.
    controls: Floats | None = None

    @property
    def coordinates(self) -> int:
        return len(self.direct) + sum(each.coordinates.size for each in self.subspaces)


@dataclass(frozen=True)
class Batch:
    """`count` payoffs in each of `rows`, with each run of `sharing` rows on common draws.

    Both numbers are powers of two.
    """

    rows: Integers
    count: int
    sharing: int = 1


class _Source(NamedTuple):
    """One scrambled sequence, with all that it needs on the device."""

    scheme: Scheme
    dimensions: int
    generator: Array
    table: Array
    seed: int
    stream: int


class _Task(NamedTuple):
    source: _Source
    x: Array
    start: int
    points: int
    sharing: int
    antithetic: bool


def power_of_two(limit: float) -> int:
    """The largest that is at most `limit`, and 1 if there is none."""
    return 1 << (max(1, int(limit)).bit_length() - 1)


def in_given_order(dimensions: int) -> Scheme:
    return Scheme(np.arange(min(dimensions, sobol.MAX_COORDINATES)))


def new_rng(simulator: Simulator) -> np.random.Generator:
    """For shuffles and scrambles, which are made on the host."""
    return np.random.default_rng([simulator.seed, simulator.new_stream()])


def mean_losses(simulator: Simulator, scheme: Scheme, x: Array, batches: Sequence[Batch]) -> Floats:
    """The mean loss in each row of each batch, one after the other."""
    columns = mean_columns(simulator, scheme, x, batches, scheme.controls is not None)
    return np.asarray(
        -columns[0] if scheme.controls is None else scheme.controls @ columns[1:] - columns[0]
    )


def mean_columns(
    simulator: Simulator, scheme: Scheme, x: Array, batches: Sequence[Batch], controls: bool
) -> Floats:
    """The mean gain, then the mean of each control, for the rows of all the batches."""
    backend, dimensions = simulator.backend, simulator.problem.inner_dim
    simulator.spend(sum(len(batch.rows) * batch.count for batch in batches))
    longest = max(-(-len(batch.rows) // batch.sharing) * batch.count for batch in batches)
    sources = _sources(simulator, scheme, dimensions, len(batches), longest)
    chosen = simulator.take(x, np.concatenate([batch.rows for batch in batches]))
    # The memory cap has no say in this size: a matrix product may round differently by shape.
    tile = power_of_two(max(2, min(backend.tile_payoffs, backend.launch_draws // (4 * dimensions))))

    def pieces() -> Iterator[tuple[slice, int, _Task]]:
        done = 0
        for source, batch in zip(sources, batches, strict=True):
            size = min(batch.count, tile)
            pair = 2 if scheme.antithetic and size > 1 else 1
            for rows in spans(done + len(batch.rows), tile // size, done):
                first = (rows.start - done) // batch.sharing * batch.count
                for start in range(first, first + batch.count, size):
                    settings = batch.sharing, pair == 2
                    task = _Task(source, chosen[rows], start // pair, size // pair, *settings)
                    yield rows, batch.count // size, task
            done += len(batch.rows)

    def simulate() -> Array:
        totals = None
        outcomes = simulator.run(_task_means, (task for *_, task in pieces()), controls)
        for (rows, parts, task), means in zip(pieces(), outcomes, strict=True):
            if totals is None:
                totals = backend.xp.zeros((len(chosen), means.shape[1]))
            if means.shape[1] != totals.shape[1]:
                raise InputError("payoff or controls changed its number of columns between calls")
            # A running mean keeps a constant exact.
            part = task.start // task.points % parts
            totals[rows] += (means - totals[rows]) / (part + 1) if part else means
            simulator.progress.advance(len(task.x) * task.points * (1 + task.antithetic))
        return totals

    with np.errstate(invalid="ignore"):
        return _finished(simulator, chosen, simulate())


def gains_at(simulator: Simulator, x: Array, normals: NDArray[np.float32]) -> Floats:
    """The simulated part of the gain in each scenario, on host draws (inner_dim, len(x), n)."""
    simulator.spend(normals[0].size)
    (values,) = simulator.run(_task_gains, [(x, simulator.backend.to_device(normals))])
    simulator.progress.advance(normals[0].size)
    return simulator.backend.to_host(values[0]).astype(np.float64)


def outer_normals(simulator: Simulator, scheme: Scheme, sizes: Sequence[int]) -> Iterator[Array]:
    """Chunks (k, outer_dim) of normals: `sizes[r]` from each of some independent sequences."""
    backend, problem = simulator.backend, simulator.problem
    assert problem.outer_dim is not None
    sources = _sources(simulator, scheme, problem.outer_dim, len(sizes), max(sizes))
    chunk = power_of_two(backend.launch_draws // (8 * problem.outer_dim))
    for source, size in zip(sources, sizes, strict=True):
        for span in spans(size, chunk):
            yield _normals(backend, source, span.start, span.stop - span.start).T.astype(
                problem.dtype
            )


def _sources(
    simulator: Simulator, scheme: Scheme, dimensions: int, count: int, points: int
) -> list[_Source]:
    upload = simulator.backend.to_device
    generators = upload(sobol.generators(new_rng(simulator), count, scheme.coordinates, points))
    table = upload(sobol.quantile_table())
    subspaces = tuple(Subspace(*map(upload, each)) for each in _stacked(scheme.subspaces))
    there = replace(scheme, direct=upload(scheme.direct), subspaces=subspaces)
    return [
        _Source(there, dimensions, generators[each], table, simulator.seed, simulator.new_stream())
        for each in range(count)
    ]


def _stacked(subspaces: Sequence[Subspace]) -> list[list[Array]]:
    """Those of one shape as one batch, as a large book has hundreds of small ones."""
    by_shape = defaultdict(list)
    for each in subspaces:
        by_shape[each.basis.shape].append(each)
    return [list(map(np.stack, zip(*alike, strict=True))) for alike in by_shape.values()]


def _normals(backend: Backend, source: _Source, start: int, count: int) -> Array:
    """(dimensions, count) in float32."""
    xp, scheme = backend.xp, source.scheme
    if scheme.coordinates:
        even = sobol.sobol_normals(backend, source.generator, source.table, start, count)
    # A scheme that drives every dimension directly does so in their order.
    if len(scheme.direct) == source.dimensions:
        return even
    address = xp.full(1, COMMON, np.int64), xp.full(1, start, np.int64)
    draws = Draws(source.seed, source.stream, *address)
    z = backend.normals(draws, count, source.dimensions, np.float32)[:, 0]
    if len(scheme.direct):
        z[scheme.direct] = even[: len(scheme.direct)]
    for dimensions, basis, coordinates in scheme.subspaces:
        where = None if dimensions.shape[1] == source.dimensions else dimensions
        part = z[where]
        change = even[coordinates] - basis.transpose(0, 2, 1) @ part
        # A product with one column would go through a slow path of matmul.
        part += basis * change if basis.shape[2] == 1 else basis @ change
        if where is not None:
            z[where] = part
    return z


def _task_gains(evaluator: Evaluator, task: tuple[Array, Array]) -> Array:
    return evaluator.memory.retrying(lambda: _values(evaluator, task[0], task[1].copy()))


def _task_means(evaluator: Evaluator, task: _Task) -> Array:
    return evaluator.memory.retrying(lambda: _means(evaluator, task))


def _means(evaluator: Evaluator, task: _Task) -> Array:
    backend, xp = evaluator.backend, evaluator.backend.xp
    runs = -(-len(task.x) // task.sharing)
    z = _normals(backend, task.source, task.start, runs * task.points)
    z = z.reshape(len(z), runs, task.points)
    if task.antithetic:
        z = xp.concatenate([z, -z], axis=2)
    if 1 < runs < len(task.x):
        z = z.take(xp.arange(len(task.x)) // task.sharing, axis=1)
    values = _values(evaluator, task.x, z)
    return backend.block_moments(values, xp.zeros((0, 2), np.int64))[0]


def _values(evaluator: Evaluator, x: Array, z: Array) -> Array:
    """`Evaluator.values_on`, in as many calls as the memory cap asks for."""
    xp, count = evaluator.backend.xp, z.shape[2]
    tile = evaluator.tile_payoffs(evaluator.memory.tile)
    if len(x) * count <= tile:
        return evaluator.values_on(x, z)
    stripes = []
    for span in spans(count, tile):
        parts = [
            evaluator.values_on(x[rows], (z if z.shape[1] == 1 else z[:, rows])[..., span].copy())
            for rows in spans(len(x), tile // (span.stop - span.start))
        ]
        stripes.append(xp.concatenate(parts, axis=1))
    return xp.concatenate(stripes, axis=2)


def _finished(simulator: Simulator, x: Array, means: Array) -> Floats:
    """Means on the host, checked, with a book's exact part added."""
    evaluator = simulator.evaluator()
    for rows in spans(len(x), simulator.backend.tile_payoffs) if evaluator.fused else ():
        means[rows, :1] += evaluator.known(x[rows])
    columns = simulator.backend.to_host(means).T
    finite = np.isfinite(columns)
    if not finite.all():
        first = int(np.argmin(finite.all(axis=0)))
        raise not_finite(simulator.backend.to_host(x[first]), in_controls=finite[0, first])
    return columns
