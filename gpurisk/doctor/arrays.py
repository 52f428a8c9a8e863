"""Checks of the draws, the moments and the solvers, at sizes that fill no block exactly."""

import math
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from gpurisk.doctor import reference
from gpurisk.doctor.check import Check, Job, difference
from gpurisk_backends import COMMON, Array, Backend, Draws
from gpurisk_backends.kernels.moments import block_moments, merge_blocks
from gpurisk_backends.kernels.payoffs import normals

# The last run crosses the place where a replication's low word wraps.
_DRAWS = Draws(0x9E3779B97F4A7C15, 3, np.array([0, 77, COMMON]), np.array([0, 1021, 2**32 - 100]))


def uploaded(backend: Backend, draws: Draws) -> Draws:
    return Draws(*draws[:2], backend.to_device(draws.scenarios), backend.to_device(draws.starts))


def _noise(backend: Backend, shape: tuple[int, int], dtype: DTypeLike = np.float64) -> Array:
    """Normals made where they are needed, for the timed jobs."""
    rows = backend.xp.arange(shape[0])
    return normals(backend, Draws(1, 1, rows, rows), shape[1], 1, dtype)[0]


def _normals_error(dtype: DTypeLike, backend: Backend) -> float:
    found = backend.to_host(normals(backend, uploaded(backend, _DRAWS), 1001, 7, dtype))
    return difference(found, reference.normals(_DRAWS, 1001, 7), 1)


def _normals_job(dtype: DTypeLike, backend: Backend, scale: int) -> Job:
    draws, count = uploaded(backend, _DRAWS), 1024 * scale
    return lambda: normals(backend, draws, count, 8, dtype), 3 * 8 * count


def _moments_error(dtype: DTypeLike, backend: Backend) -> float:
    """Two scenarios of three columns, each merged from five blocks in two calls."""
    values = (100 + np.random.default_rng(1).standard_normal((3, 10, 77))).astype(dtype)
    first, second = np.triu_indices(3)
    pairs = backend.to_device(np.stack([first, second], axis=1), np.int64)
    blocks = block_moments(backend, backend.to_device(values), pairs)
    totals, sizes = (backend.xp.zeros((2, 3)), backend.xp.zeros((2, 6))), backend.xp.full(10, 77)
    for groups in ([[0, 0, 0, 2], [1, 0, 5, 9]], [[1, 4 * 77, 9, 10], [0, 2 * 77, 2, 5]]):
        merge_blocks(backend, totals, blocks, sizes, backend.to_device(groups, np.int64), pairs)
    whole = values.reshape(3, 2, -1).astype(np.float64)
    centred = whole - whole.mean(axis=2, keepdims=True)
    return max(
        difference(backend.to_host(totals[0]), whole.mean(axis=2).T),
        difference(backend.to_host(totals[1]), (centred[first] * centred[second]).sum(axis=2).T),
    )


def _moments_job(dtype: DTypeLike, backend: Backend, scale: int) -> Job:
    values, pairs = _noise(backend, (8 * scale, 1024), dtype), backend.xp.zeros((1, 2), np.int64)
    return lambda: block_moments(backend, values[None], pairs)[1], values.size


def _products_error(dtype: DTypeLike, backend: Backend) -> float:
    rows = np.random.default_rng(2).standard_normal((301, 80)).astype(dtype)
    on_device, exact = backend.to_device(rows), rows.astype(np.float64)
    return difference(backend.to_host(on_device @ on_device[:200].T), exact @ exact[:200].T)


def _products_job(dtype: DTypeLike, backend: Backend, scale: int) -> Job:
    left, right = (_noise(backend, (64 * math.isqrt(scale), 80), dtype) for _ in range(2))
    return lambda: left @ right.T, len(left) * len(right)


def _sorting_error(backend: Backend) -> float:
    values = np.random.default_rng(3).standard_normal((33, 1001))
    on_device, xp, ordered = backend.to_device(values), backend.xp, np.sort(values, axis=1)
    return max(
        difference(backend.to_host(xp.sort(on_device, axis=1)), ordered),
        difference(backend.to_host(xp.partition(on_device, 990, axis=1)[:, 990]), ordered[:, 990]),
    )


def _sorting_job(backend: Backend, scale: int) -> Job:
    values = _noise(backend, (scale, 2048))
    return lambda: backend.xp.sort(values, axis=1), values.size


def _factors() -> list[Array]:
    """One matrix and a batch, which go to different routines."""
    lower = np.tril(np.random.default_rng(4).standard_normal((3, 45, 45))) / 10 + np.eye(45)
    return [lower[0], lower]


def _cholesky_error(backend: Backend) -> float:
    errors = []
    for lower in _factors():
        matrix = backend.to_device(lower @ lower.swapaxes(-1, -2))
        errors.append(difference(backend.to_host(backend.cholesky(matrix)), lower))
        try:
            backend.cholesky(-matrix)
        except np.linalg.LinAlgError:
            continue
        raise AssertionError("a matrix that is not positive definite was factored")
    return max(errors)


def _solve_error(backend: Backend) -> float:
    errors = []
    for lower in _factors():
        solution = np.random.default_rng(5).standard_normal((*lower.shape[:-1], 7))
        for transpose in (False, True):
            right = backend.to_device((lower.swapaxes(-1, -2) if transpose else lower) @ solution)
            found = backend.solve_triangular(backend.to_device(lower), right, transpose=transpose)
            errors.append(difference(backend.to_host(found), solution))
    return max(errors)


def _solver_job(solve: bool, backend: Backend, scale: int) -> Job:
    size = round(128 * scale ** (1 / 3))
    matrix = backend.xp.eye(size) + 1
    if not solve:
        return lambda: backend.cholesky(matrix), size**3 / 3
    lower = backend.cholesky(matrix)
    return lambda: backend.solve_triangular(lower, matrix), size**3


def array_checks() -> list[Check]:
    by_type = [
        ("normals", (1e-5, 1e-5), _normals_error, _normals_job, "normals"),
        ("moments and merging", (1e-12, 1e-12), _moments_error, _moments_job, "values"),
        ("screening products", (1e-5, 1e-13), _products_error, _products_job, "pairs"),
    ]
    checks = [
        Check(f"{name}, {dtype}", tolerance, partial(error, dtype), partial(job, dtype), unit)
        for name, tolerances, error, job, unit in by_type
        for dtype, tolerance in zip(("float32", "float64"), tolerances, strict=True)
    ]
    return [
        *checks,
        Check("sorting", 0, _sorting_error, _sorting_job, "values"),
        Check("Cholesky factors", 1e-12, _cholesky_error, partial(_solver_job, False), "flop"),
        Check("triangular solves", 1e-12, _solve_error, partial(_solver_job, True), "flop"),
    ]
