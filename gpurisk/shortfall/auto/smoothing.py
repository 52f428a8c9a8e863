"""The second pilot: a surface through the losses, refitted where the tail begins."""

from dataclasses import dataclass

import numpy as np

from gpurisk.shortfall.auto.observation import Observation, observe
from gpurisk.shortfall.auto.sampling import Sampling
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator, quasi
from gpurisk.simulation.blocks import Integers
from gpurisk.stats import beliefs
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.surface import Surface, fit_surface
from gpurisk.stats.tail import Floats, lowest
from gpurisk_backends import Array

_SHARE = 0.07
_MOST_FITS = 4
_MOST_POINTS = 2048
_BOOTSTRAPS = 12


@dataclass(frozen=True)
class Smoothing:
    surface: Surface
    # The variance of the surface's error, at some of its values in rising order.
    levels: Floats
    variances: Floats
    # Near the tail: the noise variance of one payoff, scaled from the blocks that were used, and
    # the share of the surface's error that more payoffs would not remove.
    noise: float
    count: int
    misfit: float

    def beliefs(self, simulator: Simulator, x: Array) -> Beliefs:
        mean = self.surface.predict(simulator.backend, x)
        return Beliefs(mean, np.interp(mean, self.levels, self.variances))


def smooth(
    simulator: Simulator, sampling: Sampling, pool: Pool, budget: int, negligible: float
) -> tuple[Smoothing, Beliefs]:
    """Fit and refit while that pays. A regret below `negligible` is not worth reducing."""
    share, rng = int(_SHARE * budget), quasi.new_rng(simulator)
    size = min(len(pool), _MOST_POINTS, quasi.power_of_two(share / 2))
    rows = rng.permutation(len(pool))[:size] if pool.replicate is None else np.arange(size)
    # Groups leave fewer distinct draws to average, so they are no larger than what they gain.
    gain = sampling.gain_from_sharing
    sharing = 1 if gain < 4 else 8 if gain < 16 else 16
    rounds: list[tuple[Floats, Observation, Floats]] = []
    believed, before = Beliefs(np.zeros(len(pool)), np.zeros(len(pool))), np.inf
    for fits in range(1, _MOST_FITS + 1):
        seen = observe(simulator, sampling.scheme, pool.x, rows, share, sharing)
        x = simulator.backend.to_host(simulator.take(pool.x, rows))
        rounds.append((x, seen, believed.mean[rows]))
        smoothing = _fitted(rounds, rng)
        believed = smoothing.beliefs(simulator, pool.x)
        tail, weights = pool.tail(believed.mean)
        regret = beliefs.regret(believed, pool.mass, tail, weights, pool.tail_size)
        simulator.record("smoothing", scenarios=len(rows), sample_size=seen.count, regret=regret)
        explains = np.var(believed.mean) > smoothing.variances[-1]
        hopeful = (fits == 1 and explains) or (smoothing.misfit < 0.75 and regret < 0.8 * before)
        if regret <= negligible or not hopeful:
            break
        rows, before = _near_the_tail(believed, tail, size, rng), regret
    return smoothing, believed


def _near_the_tail(
    believed: Beliefs, tail: Integers, most: int, rng: np.random.Generator
) -> Integers:
    """Up to `most` rows from the tail, as many again outside it, and all that are in doubt."""
    hopes = believed.mean + 2.5 * np.sqrt(believed.variance)
    count = max(int((hopes >= believed.mean[tail[-1]]).sum()), 2 * len(tail), most // 4)
    return rng.permutation(lowest(-hopes, min(count, len(hopes))))[:most]


def _fitted(
    rounds: list[tuple[Floats, Observation, Floats]], rng: np.random.Generator
) -> Smoothing:
    """One surface through every round, each weighted by how well its points agree with one."""
    means = [seen.losses(expected).mean(axis=0) for _, seen, expected in rounds]
    scatter = np.array(
        [np.var(y - expected) for y, (*_, expected) in zip(means, rounds, strict=True)]
    )
    sizes = [len(y) for y in means]
    precision = np.repeat(1 / (scatter / (scatter.max() or 1) + 1e-3), sizes)
    fit = fit_surface(np.concatenate([x for x, *_ in rounds]), np.concatenate(means), precision)

    left_out = np.split(fit.left_out, np.cumsum(sizes)[:-1])
    errors = [seen.losses(g) - g for g, (_, seen, _) in zip(left_out, rounds, strict=True)]
    mean_errors, own = np.concatenate([beliefs.mean_and_noise(each) for each in errors], axis=1)
    squares = mean_errors**2 - own
    # A wild bootstrap, group by group, shows how far noise moves the fit.
    changes = [
        np.concatenate(
            [
                (e * seen.flips(rng)).mean(axis=0)
                for e, (_, seen, _) in zip(errors, rounds, strict=True)
            ]
        )
        for _ in range(_BOOTSTRAPS)
    ]
    wobble = (fit.respond(np.array(changes)) ** 2).mean(axis=0)
    round_of = np.repeat(np.arange(len(rounds)), sizes)
    levels, variances, from_noise = [], [], []
    for band in beliefs.bands(fit.left_out, most=4):
        counts = np.maximum(np.bincount(round_of[band]), 1)
        noise = (np.bincount(round_of[band], own[band]) / counts)[round_of[band]]
        from_noise.append(float(np.median(wobble[band])))
        expected = np.full(len(band), from_noise[-1])
        variances.append(max(from_noise[-1], beliefs.calibrated(expected, squares[band], noise)[0]))
        levels.append(float(np.median(fit.left_out[band])))

    last, worst = rounds[-1][1], lowest(-left_out[-1], max(1, sizes[-1] // 4))
    noise_of_one = float(errors[-1][:, worst].var(axis=0, ddof=1).mean()) * last.count
    misfit = 1 - sum(from_noise[:2]) / sum(variances[:2]) if sum(variances[:2]) else 0.0
    return Smoothing(
        fit.surface,
        np.array(levels[::-1]),
        np.array(variances[::-1]),
        noise_of_one,
        last.count,
        misfit,
    )
