"""What is believed of each scenario's loss, and what a tail chosen on those beliefs misses.

A belief is a normal mean and variance. Observations come in independent replicates, so products
across replicates measure how wrong the beliefs were, free of noise, before they are updated.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.special import ndtr

from gpurisk.arrays import Floats, Integers

# Standard errors that put a finding beyond doubt.
EVIDENT = 4
_TINY = 1e-300
# The fewest scenarios that share an estimate of noise or of error.
_SMALLEST_BAND = 192
# They must also hold this many that bear on the noise, as a payoff may rarely pay.
_FEWEST_VARYING = 10
# The weight of a band's noise against a scenario's own, in degrees of freedom.
_POOLED_FREEDOM = 4
# A squared error this many times its expected size means that the belief was simply wrong.
_SURPRISE = 12
# The share of a band's believed variance that may be a trend, and not each scenario's own.
_TREND_SHARE = 0.3
# The most by which one round's evidence may lower a variance, where noise is modelled.
_MOST_SHRINKAGE = 16.0
# The logarithms of the factors by which believed variances may be off.
_LOG_FACTORS = np.linspace(-10, 10, 201)
# Beyond this many deviations from the boundary, a scenario adds nothing to the regret.
_REACH = 6


@dataclass
class Beliefs:
    mean: Floats
    variance: Floats
    # Each scenario's noise variance up to a factor, where that has been modelled.
    noisiness: Floats | None = None
    # For each round but the first, the `evidence` that the beliefs had errors to correct.
    scores: list[float] = field(default_factory=list)

    @property
    def confirmed(self) -> bool:
        """Whether errors were seen, and not just allowed for. If not, the losses may be tied."""
        latest = self.scores[len(self.scores) // 3 :]
        return sum(latest) > EVIDENT * math.sqrt(len(latest))

    def learn(self, rows: Integers, observed: Floats, unseen: float, first: bool) -> float:
        """Take in (replicates, len(rows)) unbiased observations, and give their mean noise.

        `unseen` is the least noise to assume where too few observations vary to measure it. The
        `first` round is of unlike scenarios, whose believed variances have not been tested.
        """
        order = np.argsort(-self.mean[rows])
        rows, observed = rows[order], observed.take(order, axis=1)
        mean, variance = self.mean[rows], self.variance[rows]
        losses, own = mean_and_noise(observed)
        parts, (pooled, by_chance) = bands(own), np.empty((2, len(rows)))
        scale = np.ones(len(rows)) if self.noisiness is None else self.noisiness[rows]
        for band in parts:
            level = float((own / scale)[band].mean()) + unseen * _is_sparse(own[band]) / scale[band]
            pooled[band] = level * scale[band]
            by_chance[band] = _by_chance(observed[:, band] / np.sqrt(scale[band])) * scale[band]
            mean[band] += _trend(
                mean[band], losses[band] - mean[band], variance[band], pooled[band]
            )
        squares = (losses - mean) ** 2 - own
        before = variance.copy()
        for band in parts if first or len(parts) == 1 else [slice(None), *parts]:
            measured = squares[band], own[band], pooled[band]
            variance[band] = calibrated(variance[band], *measured, near_one(0.4 if first else 0.15))
        if self.noisiness is not None:
            # Quiet scenarios cannot vouch for noisy ones. Later variances come from measured noise,
            # and if luck shrank them, they would freeze the errors that they hide.
            tested = np.minimum(1, np.median(scale) / scale) * (not self.scores)
            variance = np.maximum(variance, before * _MOST_SHRINKAGE**-tested)
        if not first:
            self.scores.append(evidence(squares, pooled))
        freedom = len(observed) - 1
        noise = (freedom * own + _POOLED_FREEDOM * pooled) / (freedom + _POOLED_FREEDOM)
        self.mean[rows], self.variance[rows] = mean, variance
        self.update(rows, losses, noise)

        # A far outlier may be a wrong belief or wild noise. Allow for both, and look again.
        surprising = _SURPRISE * (variance + noise)
        odd = np.flatnonzero(squares > np.maximum(surprising, by_chance))
        chance = squares[odd] / (squares[odd] + 4 * surprising[odd])
        jump = losses[odd] - self.mean[rows[odd]]
        self.mean[rows[odd]] += chance * jump
        self.variance[rows[odd]] += chance * ((1 - chance) * jump**2 + noise[odd])
        return float(pooled.mean())

    def update(self, rows: Integers, losses: Floats, noise: Floats) -> None:
        """Bayes's rule. An observation with no noise replaces the belief."""
        kept = noise / (self.variance[rows] + noise + _TINY)
        self.mean[rows] = losses + kept * (self.mean[rows] - losses)
        self.variance[rows] *= kept


def bands(noise: Floats, most: int = 256) -> list[slice]:
    """Bands that double in size, among scenarios in order from the worst loss down."""
    size, edges = max(_SMALLEST_BAND, len(noise) // most), [0]
    while edges[-1] + 2 * size <= len(noise):
        if _is_sparse(noise[edges[-1] : edges[-1] + size]):
            size *= 2
        else:
            edges.append(edges[-1] + size)
            size = edges[-1]
    return list(map(slice, edges, [*edges[1:], len(noise)]))


def _is_sparse(noise: Floats) -> bool:
    shares = noise / (noise.sum() or 1)
    return not shares.any() or bool(shares @ shares * min(_FEWEST_VARYING, len(noise) / 4) > 1)


def mean_and_noise(replicates: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and the variance of that mean, both exact for a constant."""
    count, offsets = len(replicates), replicates[1:] - replicates[0]
    shift = offsets.sum(axis=0) / count
    squares = np.einsum("ij,ij->j", offsets, offsets) / count - shift**2
    return replicates[0] + shift, np.maximum(squares, 0) / (count - 1)


def _by_chance(observed: Floats) -> float:
    """A squared error that needs both halves of the replicates to be wilder than is likely."""
    half, count = len(observed) // 2, math.ceil(0.14 * math.sqrt(observed.shape[1]))
    apart = abs(observed[:half].mean(axis=0) - observed[half:].mean(axis=0))
    return 1.1 * float(np.partition(apart, -count)[-count]) ** 2


@cache
def near_one(doubt: float) -> Floats:
    """A prior on the factor, with a mean of about 1, that strong evidence can overturn."""
    core = np.exp(-((_LOG_FACTORS / doubt + doubt / 2) ** 2) / 2)
    rest = np.exp(-1.3 * np.maximum(_LOG_FACTORS, 0))
    return np.asarray(
        np.log(core / core.sum() + 0.02 * rest / rest.sum() * (1 + 4 * (_LOG_FACTORS > 0)))
    )


def at_least_one() -> Floats:
    """A prior on the factor: as likely to be 1 as to be larger by any order of magnitude."""
    above, one = _LOG_FACTORS > 0.05, abs(_LOG_FACTORS) < 0.05
    return np.asarray(np.log(one + above / above.sum() + _TINY))


def evidence(squares: Floats, noise: Floats) -> float:
    """By how many standard errors estimates of squared errors are above zero."""
    scaled = squares / (noise + (abs(squares).mean() or 1))
    return float(scaled.mean() / (scaled.std() or 1) * math.sqrt(len(scaled)))


def calibrated(
    variance: Floats, squares: Floats, own: Floats, noise: Floats, log_prior: Floats
) -> Floats:
    """`variance` times its posterior mean factor, given unbiased estimates of squared errors.

    `own` and `noise` are each estimate's noise variance, as it alone shows it and as pooled.
    """
    unit = float(variance.mean())
    if unit <= 1e-12 * float(abs(squares).mean()) or unit < _TINY:
        return np.full(len(variance), max(0.0, float(squares.mean())))
    expected, squares, noise = variance / unit, squares / unit, noise / unit
    weights = expected / (expected + noise + 0.1) ** 2
    weights /= weights @ expected
    found, factors = float(weights @ squares), np.exp(_LOG_FACTORS)
    # Under each factor, the estimate scatters at least as much as normal errors would make it.
    signal, static = weights * expected, weights * noise
    normal = 2 * (
        factors**2 * (signal @ signal) + 2 * factors * (signal @ static) + static @ static
    )
    # More scatter may be seen, but a factor can claim only what it and the noise could cause.
    seen = float(((weights * (squares - found * expected)) ** 2).sum())
    spread = np.clip(seen, normal, 10 * normal + 2 * float(((weights * own / unit) ** 2).sum()))
    log_posterior = log_prior - (found - factors) ** 2 / (2 * spread) - np.log(spread) / 2
    posterior = np.exp(log_posterior - log_posterior.max())
    return variance * float(posterior @ factors / posterior.sum())


def _trend(means: Floats, errors: Floats, variance: Floats, noise: Floats) -> Floats:
    """The errors' line in the means, where it is measured well or is far beyond chance."""
    trend, unit = np.zeros(len(means)), float(np.mean(variance + noise))
    if len(means) < 8 or unit < _TINY:
        return trend
    weights = 1 / ((variance + noise) / unit + 0.1)
    weights /= weights.sum()
    prior = _TREND_SHARE * float(weights @ variance)
    for term in (np.ones(len(means)), means - weights @ means):
        if not term.any():
            continue
        term /= math.sqrt(weights @ term**2) + _TINY
        size = float(weights @ (term * errors))
        doubt = float(((weights * term * (errors - trend - size * term)) ** 2).sum())
        doubt = max(doubt, float(noise @ (weights * term) ** 2))
        # A trend taken from weak evidence would only shuffle a band against its neighbours.
        trust = max(0, 1 - doubt / max(prior, size**2 / _SURPRISE, _TINY))
        trend += trust * size * term
    return trend


def overshoot(distance: Floats, deviation: Floats) -> Floats:
    """E(deviation * Z - distance)+ for a standard normal Z, and distances of at least 0."""
    d = distance / np.maximum(deviation, distance / 30 + _TINY)
    return np.asarray(deviation * (np.exp(-d * d / 2) / math.sqrt(2 * math.pi) - d * ndtr(-d)))


def regret(beliefs: Beliefs, mass: Floats, tail: Integers, weights: Floats, size: float) -> float:
    """By how much the true shortfall is expected to exceed the mean loss of the chosen `tail`.

    For any v, shortfall is at most v + E(loss - v)+ / p. This is the least such bound over fixed
    v, or with v the loss of the boundary scenario, which is sharper if that stands for many.
    """
    edge, deviation = int(tail[-1]), np.sqrt(beliefs.variance)
    gaps = beliefs.mean - beliefs.mean[edge]
    near = np.flatnonzero(abs(gaps) < _REACH * (deviation + deviation[edge]))
    if not len(near):
        return 0.0
    held = np.zeros(len(mass))
    held[tail] = weights
    gaps, deviation, held = gaps[near], deviation[near], held[near]
    spare = np.maximum(np.minimum(mass[near] / size, 1) - held, 0)

    def bound(v: float, spread: Floats) -> float:
        crossing = overshoot(abs(gaps - v), spread)
        wrong_side = held @ np.maximum(v - gaps, 0) + spare @ np.maximum(gaps - v, 0)
        return float((held + spare) @ crossing + wrong_side)

    relative = np.hypot(deviation, math.sqrt(beliefs.variance[edge])) * (near != edge)
    best, v, typical = bound(0, relative), 0.0, float(deviation.mean())
    safe = np.maximum(deviation, 1e-3 * typical)
    for _ in range(4):  # Newton's steps to where as much is expected to enter as to leave
        d = np.clip((gaps - v) / safe, -30, 30)
        density = float((held + spare) @ (np.exp(-d * d / 2) / safe)) / math.sqrt(2 * math.pi)
        step = float((held + spare) @ ndtr(d) - held.sum()) / max(density, 1e-9 / typical)
        v += float(np.clip(step, -typical, typical))
        if abs(step) < 0.1 * typical:
            break
    return min(best, bound(v, deviation))
