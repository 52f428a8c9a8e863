"""The few directions, among a scenario's normals, along which the loss varies most."""

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.proxies.splines import sensitivity

# Sobol's later coordinates are too uneven to be worth aiming.
_MOST_DIRECTIONS = 8
# A direction must be this many times better than a simpler one, as it was fitted to these points.
_CLEARLY = 1.15
# Of each iteration. A direction need only be roughly right.
_STEPS = 4


def main_directions(z: Floats, losses: Floats) -> Floats | None:
    """Orthonormal columns, the best to tilt along first, from the normals of some scenarios."""
    count, dimensions = z.shape
    y = losses - losses.mean()
    if dimensions == 1 or not y.any():
        return None
    y /= abs(y).max()
    if dimensions**2 > 4 * count:  # a full quadratic would be lost in the noise
        return _facing_the_tail(_slope_and_bend(z, y), z, y)
    matrix = sensitivity(z, y, np.full(count, 1 / count))
    values, vectors = np.linalg.eigh(matrix)
    if values[-1] <= _CLEARLY * np.diag(matrix).max():  # the given axes will do, best first
        vectors = np.eye(dimensions)[:, np.argsort(np.diag(matrix))]
    return _facing_the_tail(vectors[:, ::-1][:, :_MOST_DIRECTIONS].copy(), z, y)


def _slope_and_bend(z: Floats, y: Floats) -> Floats:
    """b and v in y = b.z + a (v.z)^2, by Gauss-Newton. In a book, v is its gamma to the market."""
    from scipy.sparse.linalg import lsqr

    def solved(terms: Floats, rest: Floats) -> Floats:
        # The terms are nearly orthogonal, and stopping early is a guard against overfitting.
        return np.asarray(lsqr(terms, rest - rest.mean(), iter_lim=_STEPS)[0])

    count, size = z.shape
    bend = slope = straight = solved(z, y)
    rest = unexplained = y - z @ slope
    for _ in range(_STEPS):  # towards the main axis of the mean curvature
        bend = _unit((rest * (z @ bend)) @ z)
    for _ in range(_STEPS):
        along, rest = z @ bend, y - z @ slope
        square = along**2 - np.mean(along**2)
        height = square @ rest / (square @ square)
        rest -= height * square
        step = solved(np.hstack([z, z * along[:, None]]), rest)
        slope, bend = slope + step[:size], _unit(2 * height * bend + step[size:])
    # So many more terms would explain a part of any rest.
    if _CLEARLY * rest.var() * (count - size) >= unexplained.var() * (count - 2 * size):
        return _unit(straight)[:, None]
    return np.asarray(np.linalg.qr(np.stack([slope, bend], axis=1))[0])


def _unit(vector: Floats) -> Floats:
    return np.asarray(np.linalg.qr(vector[:, None])[0][:, 0])


def _facing_the_tail(directions: Floats, z: Floats, y: Floats) -> Floats:
    """Turned among themselves, if the worst scenarios are clearly further out along another."""
    inside, excess = z @ directions, (y - np.sort(y)[-len(y) // 32]).clip(0)
    moments = (inside.T * excess) @ inside
    values, turn = np.linalg.eigh(moments)
    return directions @ turn[:, ::-1] if values[-1] > _CLEARLY * moments[0, 0] else directions
