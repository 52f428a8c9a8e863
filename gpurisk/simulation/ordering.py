"""Orderings of the inner draws, which give Sobol's best coordinates to what matters most."""

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.problem import book_details
from gpurisk.simulation import quasi, sobol
from gpurisk.simulation.quasi import Scheme, Subspace
from gpurisk.simulation.simulator import Simulator
from gpurisk_backends import Array

_MOST_DIRECTIONS = 32
_BRIDGE_POINTS_IN_ALL = 256
_FEWEST_GRADIENTS, _MOST_GRADIENTS = 8, 256
_MOST_DIFFERENCES, _MOST_PILOT_DRAWS = 512, 2**23
# A step this long sees a jump in the payoff as well as a slope.
_STEP = 1.0


def usual_order(simulator: Simulator) -> Scheme:
    """Brownian bridges for a book's paths; otherwise the order in which the draws are given."""
    paths, dimensions = book_details(simulator.problem).paths, simulator.problem.inner_dim
    return bridged(dimensions, paths) if paths else quasi.in_given_order(dimensions)


def as_one_path(dimensions: int) -> Scheme:
    return bridged(dimensions, ((np.arange(dimensions), np.ones(dimensions)),))


def bridged(dimensions: int, paths: tuple[tuple[Integers, Floats], ...]) -> Scheme:
    """Single draws first, then every path's end, then every path's midpoint, and so on."""
    alone = np.setdiff1d(np.arange(dimensions), np.concatenate([where for where, _ in paths]))
    alone = alone[: sobol.MAX_COORDINATES // 2]
    paths = paths[: sobol.MAX_COORDINATES // 2]
    most = min(_MOST_DIRECTIONS, max(1, _BRIDGE_POINTS_IN_ALL // len(paths)))
    bases = [bridge_basis(durations, most) for _, durations in paths]
    used = np.arange(most)[:, None] < [basis.shape[1] for basis in bases]
    coordinates = len(alone) - 1 + np.cumsum(used).reshape(used.shape)
    subspaces = (
        Subspace(*_in_order(where, basis), coordinates[: basis.shape[1], each])
        for each, ((where, _), basis) in enumerate(zip(paths, bases, strict=True))
    )
    return Scheme(alone, tuple(subspaces))


def bridge_basis(durations: Floats, count: int) -> Floats:
    """Orthonormal columns: the steps' share in the path's end, and in its midpoints in turn."""
    roots = np.sqrt(np.maximum(durations, 1e-12 * durations.max() + 1e-300))
    columns, pending = [roots], [(0, len(roots))]
    while pending and len(columns) < count:
        start, stop = pending.pop(0)
        if stop - start > 1:
            middle, column = (start + stop) // 2, np.zeros(len(roots))
            for part, sign in ((slice(start, middle), 1), (slice(middle, stop), -1)):
                column[part] = sign * roots[part] / (roots[part] @ roots[part])
            columns.append(column)
            pending += [(start, middle), (middle, stop)]
    basis = np.stack(columns, axis=1)
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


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
    everything = Subspace(*_in_order(np.arange(dimensions), basis), np.arange(len(leading)))
    return Scheme(subspaces=(everything,))


def _in_order(dimensions: Integers, basis: Floats) -> tuple[Array, Array]:
    order = np.argsort(dimensions)
    return dimensions[order], basis[order].astype(np.float32)
