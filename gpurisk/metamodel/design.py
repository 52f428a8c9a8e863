"""A metamodel's design points: the first ones, and those added beside points that fail."""

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.errors import InputError
from gpurisk.metamodel.settings import CrossValidation
from gpurisk.problem import fixed_size, without_dates
from gpurisk.proxies.kriging import design
from gpurisk.proxies.kriging.data import Frame
from gpurisk.simulation import Simulator

# 2^d corners are affordable up to here, and no farther out than eight standard deviations.
_CORNER_DIMENSIONS = 6
_DRAWN_SCENARIOS = 10_000
_NEIGHBOURS = 4
_PROBES = 256


class Design:
    """Scenarios `x` on the host, of which `interior` marks those that are not on the boundary.

    Points are placed among the outer normals where those are few and each moves the scenario in
    its own way. Otherwise they are rows of the table, or of a large sample: with many normals to
    a scenario, as for a path, every corner is a scenario that never happens. Either way the
    payoff meets only scenarios that the problem itself can produce. `probes` are ordinary
    scenarios, at which to look for gaps.
    """

    def __init__(self, simulator: Simulator, settings: CrossValidation) -> None:
        self._simulator, self._most = simulator, settings.max_points
        problem, rng = simulator.problem, np.random.default_rng(simulator.seed)
        table = simulator.backend.to_host(without_dates(simulator.scenarios(_DRAWN_SCENARIOS)))
        frame = Frame.of(table)
        if frame.rank == 0:
            source = "sampled scenarios" if fixed_size(problem) is None else "table's rows"
            raise InputError(
                f"the {source} are all the same, so there is no surface to fit; "
                "give scenarios that cover the range in which prices are wanted"
            )
        inside = settings.interior_points or min(max(10, 5 * frame.rank), 100, self._most // 2)
        self._stretch = frame.stretch
        self._table: Floats | None = None
        if problem.outer_dim and problem.outer_dim <= min(_CORNER_DIMENSIONS, frame.rank):
            self.kind = "corners and Sobol"
            outer, inner = design.corners_and_sobol(
                problem.outer_dim, inside, settings.coverage, rng
            )
            self._normals = np.concatenate([outer, inner])
            self.x, boundary = self._transformed(self._normals), len(outer)
            _, self._probe_normals = design.corners_and_sobol(
                problem.outer_dim, _PROBES, settings.coverage, rng
            )
            self.probes = self._transformed(self._probe_normals)
        else:
            self.kind = "boundary and hypercube"
            edge, rest = design.covering_rows(table, frame, 2 * inside, rng)
            rows = np.concatenate([edge, rest])
            self.x, boundary = table[rows], len(edge)
            # Later points come from rows spread through the table, if it is a long one.
            self._table = table[:: -(-len(table) // _DRAWN_SCENARIOS)]
            self.probes = table[rng.choice(len(table), min(len(table), _PROBES), replace=False)]
        if len(self.x) > self._most:
            raise InputError(
                f"the first design has {len(self.x):,} points, but max_points is {self._most:,}; "
                "raise max_points, or lower interior_points"
            )
        # A small table may be all boundary, and then that is all there is to test.
        self.interior = np.arange(len(self.x)) >= boundary % len(self.x)
        # Later points gather where the fit is hard, so only these show what is typical.
        self.usual = np.flatnonzero(self.interior)

    def add_beside(self, rows: Integers, thetas: Floats, most: int) -> Floats:
        """Add a point beside each of these, while there is room, and give the new scenarios.

        Distance is measured by each row's theta, that of the output which failed there, so that
        "beside" is in the columns that the output depends on.
        """
        n, x, pairs = len(self.x), self.x, []
        room = max(0, min(most, self._most - n))
        for row, scale in zip(rows[:room], np.sqrt(thetas), strict=False):
            other = _best_neighbour(x * scale, row, n)
            new = (x[[row]] + x[[other]]) / 2
            if self._table is not None:
                new = self._table[
                    design.nearest_unused(self._table * scale, x * scale, new * scale)
                ]
            x = np.concatenate([x, new])
            pairs.append((row, other))
        new = x[n:]
        if self._table is None and pairs:
            normals = self._normals[np.array(pairs)].mean(axis=1)
            new, self._normals = self._transformed(normals), np.vstack([self._normals, normals])
        return self._added(new)

    def unvisited(self) -> Flags:
        """Which probes are not design points."""
        return np.asarray(design.squared_distances(self.probes, self.x).min(axis=1) > 0)

    def add_probes(self, rows: Integers, most: int) -> Floats:
        """Add a third of these probes, well apart, while there is room."""
        count, stretch = min(most, self._most - len(self.x), len(rows) // 3 + 1), self._stretch
        rows = rows[design.farthest_first(self.probes[rows] * stretch, self.x * stretch, count)]
        if self._table is None:
            self._normals = np.vstack([self._normals, self._probe_normals[rows]])
        return self._added(self.probes[rows])

    def _added(self, new: Floats) -> Floats:
        self.x = np.concatenate([self.x, new])
        self.interior = np.concatenate([self.interior, np.ones(len(new), bool)])
        return new

    def _transformed(self, normals: Floats) -> Floats:
        simulator = self._simulator
        x = simulator.transform(
            simulator.backend.to_device(normals.astype(simulator.problem.dtype))
        )
        return np.array(simulator.backend.to_host(simulator.checked_finite(x)))


def _best_neighbour(points: Floats, row: int, choices: int) -> int:
    """Of a point's near neighbours among the first `choices`, the one with the emptiest midpoint.

    The nearest neighbour alone would breed clusters, whose members predict each other and so pass
    whatever the surface does between them.
    """
    distances = design.squared_distances(points[[row]], points[:choices])[0]
    near = np.argsort(distances, kind="stable")[1 : 1 + _NEIGHBOURS]
    midpoints = (points[near] + points[row]) / 2
    return int(near[design.squared_distances(midpoints, points).min(axis=1).argmax()])
