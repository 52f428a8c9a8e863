"""A surface through rounds of observations, and how far it can be trusted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.proxies.splines import Fit, Surface, fit_surface
from gpurisk.shortfall.auto.observation import Observation
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator
from gpurisk.stats import beliefs
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.tail import lowest

_BOOTSTRAPS = 12
# Noise under this share of the mean variance does not count: a rare jump is what matters there.
_FAINT = 0.01


class Round(NamedTuple):
    """Host scenarios, what was seen in them, and the losses that were expected beforehand."""

    x: Floats
    seen: Observation
    expected: Floats


@dataclass(frozen=True)
class Smoothing:
    surface: Surface
    # At some values of the surface, in rising order: the variance of the errors that can change
    # the ranking, and the usual leverage, for which that variance holds.
    levels: Floats
    variances: Floats
    leverages: Floats
    # Whether, near the tail, most of that error is clearly something that it cannot fit.
    misfits: bool
    # The noise variance of one payoff near the tail, as scaled from blocks of `count`.
    noise: float
    count: int
    # The variance of a pattern that could be there unseen.
    hidden: float
    # How many of the observed points showed real noise.
    varied: int
    points: int
    # The variance of one payoff near the tail, with nothing taken out for common draws.
    raw_noise: float
    # Whether two payoffs in every scenario are worth their cost, to find any that are far worse
    # than the surface says.
    checkable: bool = True
    # For a table: each row's noise variance, up to a factor.
    noisiness: Floats | None = None

    def beliefs(self, simulator: Simulator, pool: Pool) -> Beliefs:
        mean, leverage = self.surface.predict(simulator.backend, pool.x)
        # The surface is less sure of a scenario unlike those that it was fitted to.
        unusual = np.clip(leverage / np.interp(mean, self.levels, self.leverages), 1, 1e4)
        if self.noisiness is not None:  # and of one whose neighbours were noisy
            unusual *= np.maximum(self.noisiness / self.noisiness.mean(), 1)
        return Beliefs(mean, np.interp(mean, self.levels, self.variances) * unusual, self.noisiness)


def assessed_fit(rounds: list[Round], rng: np.random.Generator) -> Smoothing:
    """One surface through every round, each weighted by how close it came to what was expected."""
    means = [each.seen.losses(each.expected).mean(axis=0) for each in rounds]
    scatter = np.array([np.var(y - each.expected) for y, each in zip(means, rounds, strict=True)])
    round_of = np.repeat(np.arange(len(rounds)), [len(y) for y in means])
    precision = 1 / (scatter / (scatter.max() or 1) + 1e-3)[round_of]
    x = np.concatenate([each.x for each in rounds])
    fit = fit_surface(x, np.concatenate(means), precision, rng)

    left_out = [fit.left_out[round_of == each] for each in range(len(rounds))]
    errors = [each.seen.losses(g) - g for g, each in zip(left_out, rounds, strict=True)]
    order = np.argsort(-fit.fitted)
    mean_errors, own = np.concatenate([beliefs.mean_and_noise(e) for e in errors], axis=1)[:, order]
    squares, round_of = mean_errors**2 - own, round_of[order]
    wobble, shuffle = _moves(fit, rounds, errors, order, rng)

    # The surface's error is that from noise, times a factor for what it cannot fit.
    parts, (noise, from_noise) = beliefs.bands(own, most=4), np.empty((2, len(order)))
    for band in parts:
        counts = np.maximum(np.bincount(round_of[band]), 1)
        noise[band] = (np.bincount(round_of[band], own[band]) / counts)[round_of[band]]
        from_noise[band] = np.median(wobble[band])
    overall = beliefs.calibrated(from_noise, squares, own, noise, beliefs.at_least_one())
    everywhere, table = beliefs.evidence(squares - from_noise, noise), []
    for band in reversed(parts):
        measured = squares[band], own[band], noise[band]
        total = beliefs.calibrated(overall[band], *measured, beliefs.near_one(0.5))[0]
        here = beliefs.evidence((squares - from_noise)[band], noise[band])
        evident = max(here, everywhere) > beliefs.EVIDENT
        # Noise alone can suggest a misfit, so one that is not evident counts for less.
        unfitted = max(0.0, total - from_noise[band.start]) * (1 if evident else 0.5)
        variance = unfitted + max(np.median(shuffle[band]), 0.1 * from_noise[band.start])
        level, leverage = (np.median(each[order[band]]) for each in (fit.fitted, fit.leverage))
        table.append((level, variance, leverage))

    last, worst = rounds[-1].seen, lowest(-left_out[-1], max(1, len(left_out[-1]) // 4))
    # Where the surface finds less pattern than the noise could hide, allow for a hidden one.
    hidden = float(np.median(noise)) / len(noise) ** 0.5
    scatters = np.concatenate([each.seen.noise for each in rounds])
    levels, variances, leverages = np.array(table).T
    return Smoothing(
        fit.surface,
        levels,
        variances,
        leverages,
        misfits=evident and bool(unfitted > 0.75 * total),
        noise=float(errors[-1][:, worst].var(axis=0, ddof=1).mean()) * last.count,
        count=last.count,
        hidden=hidden * (hidden / (hidden + float(np.var(fit.fitted)) or 1)),
        points=len(x),
        raw_noise=float(last.noise.mean()),
        varied=int((scatters > _FAINT * scatters.mean()).sum()),
    )


def _moves(
    fit: Fit,
    rounds: list[Round],
    errors: list[Floats],
    order: Integers,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The variance that noise gives the fit at each point, by a wild bootstrap of the groups.

    Then the part that is a move against other points of the same loss, which alone can change
    the ranking. A scenario may be in every round, so those are taken that many places away.
    """
    changes = [
        [(e * each.seen.flips(rng)).mean(axis=0) for _ in range(_BOOTSTRAPS)]
        for e, each in zip(errors, rounds, strict=True)
    ]
    moves = fit.respond(np.concatenate(changes, axis=1))[:, order]
    against = moves - np.roll(moves, len(rounds), axis=1)
    return (moves**2).mean(axis=0), (against**2).mean(axis=0) / 2
