"""The posterior of the surface, given observations and covariance parameters."""

from collections.abc import Callable

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.proxies.kriging import algebra
from gpurisk.proxies.kriging.data import Observations, Parameters
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array, Backend


class KrigingModel:
    """Independent outputs on one design (Liu 2010, eq. 3.2), the trend's own error included.

    Points to predict at are (k, d) on the device, and so are the answers, except where a method
    says otherwise. Every call belongs inside `backend.activate()`.

    Attributes
    ----------
    jitter
        For each output, the most that was added to any point's noise, as a share of the process
        variance. It is 0 unless some point has almost no noise, and never above 1e-6.
    """

    def __init__(
        self, backend: Backend, data: Observations, parameters: Parameters, memory: int
    ) -> None:
        self.backend, self.data, self.parameters, self._memory = backend, data, parameters, memory
        xp, upload, (n, outputs) = backend.xp, backend.to_device, data.y.shape
        level, variance = data.y.mean(axis=0), parameters.variance
        self._centre, self._trend_axes = upload(data.frame.centre), upload(data.trend_axes)
        self._level, self._variance = upload(level[:, None]), upload(variance[:, None])
        self._root_theta = upload(np.sqrt(parameters.theta)[:, None, :])
        self._noise = upload((data.noise / np.where(variance > 0, variance, 1)).T)
        self._basis = upload(data.basis)
        self._points = (upload(data.x) - self._centre) * self._root_theta
        self._columns = algebra.as_columns(backend, self._points)
        self._batches = spans(outputs, algebra.batch_size(backend, n * n, memory))
        # Factors are kept if they fit, and otherwise made again for each request for variances.
        self._kept: dict[int, algebra.Factors] = {}
        self._keeps = outputs == 1 or 8 * outputs * n * n <= memory // 2
        y = upload((data.y - level).T[:, :, None])

        def solve(span: slice) -> tuple[Array, Array, Array]:
            factors = self._factors(span)
            whitened = backend.solve_triangular(factors.lower, y[span])
            along, residual = factors.along_trend(whitened), factors.detrended(whitened)
            return (
                backend.solve_triangular(factors.lower, residual, transpose=True),
                backend.solve_triangular(factors.trend_lower, along, transpose=True),
                factors.jitter.max(axis=1),
            )

        parts = zip(*backend.map(solve, self._batches), strict=True)
        self._weights, self._coefficients, jitter = (xp.concatenate(part) for part in parts)
        self.jitter: Floats = backend.to_host(jitter)

    def mean(self, x: Array) -> Array:
        """(k, outputs)."""

        def tile(span: slice, points: Array) -> Array:
            trend = self._trend(points) @ self._coefficients[span]
            return (self._cross(span, points) @ self._weights[span] + trend)[:, :, 0]

        entries = min(len(x), self._tile_rows) * len(self.data.x)
        size = algebra.batch_size(self.backend, max(1, entries), self._memory)
        parts = [self._tiled(tile, span, x) for span in spans(len(self._level), size)]
        return (self.backend.xp.concatenate(parts) + self._level).T

    def predict(self, backend: Backend, x: Array) -> Floats:
        """As a `Proxy`: the mean of the first output."""
        return backend.to_host(self.mean(x))[:, 0]

    def variance(self, x: Array) -> Array:
        """(k, outputs), of the surface itself and not of a new observation."""
        xp = self.backend.xp

        def of_batch(span: slice) -> Array:
            factors = self._factors(span)

            def tile(span: slice, points: Array) -> Array:
                explained, from_trend = self._projections(span, factors, points)
                return 1 - (explained**2).sum(axis=1) + (from_trend**2).sum(axis=1)

            return self._tiled(tile, span, x)

        shares = xp.concatenate([of_batch(span) for span in self._batches])
        return (xp.maximum(shares, 0.0) * self._variance).T

    def samples(self, x: Array, normals: Array) -> Array:
        """(outputs, k, m) joint draws of the surface from (k, m) normals. Takes k x k memory."""
        backend, xp = self.backend, self.backend.xp

        def of_batch(span: slice) -> Array:
            explained, from_trend = self._projections(span, self._factors(span), x)
            u = (x - self._centre) * self._root_theta[span]
            covariance = algebra.correlation(
                backend, algebra.as_rows(backend, u), algebra.as_columns(backend, u)
            )
            covariance -= explained.transpose(0, 2, 1) @ explained
            covariance += from_trend.transpose(0, 2, 1) @ from_trend
            # Where the trend is the greater doubt, rounding is relative to that.
            scale = xp.maximum(covariance.diagonal(0, 1, 2).max(axis=1), 1.0)[:, None, None]
            lower, _ = algebra.factorise(backend, covariance / scale, xp.zeros(u.shape[:2]))
            return xp.sqrt(scale * self._variance[span, :, None]) * (lower @ normals)

        deviations = xp.concatenate([of_batch(span) for span in self._batches])
        return self.mean(x).T[:, :, None] + deviations

    def influence(self, x: Array, weights: Array) -> Floats:
        """(n, outputs) on the host: the derivative of ``weights @ mean(x)`` by each observation.

        This is U in eq. 3.4, with the part that acts through the trend.
        """
        backend, parts = self.backend, []
        for span in self._batches:
            factors = self._factors(span)
            explained, from_trend = self._projections(span, factors, x)
            total = (explained + factors.orthogonal @ from_trend) @ weights[:, None]
            parts.append(backend.solve_triangular(factors.lower, total, transpose=True)[:, :, 0])
        return backend.to_host(backend.xp.concatenate(parts)).T

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each point's mean and variance given the others, (n, outputs) on the host.

        It is in closed form (Dubrule 1983): the trend is fitted again, the covariance parameters
        are not. The design must have two points or more.
        """
        backend, xp = self.backend, self.backend.xp

        def of_batch(span: slice) -> Array:
            factors = self._factors(span)
            inverse = algebra.inverse_of(backend, factors.lower)
            precision = (factors.detrended(inverse) ** 2).sum(axis=1)
            share = xp.maximum(1 / precision - self._noise[span] - factors.jitter, 0.0)
            return xp.stack([self._weights[span, :, 0] / precision, share * self._variance[span]])

        parts = list(backend.map(of_batch, self._batches))
        misses, variances = backend.to_host(xp.concatenate(parts, axis=1))
        return self.data.y - misses.T, variances.T

    @property
    def _tile_rows(self) -> int:
        """The memory cap has no say in this, because a product may round differently by shape."""
        return max(64, algebra.tile_entries(self.backend) // max(self.data.x.shape))

    def _tiled(self, tile: Callable[[slice, Array], Array], span: slice, x: Array) -> Array:
        rows = spans(len(x), self._tile_rows)
        parts = list(self.backend.map(lambda some: tile(span, x[some]), rows))
        return parts[0] if len(parts) == 1 else self.backend.xp.concatenate(parts, axis=1)

    def _factors(self, span: slice) -> algebra.Factors:
        if span.start in self._kept:
            return self._kept[span.start]
        rows = algebra.as_rows(self.backend, self._points[span])
        matrices = algebra.correlation(self.backend, rows, self._columns[span])
        factors = algebra.Factors.of(self.backend, matrices, self._noise[span], self._basis)
        if self._keeps:
            self._kept[span.start] = factors
        return factors

    def _cross(self, span: slice, x: Array) -> Array:
        """(b, k, n) correlations with the design points."""
        rows = algebra.as_rows(self.backend, (x - self._centre) * self._root_theta[span])
        return algebra.correlation(self.backend, rows, self._columns[span])

    def _trend(self, x: Array) -> Array:
        xp = self.backend.xp
        return xp.concatenate([xp.ones((len(x), 1)), (x - self._centre) @ self._trend_axes], axis=1)

    def _projections(self, span: slice, factors: algebra.Factors, x: Array) -> tuple[Array, Array]:
        """E (b, n, k) and T (b, p, k), such that the posterior covariance is R - E'E + T'T."""
        backend, contiguous = self.backend, self.backend.xp.ascontiguousarray
        cross = contiguous(self._cross(span, x).transpose(0, 2, 1))
        explained, trend = backend.solve_triangular(factors.lower, cross), self._trend(x).T
        trends = contiguous(backend.xp.broadcast_to(trend, (len(cross), *trend.shape)))
        from_trend = backend.solve_triangular(factors.trend_lower, trends)
        return explained, from_trend - factors.along_trend(explained)
