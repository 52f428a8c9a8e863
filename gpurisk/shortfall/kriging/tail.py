"""What a kriging posterior says about the tail, for any number of scenarios.

Joint draws at K scenarios would need a K x K matrix. They are made at a few hundred instead, each
weighted by the number it stands for, and chosen the more surely the likelier it is in the tail.
"""

from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.proxies.kriging import KrigingModel
from gpurisk.simulation import Simulator
from gpurisk_backends import Array

_JOINT_POINTS = 400
# Scenarios that the model rules out keep this share of the tail's priority, in case it is wrong.
_DOUBT = 0.1


@dataclass(frozen=True)
class Pool:
    """Rows of the scenarios, and how many scenarios each stands for."""

    rows: Integers
    counts: Floats


@dataclass(frozen=True)
class TailView:
    """`shares` are the rows' expected weights in the shortfall, the paper's q / Kp.

    `errors` are draws of the true shortfall less that of the posterior mean.
    """

    rows: Integers
    shares: Floats
    errors: Floats


def thinned(
    simulator: Simulator,
    model: KrigingModel,
    x: Array,
    pool: Pool,
    tail: float,
    size: int,
    rng: np.random.Generator,
) -> Pool:
    """About `size` of the pool, whose tail holds `tail` scenarios, in order of their means."""
    if len(pool.rows) <= size:
        return pool
    points, to_host = simulator.take(x, pool.rows), simulator.backend.to_host
    mean, variance = to_host(model.mean(points))[:, 0], to_host(model.variance(points))[:, 0]
    order = np.argsort(mean, kind="stable")
    mean, variance, counts = mean[order], variance[order], pool.counts[order]
    edge = min(int(np.searchsorted(np.cumsum(counts), tail)), len(mean) - 1)
    gaps = np.maximum(mean - mean[edge], 0) ** 2
    spread = 2 * (variance + variance[edge])
    exponent = np.divide(gaps, spread, out=np.where(gaps > 0, np.inf, 0), where=spread > 0)
    floor = _DOUBT * tail / counts.sum()
    chances = inclusion_chances(counts * (np.exp(-exponent) + floor), size)
    kept = systematic_sample(chances, rng)
    return Pool(pool.rows[order][kept], counts[kept] / chances[kept])


def tail_view(
    simulator: Simulator,
    model: KrigingModel,
    x: Array,
    pool: Pool,
    tail: float,
    draws: int,
    rng: np.random.Generator,
) -> TailView:
    """Tail probabilities from joint draws of the posterior (Liu 2010, §3.4.3)."""
    backend = simulator.backend
    pool = thinned(simulator, model, x, pool, tail, _JOINT_POINTS, rng)
    points = simulator.take(x, pool.rows)
    normals = backend.to_device(rng.standard_normal((len(pool.rows), draws)))
    surfaces = [model.mean(points), model.samples(points, normals)[0]]
    gains = backend.to_host(backend.xp.concatenate(surfaces, axis=1).T)
    order = np.argsort(gains, axis=1)
    reached = np.minimum(np.cumsum(pool.counts[order], axis=1) / tail, 1)
    weights = np.empty(gains.shape)
    np.put_along_axis(weights, order, np.diff(reached, axis=1, prepend=0), axis=1)
    weights /= reached[:, -1:]
    shortfalls, shares = -(weights * gains).sum(axis=1), weights[1:].mean(axis=0)
    errors = shortfalls[1:] - shortfalls[0]
    return TailView(pool.rows, shares, errors)


def inclusion_chances(priorities: Floats, size: int) -> Floats:
    """Chances in proportion to positive priorities, but at most 1, that sum to `size`."""
    if len(priorities) <= size:
        return np.ones(len(priorities))
    descending = np.sort(priorities)[::-1]
    rest = np.cumsum(descending[::-1])[::-1][:size]
    # The factor if the first i are certain; the first that leaves the next at most 1 is right.
    factors = (size - np.arange(size)) / rest
    certain = int(np.argmax(factors * descending[:size] <= 1 + 1e-12))
    return np.asarray(np.minimum(factors[certain] * priorities, 1))


def systematic_sample(chances: Floats, rng: np.random.Generator) -> Integers:
    """Indices drawn with these chances, evenly along their order."""
    marks = np.floor(np.cumsum(chances) + rng.random())
    return np.flatnonzero(np.diff(marks, prepend=0) > 0)
