"""The log likelihood with the trend profiled out, its gradient, and its curvature."""

import math

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.proxies.kriging import algebra
from gpurisk.proxies.kriging.data import Observations
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array, Backend


class Likelihood:
    """Of standardised inputs and outputs, as a function of log theta and then log variance."""

    def __init__(self, backend: Backend, data: Observations, memory: int) -> None:
        self._backend = backend
        self._batch = algebra.batch_size(backend, len(data.x) ** 2, memory)
        spread = np.where(data.spread > 0, data.spread, 1)
        self._x = backend.to_device(data.frame.standardised(data.x))
        self._y = backend.to_device(((data.y - data.y.mean(axis=0)) / spread).T)
        self._noise = backend.to_device((data.noise / spread**2).T)
        self._basis = backend.to_device(data.basis)

    def __call__(self, outputs: Integers, logs: Floats) -> tuple[Floats, Floats, Floats]:
        """Values (b,), gradients (b, p) and curvatures (b, p, p), for each output and row of logs.

        The curvature is the average information matrix (Gilmour, Thompson and Cullis 1995). It is
        positive semi-definite, and costs O(n^2 p) where the Hessian would cost O(n^3 p).
        """
        backend, (count, size) = self._backend, logs.shape
        rows, parameters = backend.to_device(outputs, np.int64), backend.to_device(np.exp(logs))
        parts = backend.map(
            lambda span: self._evaluate(rows[span], parameters[span]),
            spans(count, self._batch),
        )
        packed = backend.to_host(backend.xp.concatenate(list(parts)))
        return packed[:, 0], packed[:, 1 : 1 + size], packed[:, 1 + size :].reshape(-1, size, size)

    def _evaluate(self, outputs: Array, parameters: Array) -> Array:
        backend, xp, (n, d) = self._backend, self._backend.xp, self._x.shape
        variance = parameters[:, d:]
        u = self._x * xp.sqrt(parameters[:, None, :d])
        matrices = algebra.correlation(
            backend, algebra.as_rows(backend, u), algebra.as_columns(backend, u)
        )
        noise = self._noise[outputs] / variance
        factors = algebra.Factors.of(backend, matrices, noise, self._basis)
        y = (self._y[outputs] / xp.sqrt(variance))[:, :, None]
        residual = factors.detrended(backend.solve_triangular(factors.lower, y))
        value = -xp.log(factors.lower.diagonal(0, 1, 2)).sum(axis=1, keepdims=True)
        value -= ((residual * residual).sum(axis=1) + n * xp.log(2 * math.pi * variance)) / 2

        # Each derivative is half the sum of (a a' - C^-1) times that of C, entry by entry.
        inverse = algebra.inverse_of(backend, factors.lower)
        a = inverse.transpose(0, 2, 1) @ residual
        weights = a * a.transpose(0, 2, 1)
        weights -= inverse.transpose(0, 2, 1) @ inverse
        # Where jitter stands in for the noise, it grows with the process variance.
        floor = xp.where(factors.jitter > 0, noise + factors.jitter, 0.0)
        by_floor = (weights.diagonal(0, 1, 2) * floor).sum(axis=1, keepdims=True)
        weights *= matrices
        sums = weights.sum(axis=2, keepdims=True)
        by_theta = (u * (weights @ u - u * sums)).sum(axis=1)
        by_variance = (sums.sum(axis=1) + by_floor) / 2

        # Each derivative of C times a, with (u - u')^2 multiplied out.
        smoothed = matrices @ xp.concatenate([a, u * a, u * u * a], axis=2)
        plain, once, twice = smoothed[:, :, :1], smoothed[:, :, 1 : 1 + d], smoothed[:, :, 1 + d :]
        moves = [2 * u * once - u * u * plain - twice, plain + floor[:, :, None] * a]
        whitened = factors.detrended(inverse @ xp.concatenate(moves, axis=2))
        curvature = (whitened.transpose(0, 2, 1) @ whitened).reshape(len(u), -1) / 2
        return xp.concatenate([value, by_theta, by_variance, curvature], axis=1)
