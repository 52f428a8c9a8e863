"""Orderings of the inner draws, which give Sobol's best coordinates to what matters most."""

from collections import deque
from functools import lru_cache

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.simulation.simulator import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.simulation.sobol.generators import MAX_COORDINATES
from gpurisk.simulation.sobol.quasi import Bridges, Order, Scheme
from gpurisk_backends import Array

_MOST_DIRECTIONS = 32
_BRIDGE_POINTS_IN_ALL = 256
_FEWEST_GRADIENTS, _MOST_GRADIENTS = 8, 256
_MOST_DIFFERENCES, _MOST_PILOT_DRAWS = 512, 2**23
# A step this long sees a jump in the payoff as well as a slope.
_STEP = 1.0


def usual_order(simulator: Simulator) -> Scheme:
    """Brownian bridges for a book's paths; otherwise the order in which the draws are given."""
    paths, dimensions = simulator.problem.details.paths, simulator.problem.inner_dim
    return bridged(dimensions, paths) if paths else quasi.in_given_order(dimensions)


def as_one_path(dimensions: int) -> Scheme:
    return bridged(dimensions, ((np.arange(dimensions), np.ones(dimensions)),))


def bridged(dimensions: int, paths: tuple[tuple[Integers, Floats], ...]) -> Scheme:
    """Single draws first, then every path's end, then every path's midpoint, and so on."""
    alone = np.setdiff1d(np.arange(dimensions), np.concatenate([where for where, _ in paths]))
    alone = alone[: MAX_COORDINATES // 2]
    paths = paths[: MAX_COORDINATES // 2]
    most = min(_MOST_DIRECTIONS, max(1, _BRIDGE_POINTS_IN_ALL // len(paths)))
    trees = [_bridge(durations.tobytes()) for _, durations in paths]
    points = [where[order[:most]] for (where, _), (order, _, _) in zip(paths, trees, strict=True)]
    levels = np.concatenate([np.arange(len(each)) for each in points])
    driven = np.concatenate([alone, np.concatenate(points)[np.argsort(levels, kind="stable")]])
    pieces = [
        (np.full(len(planes), where[0]), where[planes], angles)
        for (where, _), (_, planes, angles) in zip(paths, trees, strict=True)
    ]
    return Scheme(Order(driven, Bridges(*map(np.concatenate, zip(*pieces, strict=True)))))


@lru_cache(maxsize=1024)
def _bridge(durations: bytes) -> tuple[Integers, Integers, Floats]:
    """The steps that hold a path's end and midpoints in turn; and the rotations that split them.

    A span's sum, scaled to a standard normal, is kept at its first step. A rotation with the
    difference of its halves, which is kept at its middle step, gives the sum of each half.
    """
    lengths = np.frombuffer(durations)
    ends = np.append(0, np.cumsum(np.maximum(lengths, 1e-12 * lengths.max() + 1e-300)))
    splits, pending = [], deque([(0, len(lengths))])
    while pending:
        start, stop = pending.popleft()
        if stop - start > 1:
            splits.append((start, middle := (start + stop) // 2, stop))
            pending += [(start, middle), (middle, stop)]
    places = np.array(splits, np.int64).reshape(-1, 3)
    halves = np.diff(ends[places], axis=1)
    return np.append(0, places[:, 1]), places[:, :2], np.sqrt(halves / halves.sum(axis=1)[:, None])


def by_gradients(simulator: Simulator, x: Array, budget: int) -> Scheme | None:
    """The principal components of the payoff's gradient in the scenarios `x` (Xiao and Wang 2019).

    None if `budget` buys too few gradients, or they are all zero.
    """
    dimensions = simulator.problem.inner_dim
    # Past the limit, neighbouring dimensions move together, as steps of a path may.
    moves = min(dimensions, _MOST_DIFFERENCES, _MOST_PILOT_DRAWS // (32 * dimensions))
    count = min(budget, _MOST_PILOT_DRAWS // dimensions) // (moves + 1)
    if moves < 2 or count < _FEWEST_GRADIENTS:
        return None
    count, move_of = min(count, _MOST_GRADIENTS), np.arange(dimensions) * moves // dimensions
    lengths = np.bincount(move_of)[move_of] ** -0.5
    base = quasi.new_rng(simulator).standard_normal((dimensions, count, 1), np.float32)
    z = np.repeat(base, moves + 1, axis=2)
    z[np.arange(dimensions), :, 1 + move_of] += _STEP * lengths[:, None]
    gains = quasi.gains_at(simulator, simulator.take(x, np.arange(count) % len(x)), z)
    gradients = gains[:, 1:] - gains[:, :1]
    gradients = gradients[np.isfinite(gradients).all(axis=1) & gradients.any(axis=1)]
    if not len(gradients):
        return None
    # Damped, so that a few jumps do not decide everything.
    gradients /= abs(gradients).max()
    gradients /= (gradients**2).sum(axis=1, keepdims=True) ** 0.25 + 1e-100
    leading = np.linalg.svd(gradients, full_matrices=False)[2][:_MOST_DIRECTIONS]
    basis = (leading[:, move_of] * lengths).T
    return Scheme(Order(basis=np.ascontiguousarray(basis, np.float32)))
