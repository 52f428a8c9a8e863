"""The guide to where payoffs go: a proxy fitted to the simulated part of the loss."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.proxies import Proxy
from gpurisk.proxies.groups import fit_groups
from gpurisk.proxies.ridge import standardised
from gpurisk.shortfall.auto.looks import Looks
from gpurisk.simulation.sobol import quasi
from gpurisk.stats.tail import Distribution, systematic

# Scenarios in a round of fitting: about ten for each term of a surface. Tables under an eighth of
# that are too small to smooth.
POINTS = 2048
# The later rounds are in so many tails' worth of the worst scenarios.
_TAILS = 3


class _Round(NamedTuple):
    x: Floats
    losses: Floats  # (points, groups), of the simulated part
    precision: Floats


@dataclass
class Guide:
    proxy: Proxy | None = None
    # How far the looks near the tail were from it, noise and all.
    doubt: float = 0.0
    # The variance of one payoff, as the first looks showed it.
    noise: float = 0.0
    _rounds: list[_Round] = field(default_factory=list)

    @property
    def choice(self) -> str:
        groups = self._rounds[0].losses.shape[1]
        fitted = (
            f"A surface for each of {groups:,} groups of positions" if groups > 1 else "A surface"
        )
        return f"{fitted} says where to look first."

    def simulated(self, looks: Looks) -> Floats:
        """The loss that it expects of the simulated part, in every row."""
        if self.proxy is None:
            return np.zeros(len(looks.pool))
        return self.proxy.predict(looks.simulator.backend, looks.pool.x)

    def cover(self, looks: Looks, payoffs: float) -> None:
        """The first fit, to scenarios of all kinds."""
        pool = looks.pool
        count, size = _sizes(looks, payoffs / 2, min(len(pool), POINTS))
        rows = np.arange(size)
        if pool.replicate is None:
            start = quasi.new_rng(looks.simulator).random()
            rows = systematic(_oddness(looks), size, start)
        self._add(looks, rows, count, 2, np.ones(size), None)
        self.noise = looks.sampling.variance
        if looks.jumps:
            self.noise = float(np.mean(looks.jumps[-1] ** 2)) / (2 * count)

    def focus(self, looks: Looks, payoffs: float, simulated: Floats) -> None:
        """Fit again, with more scenarios from near the tail that `simulated` suggests."""
        pool, losses = looks.pool, looks.known + simulated
        order = np.argsort(-losses)
        wanted = np.cumsum(pool.mass[order]).searchsorted(_TAILS * pool.tail_size)
        worst = order[: max(wanted, min(POINTS, len(pool)) // 4)]
        count, size = _sizes(looks, payoffs, min(2 * len(worst), POINTS))
        anywhere = _oddness(looks) if pool.replicate is None else np.ones(len(pool))
        near = (anywhere * np.sqrt(pool.mass))[worst]
        # So far as the fit may be noise, the tail may be anywhere.
        unsure = self.doubt**2 / (POINTS / 40)
        unsure /= unsure + float(np.cov(losses, aweights=pool.mass)) or 1
        shares = anywhere * (unsure / anywhere.sum())
        shares[worst] += near * ((1 - unsure) / near.sum())
        rows = systematic(shares, size, quasi.new_rng(looks.simulator).random())
        # An error far beyond the tail's edge changes no ranking.
        edge = Distribution(losses, pool.mass).quantile(pool.tail_size)
        depth = edge - np.average(losses, weights=pool.mass)
        beyond = np.maximum(losses[rows] - edge, 0) / depth if depth > 0 else np.zeros(size)
        self._add(looks, rows, count, 1, 1 / (1 + beyond**2), simulated[rows])

    def _add(
        self,
        looks: Looks,
        rows: Integers,
        count: int,
        times: int,
        relevance: Floats,
        expected: Floats | None,
    ) -> None:
        simulator, known = looks.simulator, looks.known[rows]
        groups = simulator.problem.details.groups
        if groups and len(groups.inputs) > 1:
            losses = _by_group(looks, rows, count * times)
        else:
            guess = known + (looks.sampling.level if expected is None else expected)
            losses = (looks.compare(rows, count, times, guess).mean(axis=0) - known)[:, None]
        total = losses.sum(axis=1)
        errors = total - (total.mean() if expected is None else expected)
        scatter = float(np.average(errors**2, weights=relevance))
        if self._rounds:  # a round that was nearly exact must still leave the first some say
            scatter = max(scatter, 1e-3 / self._rounds[0].precision[0])
        x = simulator.take(looks.pool.x, rows)
        added = _Round(simulator.backend.to_host(x), losses, relevance / (scatter or 1))
        self._rounds = [*self._rounds[:1], *self._rounds[1:][-2:], added]
        every = map(np.concatenate, zip(*self._rounds, strict=True))
        self.proxy = fit_groups(*every, groups and groups.inputs)  # type: ignore[call-arg, arg-type]
        self.doubt = scatter**0.5
        simulator.record("fit", scenarios=len(rows), sample_size=count * times)


def _sizes(looks: Looks, payoffs: float, most: int) -> tuple[int, int]:
    """Payoffs for each row, and up to `most` rows."""
    count = 2 * quasi.power_of_two(min(payoffs, quasi.MAX_BATCH / 4) / most)
    return count, looks.affordable(min(most, int(payoffs / count)), most)


def _oddness(looks: Looks) -> Floats:
    """A table's outliers say most about a surface's ends, so they get as much as the rest."""
    x = looks.simulator.backend.to_host(looks.pool.x)
    centre, scale = standardised(x)
    distance = (((x - centre) / scale) ** 2).sum(axis=1)
    return np.asarray(np.maximum(distance / (2 * distance.mean() or 1), 1))


def _by_group(looks: Looks, rows: Integers, count: int) -> Floats:
    simulator, problem = looks.simulator, looks.simulator.problem
    assert problem.details.groups
    order = quasi.new_rng(simulator).permutation(len(rows))
    simulator.switch(problem.details.groups.by_group())
    batches = [quasi.Batch(rows[order], count)]
    gains = quasi.mean_columns(
        simulator, looks.sampling.scheme, looks.pool.x, batches, outputs=True
    )
    simulator.switch(problem)
    return -gains.T[np.argsort(order)]
