"""The second pilot: a surface through the losses, refitted where the tail begins."""

from dataclasses import dataclass, replace

import numpy as np

from gpurisk.problem import book_details
from gpurisk.shortfall.auto.observation import Observation, observe
from gpurisk.shortfall.auto.sampling import Sampling
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator, quasi
from gpurisk.simulation.blocks import Integers
from gpurisk.stats import beliefs
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.surface import Surface, fit_surface
from gpurisk.stats.tail import Floats, lowest, outer_variance

# Of the budget, for each fit.
_SHARES = (0.07, 0.07, 0.1, 0.2)
_MOST_POINTS = 2048
_BOOTSTRAPS = 12
# As a multiple of the median in the tail.
_USUAL_LEVERAGE = 2


@dataclass(frozen=True)
class Smoothing:
    surface: Surface
    # The variance of the surface's error, at some of its values in rising order.
    levels: Floats
    variances: Floats
    # Near the tail: the noise variance of one payoff, scaled from the blocks that were used, and
    # whether most of the surface's error is, beyond doubt, something that it cannot fit.
    noise: float
    count: int
    misfits: bool
    # The variance of a pattern that could be there unseen, and how many points showed any noise.
    hidden: float
    varied: int
    # Whether two payoffs in every scenario are worth their cost, to find any that are far worse
    # than the surface says.
    checkable: bool = True

    def beliefs(self, simulator: Simulator, pool: Pool) -> Beliefs:
        mean, leverage = self.surface.predict(simulator.backend, pool.x)
        # The surface is less sure of a scenario unlike those that it was fitted to.
        usual = _USUAL_LEVERAGE * float(np.median(leverage[pool.tail(mean)[0]]))
        unusual = np.clip(leverage / usual, 1, 1e4) if usual else 1
        return Beliefs(mean, np.interp(mean, self.levels, self.variances) * unusual)


def smooth(
    simulator: Simulator, sampling: Sampling, pool: Pool, budget: int
) -> tuple[Smoothing, Beliefs]:
    """Fit, and refit for as long as that is the best use of the budget."""
    rng, scale = quasi.new_rng(simulator), 1 if pool.replicate is None else budget / 8 / len(pool)
    size = min(len(pool), _MOST_POINTS, quasi.power_of_two(_SHARES[0] * budget / 2))
    rows = rng.permutation(len(pool))[:size] if pool.replicate is None else np.arange(size)
    first_rows = rows
    # Groups leave fewer distinct draws to average, so they are no larger than what they gain.
    gain = sampling.gain_from_sharing
    sharing = 1 if gain < 4 else 8 if gain < 16 else 16
    rounds: list[tuple[Floats, Observation, Floats]] = []
    believed, before = Beliefs(*np.zeros((2, len(pool)))), np.inf
    for share in _SHARES:
        seen = observe(simulator, sampling.scheme, pool.x, rows, int(share * budget), sharing)
        x = simulator.backend.to_host(simulator.take(pool.x, rows))
        rounds.append((x, seen, believed.mean[rows] if rounds else np.full(size, seen.raw.mean())))
        smoothing = _fitted(rounds, rng)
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
        rows, before = _near_the_tail(believed, tail, size, rng), regret
    first = rounds[0][1]
    noise = beliefs.mean_and_noise(first.losses(believed.mean[first_rows]))[1].mean() * first.count
    depth = float(weights @ believed.mean[tail] - believed.mean.mean()) + 3 * variance**0.5
    # A book's kernels are slow on short blocks, and its losses have no isolated spikes.
    cheap = book_details(simulator.problem).fused is None
    checkable = cheap and bool(noise * len(first.raw) / 2 <= 2 * depth**2)
    return replace(smoothing, checkable=checkable), believed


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
    fit = fit_surface(
        np.concatenate([x for x, *_ in rounds]), np.concatenate(means), precision, rng
    )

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
    order, round_of = np.argsort(-fit.fitted), np.repeat(np.arange(len(rounds)), sizes)
    moves = fit.respond(np.array(changes))[:, order]
    own, squares, round_of = own[order], squares[order], round_of[order]
    # Only a move against other points of the same loss can change the ranking.
    wobble, shuffle = (moves**2).mean(axis=0), (np.gradient(moves, axis=1) ** 2).mean(axis=0) * 2

    # The surface's error is that from noise, times a factor for what it cannot fit.
    parts, (noise, from_noise) = beliefs.bands(own, most=4), np.empty((2, len(order)))
    for band in parts:
        counts = np.maximum(np.bincount(round_of[band]), 1)
        noise[band] = (np.bincount(round_of[band], own[band]) / counts)[round_of[band]]
        from_noise[band] = np.median(wobble[band])
    overall = beliefs.calibrated(from_noise, squares, own, noise, beliefs.at_least_one())
    everywhere = beliefs.evidence(squares - from_noise, noise)
    levels, variances, prior = [], [], beliefs.near_one(0.5)
    for band in reversed(parts):
        total = beliefs.calibrated(overall[band], squares[band], own[band], noise[band], prior)[0]
        here = beliefs.evidence((squares - from_noise)[band], noise[band])
        evident = max(here, everywhere) > beliefs.EVIDENT
        # Noise alone can suggest a misfit, so one that is not evident counts for less.
        unfitted = max(0.0, total - from_noise[band.start]) * (1 if evident else 0.5)
        variances.append(unfitted + max(np.median(shuffle[band]), 0.1 * from_noise[band.start]))
        levels.append(np.median(fit.fitted[order[band]]))

    last, worst = rounds[-1][1], lowest(-left_out[-1], max(1, sizes[-1] // 4))
    noise_of_one = float(errors[-1][:, worst].var(axis=0, ddof=1).mean()) * last.count
    # Where the surface finds less pattern than the noise could hide, allow for a hidden one.
    hidden = float(np.median(noise)) / len(noise) ** 0.5
    hidden *= hidden / (hidden + float(np.var(fit.fitted)) or 1)
    misfits = evident and bool(unfitted > 0.75 * total)
    return Smoothing(
        fit.surface,
        np.array(levels),
        np.array(variances),
        noise_of_one,
        last.count,
        misfits,
        hidden,
        sum(seen.varied for _, seen, _ in rounds),
    )
