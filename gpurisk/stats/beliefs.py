"""What is believed of each scenario's loss, and what a tail chosen on those beliefs misses.

A belief is a normal mean and variance. Observations come in independent replicates, so products
across replicates measure how wrong the beliefs were, free of noise, before they are updated.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from gpurisk.stats.tail import Floats

Integers = NDArray[np.int64]

_TINY = 1e-300
# The fewest scenarios that share an estimate of noise or of error.
_SMALLEST_BAND = 192
# The weight of a band's noise against a scenario's own, in degrees of freedom.
_POOLED_FREEDOM = 4
# A squared error this many times its expected size means that the belief was simply wrong.
_SURPRISE = 12
# The share of a band's believed variance that may be a trend, and not each scenario's own.
_TREND_SHARE = 0.3
# Factors by which believed variances may be off, and a heavy-tailed prior on their logarithm.
_LOG_FACTORS = np.linspace(-9, 9, 145)
_LOG_PRIOR = -2.5 * np.log1p((_LOG_FACTORS / 2) ** 2)
# Beyond this many deviations from the boundary, a scenario adds nothing to the regret.
_REACH = 6


@dataclass
class Beliefs:
    mean: Floats
    variance: Floats

    def learn(self, rows: Integers, observed: Floats) -> None:
        """Take in (replicates, len(rows)) unbiased observations."""
        for band in bands(self.mean[rows]):
            some = rows[band]
            mean, variance, seen = self.mean[some], self.variance[some], observed.take(band, 1)
            losses, own = mean_and_noise(seen)
            pooled, freedom = float(own.mean()), len(seen) - 1
            noise = (freedom * own + _POOLED_FREEDOM * pooled) / (freedom + _POOLED_FREEDOM)
            mean += _trend(mean, losses - mean, variance, pooled)
            squares = (losses - mean) ** 2 - own
            variance = calibrated(variance, squares, pooled)
            self.mean[some], self.variance[some] = mean, variance
            self.update(some, losses, noise)

            # A far outlier may be a wrong belief or wild noise. Allow for both, and look again.
            limit = np.maximum(_SURPRISE * (variance + noise), 2 * _by_chance(seen - mean, squares))
            odd = np.flatnonzero(squares > limit)
            chance = squares[odd] / (squares[odd] + 4 * _SURPRISE * (variance[odd] + noise[odd]))
            jump = losses[odd] - self.mean[some[odd]]
            self.mean[some[odd]] += chance * jump
            self.variance[some[odd]] += chance * ((1 - chance) * jump**2 + noise[odd])

    def update(self, rows: Integers, losses: Floats, noise: Floats) -> None:
        """Bayes's rule. An observation with no noise replaces the belief."""
        kept = noise / (self.variance[rows] + noise + _TINY)
        self.mean[rows] = losses + kept * (self.mean[rows] - losses)
        self.variance[rows] *= kept


def bands(means: Floats, most: int = 256) -> list[Integers]:
    """Indices in bands of like means, which double in size from the worst loss down."""
    size, edges = max(_SMALLEST_BAND, len(means) // most), [0]
    while edges[-1] + 2 * size <= len(means):
        edges.append(edges[-1] + size)
        size = edges[-1]
    return np.split(np.argsort(-means), edges[1:])


def mean_and_noise(replicates: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and the variance of that mean, both exact for a constant."""
    count, offsets = len(replicates), replicates[1:] - replicates[0]
    shift = offsets.sum(axis=0) / count
    squares = np.einsum("ij,ij->j", offsets, offsets) / count - shift**2
    return replicates[0] + shift, np.maximum(squares, 0) / (count - 1)


def _by_chance(errors: Floats, squares: Floats) -> float:
    """How large noise alone makes a squared error: seen where it is negative, or mismatched."""
    half = len(errors) // 2
    mismatched = errors[:half].mean(axis=0)[1:] * errors[half:].mean(axis=0)[:-1]
    return max(float(-squares.min()), float(mismatched.max(initial=0)))


def calibrated(variance: Floats, squares: Floats, noise: Floats | float) -> Floats:
    """`variance` times the likeliest factor, given unbiased squared errors that should match it."""
    unit = float(variance.mean())
    if unit <= 1e-12 * float(abs(squares).mean()) or unit < _TINY:
        return np.full(len(variance), max(0.0, float(squares.mean())))
    expected, squares, noise = variance / unit, squares / unit, noise / unit
    weights = expected / (expected + noise + 0.1) ** 2
    weights /= weights @ expected
    found, factors = float(weights @ squares), np.exp(_LOG_FACTORS)
    scatter = float(((weights * (squares - found * expected)) ** 2).sum())
    # Under each factor, the estimate scatters at least as much as normal errors would make it.
    signal, static = weights * expected, weights * noise
    normal = 2 * (
        factors**2 * (signal @ signal) + 2 * factors * (signal @ static) + static @ static
    )
    spread = np.maximum(normal, scatter)
    log_posterior = _LOG_PRIOR - (found - factors) ** 2 / (2 * spread) - np.log(spread) / 2
    posterior = np.exp(log_posterior - log_posterior.max())
    return variance * math.exp(posterior @ _LOG_FACTORS / posterior.sum())


def _trend(means: Floats, errors: Floats, variance: Floats, noise: float) -> Floats:
    """The errors' line in the means, shrunk to the believed variance unless it is far beyond."""
    trend, unit = np.zeros(len(means)), float(variance.mean()) + noise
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
        trust = max(prior / (prior + doubt + _TINY), 1 - _SURPRISE * doubt / (size**2 + _TINY))
        trend += trust * size * term
    return trend


def overshoot(distance: Floats, deviation: Floats) -> Floats:
    """E(deviation * Z - distance)+ for a standard normal Z, and distances of at least 0."""
    d = distance / np.maximum(deviation, distance / 30 + _TINY)
    return deviation * (np.exp(-d * d / 2) / math.sqrt(2 * math.pi) - d * ndtr(-d))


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
