"""The design, its payoffs and the fitted surface, as the kriging method's stages change them."""

import numpy as np

from gpurisk.problem import without_dates
from gpurisk.proxies.kriging import (
    KrigingModel,
    Observations,
    Parameters,
    fit_parameters,
    noise_of_means,
)
from gpurisk.proxies.kriging.data import Frame
from gpurisk.proxies.kriging.design import covering_rows
from gpurisk.proxies.kriging.misses import Misses
from gpurisk.shortfall.kriging.tail import (
    Pool,
    inclusion_chances,
    systematic_sample,
    tail_view,
    thinned,
)
from gpurisk.simulation import Sample, Simulator
from gpurisk.stats.allocation import allocate, cautious_variances
from gpurisk.text import figure
from gpurisk_backends import Array

# After Stage I, only so many scenarios are looked at until the final prediction.
_POOL = 4_000


class Experiment:
    """`tail` is Kp for the scenarios `x`. Design points are rows of `x`."""

    model: KrigingModel

    def __init__(self, simulator: Simulator, x: Array, tail: float, trend: str, draws: int) -> None:
        without_dates(x)
        self.simulator, self.x, self.tail = simulator, x, tail
        self._trend, self._draws = trend, draws
        self._table = simulator.backend.to_host(x)
        self.frame = Frame.of(self._table)
        self._rng = np.random.default_rng([simulator.seed, simulator.new_stream()])
        self._parameters: Parameters | None = None
        self._forecasts: list[Misses] = []

    def cover(self, points: int, size: int) -> None:
        """Stage I: a first surface, from a design that covers all the scenarios (§3.4.2)."""
        simulator, k = self.simulator, len(self.x)
        boundary, inside = covering_rows(self._table, self.frame, points, self._rng)
        self._rows = np.concatenate([boundary, inside])
        self._first_points = len(self._rows)
        self._sample = Sample(simulator, simulator.take(self.x, self._rows)).add(size)
        self._fit(restarts=2)
        everything = Pool(np.arange(k), np.ones(k))
        self._pool = thinned(simulator, self.model, self.x, everything, self.tail, _POOL, self._rng)
        self._look()
        self._record("space filling", boundary_points=len(boundary), sample_size=size)

    def add_tail_points(self, most: int, size: int, spread_out: bool) -> int:
        """Stage II: simulate the scenarios likeliest to be in the tail (§3.4.3). Gives how many.

        Where the tail has more scenarios than can be simulated, the likeliest all lie at its far
        end. `spread_out` then draws them in proportion to their probability instead.
        """
        view, n = self._view, len(self._rows)
        places = np.flatnonzero(view.shares > 0)
        points = self._table[np.concatenate([self._rows, view.rows[places]])]
        distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
        places = places[distinct[distinct >= n] - n]
        if not most or not len(places):
            return 0
        if spread_out:
            chances = inclusion_chances(view.shares[places], most)
            places = places[systematic_sample(chances, self._rng)]
        rows = view.rows[places[np.argsort(-view.shares[places], kind="stable")[:most]]]
        self._rows = np.concatenate([self._rows, rows])
        new, earlier = self.simulator.take(self.x, rows), self.model
        self._sample.add(size, self._sample.append(new))
        self._fit(restarts=0)
        self._forecasts.append(Misses.forecast(earlier, new, self.model.data))
        if n == self._first_points:
            self._look()
        self._record("tail points", added=len(rows), sample_size=size)
        return len(rows)

    def allocate(self, payoffs: int, last: bool) -> None:
        """Stage III: more payoffs where they most lower the shortfall's variance (eq. 3.4)."""
        simulator, sample, view = self.simulator, self._sample, self._view
        points, shares = simulator.take(self.x, view.rows), simulator.backend.to_device(view.shares)
        influence = self.model.influence(points, shares)[:, 0]
        merits = abs(influence) * np.sqrt(cautious_variances(sample.variance))
        extra = allocate(int(sample.count.sum()) + payoffs, merits, sample.count) - sample.count
        sample.add(extra)
        self._fit(restarts=2 if last else 0)
        self._look()
        self._record(
            "allocation",
            points_sampled=int(np.count_nonzero(extra)),
            largest_sample_size=int(sample.count.max()),
        )

    def squared_error(self) -> float:
        """The posterior mean square of the estimate's error, raised if the model flatters itself.

        The estimate takes the tail of the posterior mean, which is smoother than the loss. What
        that is expected to leave out counts as error too.
        """
        simulator, errors = self.simulator, self._view.errors
        left_out, forecast = Misses.left_out(self.model), Misses.joined(self._forecasts)
        understated, square = float(errors.mean()), float(np.mean(errors**2))
        square *= max(1.0, left_out.mean_square_score())
        worst = max(left_out.worst_score(), forecast.worst_score())
        simulator.record("validation", worst_miss=worst, expected_understatement=understated)
        # Jitter alone leaves a little of both.
        if understated > max(errors.std(), 1e-3 * self.model.data.spread[0]):
            simulator.warn(
                "the kriging surface is too uncertain to rank the tail, and is expected to "
                f"understate the risk by about {figure(understated, 2)}; raise the budget or "
                "first_points, or use another method"
            )
        if left_out.beyond_chance() or forecast.beyond_chance():
            # The posterior cannot be trusted, so the whole tail may be off as those points were.
            square += (forecast if len(forecast.errors) else left_out).mean_square_error()
            simulator.warn(
                f"the kriging surface missed a design point by {worst:.1f} standard errors, so the "
                "loss may have kinks or jumps; the standard error is raised by the size of the "
                "misses, but check the result with another method"
            )
        return square

    def _fit(self, restarts: int) -> None:
        backend, memory, sample = self.simulator.backend, self.simulator.memory_limit, self._sample
        noise = noise_of_means(sample.variance[:, None], sample.count)
        data = Observations(self._table[self._rows], sample.mean[:, None], noise, self._trend)
        self._parameters = fit_parameters(
            backend,
            data,
            memory=memory,
            restarts=restarts,
            start=self._parameters,
            penalised=True,
            tolerance=1e-2,
        )
        self.model = KrigingModel(backend, data, self._parameters, memory)

    def _look(self) -> None:
        self._view = tail_view(
            self.simulator, self.model, self.x, self._pool, self.tail, self._draws, self._rng
        )

    def _record(self, stage: str, **figures: int) -> None:
        jitter = float(self.model.jitter[0])
        self.simulator.record(stage, design_points=len(self._rows), **figures, jitter=jitter)
