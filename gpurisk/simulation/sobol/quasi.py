"""Mean losses on randomised Sobol draws, with antithetic pairs and control variates.

A *batch* is some scenarios on one freshly scrambled sequence. They take consecutive blocks of it,
so each scenario's draws are evenly spread, and so are all of them together. Every draw is standard
normal, and batches are independent: their scatter measures the error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats, Integers
from gpurisk.simulation.blocks import joined, spans
from gpurisk.simulation.evaluator import Evaluator, not_finite
from gpurisk.simulation.simulator import Simulator
from gpurisk.simulation.sobol.generators import BITS, MAX_COORDINATES, generators
from gpurisk.simulation.tasks import BlockTask
from gpurisk_backends import Array, Draws
from gpurisk_backends.compiler.program import LANES
from gpurisk_backends.kernels import payoffs
from gpurisk_backends.kernels.draws import Plan

MAX_BATCH = 2**BITS
# For each draw: itself and two products, in single precision.
_BYTES_TO_ROTATE = 12


class Bridges(NamedTuple):
    """Plane rotations, in order, that turn paths' sums and differences into their steps."""

    firsts: Integers = np.empty(0, np.int64)  # the first dimension of each one's path
    planes: Integers = np.empty((0, 2), np.int64)
    angles: Floats = np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class Order:
    """Where Sobol's coordinates go. Whatever none of them drives is drawn independently."""

    # The dimension that takes each coordinate, before the bridges.
    driven: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    bridges: Bridges = field(default_factory=Bridges)
    # In place of both: orthonormal float32 directions, (dimensions, coordinates).
    basis: NDArray[np.float32] | None = None


@dataclass(frozen=True)
class Scheme:
    """How draws are made."""

    order: Order = field(default_factory=Order)
    antithetic: bool = False
    # The coefficient of each control variate.
    controls: Floats | None = None


@dataclass(frozen=True)
class Batch:
    """`count` payoffs in each of `rows`, with each run of `sharing` rows on common draws.

    Both numbers are powers of two.
    """

    rows: Integers
    count: int
    sharing: int = 1


class _Task(NamedTuple):
    blocks: BlockTask
    basis: Array


def power_of_two(limit: float) -> int:
    """The largest that is at most `limit`, and 1 if there is none."""
    return 1 << (max(1, int(limit)).bit_length() - 1)


def in_given_order(dimensions: int) -> Scheme:
    return Scheme(Order(np.arange(min(dimensions, MAX_COORDINATES))))


def new_rng(simulator: Simulator) -> np.random.Generator:
    """For shuffles and scrambles, which are made on the host."""
    return np.random.default_rng([simulator.seed, simulator.new_stream()])


def two_digits(limit: float) -> int:
    """The largest number up to `limit` that is a power of two, or the sum of two in a row."""
    whole = power_of_two(limit)
    return whole + whole // 2 * (1.5 * whole <= limit)


def mean_losses(
    simulator: Simulator, scheme: Scheme, x: Array, batches: Sequence[Batch], known: bool = True
) -> Floats:
    """The mean loss in each row of each batch, one after the other.

    `known` adds the part of a book that needs no simulation.
    """
    columns = mean_columns(simulator, scheme, x, batches, controls=scheme.controls is not None)
    losses = -columns[0] if scheme.controls is None else scheme.controls @ columns[1:] - columns[0]
    if known:
        rows = np.concatenate([batch.rows for batch in batches])
        losses += known_losses(simulator, x, rows)
    return np.asarray(losses)


def known_losses(simulator: Simulator, x: Array, rows: Integers) -> Floats:
    """The exact loss on the part of a book that needs no simulation."""
    if not (known := simulator.problem.details.known):
        return np.zeros(len(rows))
    used, places = np.unique(rows, return_inverse=True)
    gains = known.values(simulator.backend, simulator.take(x, used))
    return np.asarray(-checked_means(simulator, x, used, gains)[places, 0])


def mean_columns(
    simulator: Simulator,
    scheme: Scheme,
    x: Array,
    batches: Sequence[Batch],
    *,
    controls: bool = False,
    outputs: bool = False,
) -> Floats:
    """The mean simulated gain and each control's mean, or each output's, for the batches' rows."""
    backend, evaluator = simulator.backend, simulator.evaluator(controls, outputs)
    total = sum(len(batch.rows) * batch.count for batch in batches)
    simulator.spend(total)
    points = max(-(-len(batch.rows) // batch.sharing) * batch.count for batch in batches)
    draws, basis = _sequences(
        simulator, scheme.order, evaluator.work.dimensions, len(batches), points
    )
    # A GPU needs many blocks more than it needs long ones.
    at_once = total if basis is None else min(total, _rotated_at_once(evaluator))
    longest = min(evaluator.block, LANES * power_of_two(at_once / backend.busy_lanes))
    sizes = np.array([min(batch.count, longest) for batch in batches])
    found: list[Any] = [None] * len(batches)
    evaluator.prepare("moments")
    for size in np.unique(sizes).tolist():
        chosen = np.flatnonzero(sizes == size).tolist()
        tables = [_blocks(batches[at], at, size) for at in chosen]
        own = draws._replace(antithetic=scheme.antithetic and size > 1)
        means = _block_means(simulator, evaluator, x, own, basis, np.concatenate(tables, axis=1))
        for at, part in zip(
            chosen, np.split(means, np.cumsum([t.shape[1] for t in tables])), strict=False
        ):
            count, pieces = len(batches[at].rows), batches[at].count // size
            found[at] = _mean_of_pieces(part[: count * pieces].reshape(count, pieces, -1))
    rows = np.concatenate([batch.rows for batch in batches])
    return checked_means(simulator, x, rows, np.concatenate(found)).T


def gains_at(simulator: Simulator, x: Array, normals: NDArray[np.float32]) -> Floats:
    """The simulated part of the gain in each scenario, on host draws (inner_dim, len(x), n)."""
    simulator.spend(normals[0].size)
    evaluator = simulator.evaluator()
    most = evaluator.tile_payoffs(simulator.tile_memory) // normals.shape[2]
    parts = [evaluator.on(x[rows], normals[:, rows])[0] for rows in spans(len(x), most)]
    simulator.progress.advance(normals[0].size)
    return np.concatenate(parts)


def outer_normals(
    simulator: Simulator, dimensions: int, sobol: bool, sizes: Sequence[int]
) -> Iterator[Array]:
    """Chunks (k, dimensions) of normals: `sizes[r]` from each of some independent sequences."""
    backend, problem, longest = simulator.backend, simulator.problem, max(sizes)
    order = in_given_order(dimensions * sobol).order
    draws = _sequences(simulator, order, dimensions, len(sizes), longest)[0]
    # The cap has no say in these chunks: a matrix product may round differently by shape.
    chunk = max(LANES, power_of_two(backend.launch_draws // (8 * dimensions)))
    for some in spans(len(sizes), chunk // max(longest, LANES)):
        for span in spans(max(sizes[some]), chunk):
            count, runs = max(LANES, span.stop - span.start), np.arange(some.start, some.stop)
            scenarios, starts = backend.to_device(np.stack([runs, 0 * runs + span.start]))
            own = draws._replace(scenarios=scenarios, starts=starts)
            z = payoffs.normals(backend, own, count, dimensions, problem.dtype)
            wanted = span.start + np.arange(count) < np.array(sizes[some])[:, None]
            z = z.reshape(len(z), -1)
            yield (
                z if wanted.all() else z.take(backend.to_device(np.flatnonzero(wanted)), axis=1)
            ).T


def _sequences(
    simulator: Simulator, order: Order, dimensions: int, count: int, points: int
) -> tuple[Draws, Array]:
    """Freshly scrambled ones, and any basis, on the device."""
    upload, rng = simulator.backend.to_device, new_rng(simulator)
    draws = Draws(simulator.seed, simulator.new_stream(), None, None)
    # A basis's coordinates are drawn as further dimensions.
    extra = 0 if order.basis is None else order.basis.shape[1]
    driven = dimensions + np.arange(extra) if extra else order.driven
    if not len(driven):
        return draws, None
    if (order, dimensions) not in simulator.uploaded:
        places, bridges = np.arange(dimensions + extra + 1), order.bridges
        rotations = np.argsort(bridges.firsts, kind="stable")
        before = [
            np.sort(driven).searchsorted(places),
            bridges.firsts[rotations].searchsorted(places),
        ]
        plan = Plan(
            upload(np.stack(before, axis=1), np.int32),
            upload(np.sort(driven), np.int32),
            upload(bridges.planes[rotations], np.int32),
            upload(bridges.angles[rotations], np.float32),
        )
        simulator.uploaded[order, dimensions] = plan, upload(order.basis) if extra else None
    plan, basis = simulator.uploaded[order, dimensions]
    made = generators(rng, count, len(driven), max(points, LANES))
    padded = np.zeros((*made.shape[:2], len(driven) + LANES), np.uint32)
    padded[..., : len(driven)] = made[..., np.argsort(driven)]
    return draws._replace(plan=plan, generators=upload(padded)), basis


def _blocks(batch: Batch, sequence: int, size: int) -> Integers:
    """For `Simulator.block_task`. The last is repeated so that no task is of two sequences."""
    pieces, together = batch.count // size, max(1, LANES // size)
    count = len(batch.rows) * pieces
    place, piece = np.divmod(
        np.minimum(np.arange(-(-count // together) * together), count - 1), pieces
    )
    table = np.empty((4, len(place)), np.int64)
    table[0], table[1], table[3] = batch.rows[place], sequence, size
    table[2] = place // batch.sharing * batch.count + piece * size
    return table


def _block_means(
    simulator: Simulator,
    evaluator: Evaluator,
    x: Array,
    draws: Draws,
    basis: Array,
    table: Integers,
) -> Floats:
    backend, size = simulator.backend, int(table[3, 0])

    def simulate() -> Floats:
        memory = simulator.tile_memory
        most = (
            evaluator.launch_payoffs()
            if evaluator.in_one_kernel
            else evaluator.tile_payoffs(memory)
        )
        if basis is not None:
            room = memory // (_BYTES_TO_ROTATE * evaluator.work.dimensions)
            most = min(most, max(LANES, min(room, _rotated_at_once(evaluator))))
        cuts, parts = spans(table.shape[1], power_of_two(most / size)), []
        tasks = (_Task(simulator.block_task(x, draws, table[:, span]), basis) for span in cuts)
        for span, means in zip(
            cuts, simulator.run_with(evaluator, _task_means, tasks), strict=True
        ):
            parts.append(means)
            simulator.progress.advance((span.stop - span.start) * size)
        return backend.to_host(joined(backend.xp, parts))

    with np.errstate(invalid="ignore"):
        return simulator.retrying(simulate)


def _rotated_at_once(evaluator: Evaluator) -> int:
    """Payoffs for one launch, where their draws are stored on the way."""
    backend = evaluator.backend
    return max(backend.busy_lanes, backend.launch_draws // (4 * evaluator.work.dimensions))


def _task_means(evaluator: Evaluator, task: _Task) -> Array:
    blocks, basis = task
    if basis is not None:
        # Products of one shape, whatever the tile, so that they round alike.
        dimensions, total = len(basis), sum(basis.shape)
        given = payoffs.made_ahead(evaluator.backend, blocks.draws, blocks.longest, total)
        z = given[:, :dimensions]
        z += basis @ (given[:, dimensions:total] - basis.T @ z)
        blocks = blocks._replace(draws=blocks.draws._replace(given=given))
    return evaluator.block_moments(*blocks)[0]


def _mean_of_pieces(means: Floats) -> Floats:
    """Measured from the first, which keeps a constant exact."""
    if means.shape[1] == 1:
        return means[:, 0]
    with np.errstate(invalid="ignore"):
        return np.asarray(means[:, 0] + (means - means[:, :1]).mean(axis=1))


def checked_means(simulator: Simulator, x: Array, rows: Integers, means: Floats) -> Floats:
    """(len(rows), columns), if all are finite."""
    simulator.check_scale(means)
    finite = np.isfinite(means)
    if not finite.all():
        first = int(np.argmin(finite.all(axis=1)))
        raise not_finite(simulator.backend.to_host(x[int(rows[first])]), finite[first, 0])
    return means
