"""The linear algebra that the likelihood and the posterior share. Arrays are on the device.

Everything is in units of the process variance, and has a leading axis for a batch of outputs.
"""

from dataclasses import dataclass

import numpy as np

from gpurisk.errors import GpuriskError
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array, Backend

# The least noise that a point is given, as a share of the process variance. The later ones are
# used only if the factorisation fails.
JITTERS = (1e-10, 1e-8, 1e-6)
# Smaller correlations change nothing, and arithmetic on their subnormal products is slow.
_LOWEST_EXPONENT = -100.0
# Square matrices that one output's likelihood holds at once.
_MATRICES = 8


def as_rows(backend: Backend, u: Array) -> Array:
    """Points (b, n, d), already times the root of theta, as the left side of `correlation`."""
    squares = (u * u).sum(axis=2, keepdims=True)
    return backend.xp.concatenate([u, squares, backend.xp.ones_like(squares)], axis=2)


def as_columns(backend: Backend, u: Array) -> Array:
    xp, squares = backend.xp, (u * u).sum(axis=2, keepdims=True)
    columns = xp.concatenate([2 * u, -xp.ones_like(squares), -squares], axis=2)
    return xp.ascontiguousarray(columns.transpose(0, 2, 1))


def correlation(backend: Backend, rows: Array, columns: Array) -> Array:
    """exp(-|u - v|^2), with the squared distances from one matrix product."""
    exponent = rows @ columns
    backend.xp.clip(exponent, _LOWEST_EXPONENT, 0.0, out=exponent)
    return backend.xp.exp(exponent, out=exponent)


def factorise(backend: Backend, matrices: Array, noise: Array) -> tuple[Array, Array]:
    """Lower factors of (b, n, n) plus a diagonal of noise, and the (b, n) jitter that was added."""
    xp, (count, n) = backend.xp, noise.shape
    for least in JITTERS:
        diagonal, total = xp.maximum(noise, least), matrices.copy()
        total.reshape(count, n * n)[:, :: n + 1] += diagonal
        try:
            return backend.cholesky(total), diagonal - noise
        except np.linalg.LinAlgError:
            if count > 1:
                # One by one, so that no output's jitter depends on its company.
                each = [factorise(backend, matrices[i], noise[i]) for i in spans(count, 1)]
                lower, jitter = zip(*each, strict=True)
                return xp.concatenate(lower), xp.concatenate(jitter)
    raise GpuriskError(
        f"a kriging covariance matrix is not positive definite even with a jitter of "
        f"{JITTERS[-1]:g} of its variance; look for scenarios or payoffs of extreme size"
    )


@dataclass(frozen=True)
class Factors:
    """C = L L' for the design points, and L^-1 F = Q T' for the trend's functions F."""

    lower: Array
    jitter: Array
    orthogonal: Array
    trend_lower: Array

    @classmethod
    def of(cls, backend: Backend, matrices: Array, noise: Array, basis: Array) -> "Factors":
        xp = backend.xp
        lower, jitter = factorise(backend, matrices, noise)
        bases = xp.ascontiguousarray(xp.broadcast_to(basis, (len(lower), *basis.shape)))
        # Not the normal equations: noise can differ by many orders between points.
        orthogonal, upper = xp.linalg.qr(backend.solve_triangular(lower, bases))
        return cls(lower, jitter, orthogonal, xp.ascontiguousarray(upper.transpose(0, 2, 1)))

    def along_trend(self, whitened: Array) -> Array:
        return self.orthogonal.transpose(0, 2, 1) @ whitened

    def detrended(self, whitened: Array) -> Array:
        """What generalised least squares leaves of (b, n, m) columns already solved by L."""
        return whitened - self.orthogonal @ self.along_trend(whitened)


def inverse_of(backend: Backend, lower: Array) -> Array:
    xp = backend.xp
    identity = xp.broadcast_to(xp.eye(lower.shape[1]), lower.shape)
    return backend.solve_triangular(lower, xp.ascontiguousarray(identity))


def tile_entries(backend: Backend) -> int:
    """Matrix entries in one task: within a CPU's cache, and enough to occupy a GPU."""
    return 4 * backend.tile_payoffs


def batch_size(backend: Backend, entries: int, memory: int) -> int:
    """Outputs in one task, where each works on matrices of so many entries."""
    affordable = memory // (2 * backend.workers * 8 * _MATRICES)
    return max(1, min(tile_entries(backend), affordable) // entries)
