"""The scenarios that a run works on: a table's distinct rows, or independent Sobol samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.errors import InputError
from gpurisk.problem import without_dates
from gpurisk.simulation import Simulator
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
    # For each scenario, its row of `x`, if any repeat; and for each row, its number of scenarios.
    row_of: Integers | None
    mass: Floats
    # For sampled scenarios, the independent sample that each belongs to.
    replicate: Integers | None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def tail_size(self) -> float:
        return tail_size(len(self.scenarios), self.level)

    def for_all(self, values: Floats) -> Floats:
        """A value for each scenario, from one for each row."""
        return values if self.row_of is None else values[self.row_of]

    def tail(self, losses: Floats) -> tuple[Integers, Floats]:
        """The rows of the tail, worst first, and their weights."""
        rows = lowest(-losses, min(len(self), int(np.ceil(self.tail_size))))
        before = np.cumsum(self.mass[rows]) - self.mass[rows]
        weights = np.minimum(self.mass[rows], self.tail_size - before) / self.tail_size
        return rows[weights > 0], weights[weights > 0]


def every_row(simulator: Simulator, level: float) -> Pool:
    """A fixed table as it is."""
    x = without_dates(simulator.scenarios())
    tail_weights(len(x), level)
    return Pool(x, x, level, None, np.ones(len(x)), None)


def fixed_pool(simulator: Simulator, level: float) -> Pool:
    """Equal rows have equal losses, so each is simulated once."""
    pool, table = every_row(simulator, level), simulator.problem.scenarios
    assert not callable(table)
    if len(np.unique(table[:, 0])) == len(table):
        return pool
    whole_rows = table.view(np.dtype((np.void, table[0].nbytes)))[:, 0]
    _, first, row_of, mass = np.unique(
        whole_rows, return_index=True, return_inverse=True, return_counts=True
    )
    return replace(pool, x=simulator.take(pool.x, first), row_of=row_of, mass=mass.astype(float))


def sampled_pool(
    simulator: Simulator, level: float, count: int, sobol: bool, rotation: Floats | None = None
) -> Pool:
    """`count` scenarios. The columns of `rotation` are the directions that Sobol takes in turn."""
    tail_weights(count, level)
    if count > MAX_SCENARIOS:
        raise InputError(f"{count:,} scenarios are past the limit of {MAX_SCENARIOS:,}")
    sizes = np.diff(np.arange(REPLICATES + 1) * count // REPLICATES)
    x = (
        _sobol_scenarios(simulator, sizes, rotation)
        if sobol
        else without_dates(simulator.scenarios(count))
    )
    return Pool(x, x, level, None, np.ones(count), np.repeat(np.arange(REPLICATES), sizes))


def _sobol_scenarios(simulator: Simulator, sizes: Integers, rotation: Floats | None) -> Array:
    backend = simulator.backend
    turn = None if rotation is None else backend.to_device(rotation, simulator.problem.dtype)

    def scenarios(z: Array) -> Array:
        return without_dates(simulator.transform(z if turn is None else (turn @ z.T).T))

    def fill(task: tuple[int, Array]) -> None:
        table[task[0] : task[0] + len(task[1])] = scenarios(task[1])

    def placed(done: int) -> Iterator[tuple[int, Array]]:
        for z in chunks:
            yield done, z
            done += len(z)

    chunks = quasi.outer_normals(simulator, _outer_scheme(simulator, True), sizes.tolist())
    first = scenarios(next(chunks))
    table = backend.xp.empty((int(sizes.sum()), first.shape[1]))
    table[: len(first)] = first
    each = backend.map if simulator.samples_in_kernel else map
    list(each(fill, placed(len(first))))
    return simulator.checked_finite(table)


def pilot_pool(simulator: Simulator, level: float, count: int, sobol: bool) -> tuple[Pool, Array]:
    """Scenarios from one sequence, so that any leading part is even too; and their normals."""
    xp = simulator.backend.xp
    chunks = list(quasi.outer_normals(simulator, _outer_scheme(simulator, sobol), [count]))
    x = xp.concatenate([without_dates(simulator.transform(z)) for z in chunks])
    x = simulator.checked_finite(x)
    return Pool(x, x, level, None, np.ones(count), np.zeros(count, np.int64)), xp.concatenate(
        chunks
    )


def _outer_scheme(simulator: Simulator, sobol: bool) -> quasi.Scheme:
    return quasi.in_given_order((simulator.problem.outer_dim or 0) if sobol else 0)
