"""The second pilot: a surface through the losses, refitted where the tail begins."""

from dataclasses import replace

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.proxies.splines import fit_surface
from gpurisk.shortfall.auto.assessment import Round, Smoothing, assessed_fit
from gpurisk.shortfall.auto.observation import observe
from gpurisk.shortfall.auto.sampling import Sampling
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.stats import beliefs
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.tail import lowest, outer_variance

# Of the budget, for each fit.
_SHARES = (0.07, 0.07, 0.1, 0.2)
_MOST_POINTS, _MOST_REPEATS = 2048, 32


def smooth(
    simulator: Simulator, sampling: Sampling, pool: Pool, budget: int
) -> tuple[Smoothing, Beliefs]:
    """Fit, and refit for as long as that is the best use of the budget."""
    rng, scale = quasi.new_rng(simulator), 1 if pool.replicate is None else budget / 8 / len(pool)
    size = min(len(pool), _MOST_POINTS, quasi.power_of_two(_SHARES[0] * budget / 2))
    rows = rng.permutation(len(pool))[:size] if pool.replicate is None else np.arange(size)
    repeats = _repeats(simulator, pool)
    first_rows = rows = _repeated(rows, repeats)
    # Groups leave fewer distinct draws to average, so they are no larger than what they gain.
    gain = sampling.gain_from_sharing
    sharing = 1 if gain < 4 else 8 if gain < 16 else 16
    rounds: list[Round] = []
    believed, before = Beliefs(*np.zeros((2, len(pool)))), np.inf
    for share in _SHARES:
        seen = observe(simulator, sampling.scheme, pool.x, rows, int(share * budget), sharing)
        x = simulator.backend.to_host(simulator.take(pool.x, rows))
        expected = believed.mean[rows] if rounds else np.full(len(rows), seen.raw.mean())
        rounds.append(Round(x, seen, expected))
        smoothing = assessed_fit(rounds, rng)
        believed = smoothing.beliefs(simulator, pool)
        tail, weights = pool.tail(believed.mean)
        regret = beliefs.regret(believed, pool.mass, tail, weights, pool.tail_size)
        simulator.record("smoothing", scenarios=len(rows), sample_size=seen.count, regret=regret)

        others = sampling.valuation_variance(budget / 2)
        if pool.replicate is not None:  # about the least outer error that the budget allows
            others += (
                outer_variance(believed.mean[tail], weights, len(pool), pool.level) / 64 / scale
            )
        variance = float(believed.variance[tail[-1]])
        doubtful = scale * (abs(believed.mean - believed.mean[tail[-1]]) < 3 * variance**0.5).sum()
        # The share of the budget that screening would need to halve the variance of those in doubt.
        to_screen = smoothing.noise * max(64, doubtful) / (variance * budget) if variance else 0
        if not smoothing.misfits:
            hopeful = len(rounds) == 1 or to_screen > share
        elif len(rounds) == 1:  # a fit near the tail may succeed where one of the whole has not
            hopeful = bool(np.var(believed.mean) > variance)
        else:
            hopeful = to_screen > 1 and regret < 0.5 * before
        # One fit with much noise in it may have put the tail in the wrong place.
        placed = len(rounds) > 1 or variance < 0.01 * np.var(believed.mean)
        if not hopeful or (placed and regret**2 <= 0.1 * others):
            break
        rows, before = _repeated(_near_the_tail(believed, tail, size, rng), repeats), regret
    first = rounds[0].seen
    noise = beliefs.mean_and_noise(first.losses(believed.mean[first_rows]))[1]
    if pool.replicate is None and noise.any():
        smoothing = replace(
            smoothing, noisiness=_noisiness(simulator, pool, rounds[0].x, noise, rng)
        )
    depth = float(weights @ believed.mean[tail] - believed.mean.mean()) + 3 * variance**0.5
    # A book's kernels are slow on short blocks, and its losses have no isolated spikes.
    cheap = simulator.problem.details.simulated is None
    checkable = cheap and bool(noise.mean() * first.count * len(first.raw) / 2 <= 2 * depth**2)
    return replace(smoothing, checkable=checkable), believed


def _noisiness(
    simulator: Simulator, pool: Pool, x: Floats, noise: Floats, rng: np.random.Generator
) -> Floats:
    """Each row's noise up to a factor, from a surface through the logs of that seen at `x`."""
    logs = np.log(noise / noise.mean() + 0.001)
    surface = fit_surface(x, logs, np.ones(len(logs)), rng).surface
    fitted = surface.predict(simulator.backend, pool.x)[0]
    return np.exp(np.clip(fitted, logs.min(), logs.max()))


def _repeats(simulator: Simulator, pool: Pool) -> Integers:
    """How often to observe each row. Outliers say most about a surface's ends."""
    x = pool.x - pool.x.mean(axis=0)
    x *= x
    squares = x.mean(axis=0)
    distance = simulator.backend.to_host(x @ (1 / (squares + (squares == 0))))
    return np.asarray(np.clip(distance / (2 * distance.mean() or 1), 1, _MOST_REPEATS), np.int64)


def _repeated(rows: Integers, repeats: Integers) -> Integers:
    return np.repeat(rows, repeats[rows])


def _near_the_tail(
    believed: Beliefs, tail: Integers, most: int, rng: np.random.Generator
) -> Integers:
    """Up to `most` rows from the tail, as many again outside it, and all that are in doubt."""
    hopes = believed.mean + 2.5 * np.sqrt(believed.variance)
    count = max(int((hopes >= believed.mean[tail[-1]]).sum()), 2 * len(tail), most // 4)
    return rng.permutation(lowest(-hopes, min(count, len(hopes))))[:most]
