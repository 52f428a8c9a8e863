"""Where a run's sampled scenarios come from: their directions, their tilt, and how many fit."""

from dataclasses import dataclass, field

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.shortfall.auto.guide import POINTS
from gpurisk.shortfall.directions import main_directions
from gpurisk.shortfall.method import Request
from gpurisk.shortfall.pool import REPLICATES, Pool, pilot_pool, sampled_pool
from gpurisk.shortfall.tilt import Tilt
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol.quasi import two_digits
from gpurisk.stats.tail import Distribution, fewest_scenarios

# The share of scenarios that is tilted towards the tail, or up to half in a small pool. The rest
# are what finds a tail that lies elsewhere.
_TILTED = 1 / 8
# A pass is bounded, so that the host's work on it takes about a second.
_MOST_SCENARIOS = 2**21
# Bytes on the host for each scenario, as measured; and a pool too small to be a burden.
_BYTES_BESIDE, _SMALL_POOL = 160, 2**25


@dataclass
class Source:
    simulator: Simulator
    request: Request
    sobol: bool
    may_tilt: bool
    # Whether scenarios far rarer than the tail have been drawn.
    went_far: bool = False
    _tilt: Tilt = field(default_factory=Tilt)
    _wide: tuple[Pool, Floats] | None = None
    _share: float = _TILTED
    _normals: Floats = field(init=False)
    _width: int = field(init=False)

    def pilot(self) -> Pool:
        # Finding two directions takes a few scenarios for each dimension.
        count = POINTS * (1 + (4 * (self.simulator.problem.outer_dim or 0) > POINTS))
        pool, self._normals = pilot_pool(self.simulator, self.request.level, count, self.sobol)
        self._width = pool.x.shape[1]
        return pool

    def turn(self, losses: Floats) -> None:
        """Towards the main directions of these losses in the pilot's scenarios."""
        self._tilt = Tilt(main_directions(self._normals, losses))

    def wide(self) -> Pool | None:
        """Scenarios that reach the tail of any level, unless there is to be no tilt."""
        if not self.may_tilt or self.request.n_scenarios:
            return None
        self.went_far, level = True, self.request.level
        return sampled_pool(self.simulator, level, 2 * POINTS, self.sobol, self._tilt.wide(), 1)

    def aim(self, wide: Pool, losses: Floats, hidden_share: float) -> None:
        """Later pools are tilted by these rough losses: the more, the less that they can hide."""
        self._wide, self._share = (wide, losses), 1 - (1 - _TILTED) * hidden_share

    @property
    def fitting(self) -> int:
        """The most scenarios for which there is memory. Half of the cap is for working arrays."""
        room = max(self.simulator.memory_limit // 2, _SMALL_POOL)
        return room // (8 * self._width + _BYTES_BESIDE)

    @property
    def most(self) -> int:
        return self.request.n_scenarios or self.rounded(_MOST_SCENARIOS)

    def rounded(self, count: float) -> int:
        """About as many scenarios, in a number that suits Sobol and the memory."""
        fewest = 0 if self._wide else fewest_scenarios(self.request.level)
        even = REPLICATES * two_digits(min(count, _MOST_SCENARIOS, self.fitting) / REPLICATES)
        return self.request.n_scenarios or max(even, fewest)

    def pool(self, count: int) -> Pool:
        tilt = self._tilt
        if self._wide:
            wide, losses = self._wide
            assert wide.cells is not None
            share = min(max(2 * POINTS / count, self._share), 1 / 2)
            tilt = tilt.towards(wide.cells, _stakes(wide, losses, self.request.quantile), share)
        return sampled_pool(self.simulator, self.request.level, count, self.sobol, tilt)

    def choice(self, pool: Pool) -> str:
        kind = "Sobol" if self.sobol else "independent"
        aligned = " along the loss's main directions" * (self._tilt.directions is not None)
        if self.request.n_scenarios:
            why = "as asked, and equally likely"
        else:
            why = "weighted, as more are drawn near the tail" if pool.tilted else "equally likely"
            why += "; memory_limit holds no more" * (1.5 * len(pool) > self.fitting)
        return f"{len(pool):,} {kind} scenarios{aligned}: {why}."


def _stakes(wide: Pool, losses: Floats, quantile: bool) -> Floats:
    """The square of what each scenario adds to the figure, allowing that the edge is not sure."""
    spread, size = Distribution(losses, wide.mass), wide.tail_size
    edge, near = spread.quantile(size), losses >= spread.quantile(2 * size)
    if quantile:
        return np.where(losses <= spread.quantile(size / 2), near, near * (1 - wide.level))
    depth = spread.shortfall(size) - edge
    return np.asarray(near * (0.5 + np.maximum(losses - edge, 0) / (depth or 1)) ** 2)
