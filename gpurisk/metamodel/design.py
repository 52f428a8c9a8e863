"""A metamodel's design points: the first ones, and those added beside points that fail."""

import numpy as np

from gpurisk.errors import InputError
from gpurisk.kriging import design
from gpurisk.kriging.data import Floats, Frame, Integers
from gpurisk.metamodel.settings import CrossValidation
from gpurisk.problem import fixed_size
from gpurisk.simulation import Simulator

# 2^d corners are affordable up to here, and no farther out than eight standard deviations.
_CORNER_DIMENSIONS = 6
_DRAWN_SCENARIOS = 10_000


class Design:
    """Scenarios `x` on the host, of which `interior` marks those that are not on the boundary.

    Points are placed among the outer normals where those are few and each moves the scenario in
    its own way. Otherwise they are rows of the table, or of a large sample: with many normals to
    a scenario, as for a path, every corner is a scenario that never happens. Either way the
    payoff meets only scenarios that the problem itself can produce.
    """

    def __init__(self, simulator: Simulator, settings: CrossValidation) -> None:
        self._simulator, self._most = simulator, settings.max_points
        problem, rng = simulator.problem, np.random.default_rng(simulator.seed)
        table = simulator.backend.to_host(simulator.scenarios(_DRAWN_SCENARIOS))
        if table.ndim != 2:
            raise InputError(
                f"scenarios have shape {table.shape}, but a metamodel needs (k, d); "
                "paths of shape (k, dates, d) are for breach_probability"
            )
        frame = Frame.of(table)
        if frame.rank == 0:
            source = "sampled scenarios" if fixed_size(problem) is None else "table's rows"
            raise InputError(
                f"the {source} are all the same, so there is no surface to fit; "
                "give scenarios that cover the range in which prices are wanted"
            )
        inside = settings.interior_points or min(max(10, 5 * frame.rank), 100, self._most // 2)
        self._table: Floats | None = None
        if problem.outer_dim and problem.outer_dim <= min(_CORNER_DIMENSIONS, frame.rank):
            self.kind = "corners and Sobol"
            outer, inner = design.corners_and_sobol(
                problem.outer_dim, inside, settings.coverage, rng
            )
            self._places = np.concatenate([outer, inner])
            self.x, boundary = self._transformed(self._places), len(outer)
        else:
            self.kind = "boundary and hypercube"
            edge, rest = design.covering_rows(table, frame, 2 * inside, rng)
            rows = np.concatenate([edge, rest])
            self._table, self._table_places = table, frame.whitened(table)
            self._places, self.x, boundary = self._table_places[rows], table[rows], len(edge)
        if len(self.x) > self._most:
            raise InputError(
                f"the first design has {len(self.x):,} points, but max_points is {self._most:,}; "
                "raise max_points, or lower interior_points"
            )
        # A small table may be all boundary, and then that is all there is to test.
        self.interior = np.arange(len(self.x)) >= boundary % len(self.x)

    def add_beside(self, rows: Integers, most: int) -> Floats:
        """Add a point beside each of these, while there is room, and give the new scenarios."""
        before = self._places
        places = before
        for row in rows[: max(0, min(most, self._most - len(before)))]:
            places = np.vstack([places, _emptiest_midpoint(places, row)])
        new = places[len(before) :]
        if not len(new):
            return self.x[:0]
        if self._table is None:
            x = self._transformed(new)
        else:
            chosen = design.nearest_unused(self._table_places, before, new)
            new, x = self._table_places[chosen], self._table[chosen]
        self._places, self.x = np.concatenate([before, new]), np.concatenate([self.x, x])
        self.interior = np.concatenate([self.interior, np.ones(len(x), bool)])
        return x

    def _transformed(self, normals: Floats) -> Floats:
        simulator = self._simulator
        # A copy, because the function may write to its argument.
        x = simulator.transform(
            simulator.backend.to_device(normals.astype(simulator.problem.dtype))
        )
        return np.array(simulator.backend.to_host(simulator.checked_finite(x)))


def _emptiest_midpoint(places: Floats, row: int) -> Floats:
    """Of the midpoints between a point and its near neighbours, the farthest from any point.

    The nearest neighbour alone would breed clusters, whose members predict each other and so pass
    whatever the surface does between them.
    """
    distances = design.squared_distances(places[[row]], places)[0]
    near = np.argsort(distances, kind="stable")[1 : 2 * places.shape[1] + 3]
    midpoints = (places[near] + places[row]) / 2
    return np.asarray(midpoints[design.squared_distances(midpoints, places).min(axis=1).argmax()])
