"""The scenarios that a run works on: a table's distinct rows, or independent Sobol samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.errors import InputError
from gpurisk.problem import fixed_size, without_dates
from gpurisk.shortfall.tilt import OUTERMOST_CELLS, Cells, Tilt
from gpurisk.simulation import Simulator
from gpurisk.simulation.blocks import joined
from gpurisk.simulation.simulator import MAX_SCENARIOS
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.tail import lowest, tail_size, tail_weights
from gpurisk_backends import Array

# Independent randomisations. More would steady the error bar, but each would be less even.
REPLICATES = 16


@dataclass(frozen=True)
class Pool:
    """`x` holds the distinct rows of `scenarios`. Both are on the device."""

    scenarios: Array
    x: Array
    level: float
    # For each scenario, its row of `x`, if any repeat.
    row_of: Integers | None
    # For each row, the number of equally likely scenarios that it stands for.
    mass: Floats
    # For sampled scenarios, the independent sample that each belongs to.
    replicate: Integers | None
    # For tilted scenarios, the cell of each.
    cells: Cells | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def tilted(self) -> bool:
        return self.cells is not None

    @property
    def tail_size(self) -> float:
        return tail_size(len(self.scenarios), self.level)

    def outermost(self, rows: Integers) -> Flags:
        """Whether they lie where the tilt no longer follows the tail."""
        if self.cells is None:
            return np.zeros(rows.shape, bool)
        return np.isin(self.cells[rows], OUTERMOST_CELLS)

    def for_all(self, values: Floats) -> Floats:
        """A value for each scenario, from one for each row."""
        return values if self.row_of is None else values[self.row_of]

    def by_replicate(self, rows: Integers, terms: Floats) -> Floats:
        """Each sample of scenarios' estimate of the sum of some rows' terms."""
        if self.replicate is None:
            return np.full(REPLICATES, terms.sum())
        return REPLICATES * np.bincount(self.replicate[rows], terms, REPLICATES).astype(np.float64)

    def tail(self, losses: Floats) -> tuple[Integers, Floats]:
        """The rows of the tail, worst first, and their weights."""
        most = min(len(self), int(np.ceil(self.tail_size)))
        rows = np.argsort(-losses) if self.tilted else lowest(-losses, most)
        before = np.cumsum(self.mass[rows]) - self.mass[rows]
        weights = np.minimum(self.mass[rows], self.tail_size - before) / self.tail_size
        return rows[weights > 0], weights[weights > 0]


def _every_row(simulator: Simulator, level: float) -> Pool:
    """A fixed table as it is."""
    x = without_dates(simulator.scenarios())
    tail_weights(len(x), level)
    return Pool(x, x, level, None, np.ones(len(x)), None)


def fixed_pool(simulator: Simulator, level: float) -> Pool:
    """Equal rows have equal losses, so each is simulated once."""
    pool, table = _every_row(simulator, level), simulator.problem.scenarios
    assert not callable(table)
    if len(np.unique(table[:, 0])) == len(table):
        return pool
    whole_rows = table.view(np.dtype((np.void, table[0].nbytes)))[:, 0]
    _, first, row_of, mass = np.unique(
        whole_rows, return_index=True, return_inverse=True, return_counts=True
    )
    return replace(pool, x=simulator.take(pool.x, first), row_of=row_of, mass=mass.astype(float))


def sampled_pool(
    simulator: Simulator,
    level: float,
    count: int,
    sobol: bool,
    tilt: Tilt | None = None,
    replicates: int = REPLICATES,
) -> Pool:
    """`count` scenarios. With no `tilt`, independent ones are those that every method gets."""
    tilted = tilt is not None and tilt.chances is not None
    if not tilted:
        tail_weights(count, level)
    if count > MAX_SCENARIOS:
        raise InputError(f"{count:,} scenarios are past the limit of {MAX_SCENARIOS:,}")
    sizes = np.diff(np.arange(replicates + 1) * count // replicates)
    replicate = np.repeat(np.arange(replicates), sizes)
    if sobol or tilt:
        x, cells = _sampled(simulator, sizes, sobol, tilt or Tilt())
        if tilt and tilted:
            return Pool(x, x, level, None, tilt.mass(cells), replicate, cells)
    else:
        x = without_dates(simulator.scenarios(count))
    return Pool(x, x, level, None, np.ones(count), replicate)


def scenario_pool(simulator: Simulator, level: float, count: int, sobol: bool) -> Pool:
    """Every row of a fixed table, or else `count` equally likely scenarios."""
    if fixed_size(simulator.problem) is None:
        return sampled_pool(simulator, level, count, sobol)
    return _every_row(simulator, level)


def pilot_pool(simulator: Simulator, level: float, count: int, sobol: bool) -> tuple[Pool, Floats]:
    """Scenarios from one sequence, so that any leading part is even too; and their normals."""
    xp, dimensions = simulator.backend.xp, simulator.problem.outer_dim or 0
    z = joined(xp, list(quasi.outer_normals(simulator, dimensions, sobol, [count])))
    normals = simulator.backend.to_host(z).astype(np.float64)
    x = simulator.checked_finite(without_dates(simulator.transform(z)).astype(np.float64))
    return Pool(x, x, level, None, np.ones(count), np.zeros(count, np.int64)), normals


def _sampled(simulator: Simulator, sizes: Integers, sobol: bool, tilt: Tilt) -> tuple[Array, Cells]:
    backend, cells = simulator.backend, np.empty(sizes.sum(), np.uint8)

    def scenarios(start: int, z: Array) -> Array:
        z, cells[start : start + len(z)] = tilt.applied(backend, z)
        return without_dates(simulator.transform(z))

    def fill(task: tuple[int, Array]) -> None:
        table[task[0] : task[0] + len(task[1])] = scenarios(*task)

    def placed(done: int) -> Iterator[tuple[int, Array]]:
        for z in chunks:
            yield done, z
            done += len(z)

    dimensions = tilt.dimensions(simulator.problem.outer_dim or 0)
    chunks = quasi.outer_normals(simulator, dimensions, sobol, sizes.tolist())
    first = scenarios(0, next(chunks))
    table = backend.xp.empty((len(cells), first.shape[1]))
    table[: len(first)] = first
    each = backend.map if simulator.samples_in_kernel else map
    list(each(fill, placed(len(first))))
    return simulator.checked_finite(table), cells
