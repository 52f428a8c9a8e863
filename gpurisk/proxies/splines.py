"""A surface through noisy losses: ridge regression on splines, products and bumps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.proxies.ridge import knots, ridge, standardised
from gpurisk.simulation.blocks import joined, spans
from gpurisk_backends import Array, Backend

# These keep a surface to about 200 terms, and a fit to milliseconds.
_MOST_COLUMNS, _KNOTS_IN_ALL, _MOST_KNOTS = 160, 100, 20
# Directions that get products, and the first of them splines too.
_DIRECTIONS = 8
# Bumps can only fill a space of a few columns.
_BUMPS, _MOST_COLUMNS_FOR_BUMPS = 40, 6


@dataclass(frozen=True)
class Surface:
    """All but `centre` and `scale` work on standardised columns, and are in single precision."""

    columns: Array
    centre: Array
    scale: Array
    # (q, d): whitened directions, the one along which the loss varies most coming first.
    directions: Array
    # (columns, knots, 1) and (directions, knots, 1).
    column_knots: Array
    direction_knots: Array
    # Pairs of directions to multiply, which are held within `reach` so as not to run away.
    left: Array
    right: Array
    reach: float
    bumps: Array
    bump_width: float
    coefficients: Array = None
    intercept: float = 0.0
    unit: float = 1.0

    def terms(self, xp: Array, x: Array) -> list[Array]:
        """The families of terms, each (terms, len(x))."""
        u = ((x[:, self.columns] - self.centre) / self.scale).T
        u = xp.ascontiguousarray(xp.clip(u, -1e6, 1e6), dtype=np.float32)
        along = self.directions @ u
        held = xp.clip(along, -self.reach, self.reach)
        families = [u]
        for values, places in ((u, self.column_knots), (along, self.direction_knots)):
            hinges = values[: len(places), None] - places
            families.append(xp.maximum(hinges, 0, out=hinges).reshape(-1, len(x)))
        families.append(held[self.left] * held[self.right])
        near = held[: self.bumps.shape[1]] / self.bump_width
        squares = (self.bumps**2).sum(axis=1)[:, None] + (near**2).sum(axis=0)
        return [*families, 1 / (1 + squares - 2 * (self.bumps @ near))]

    def predict(self, backend: Backend, x: Array) -> Floats:
        if not len(self.columns):
            return np.full(len(x), self.intercept)
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        there = replace(self, **{name: backend.to_device(each) for name, each in arrays.items()})

        def tile(rows: slice) -> Array:
            sums, done = 0, 0
            for family in filter(len, there.terms(backend.xp, x[rows])):
                sums = sums + there.coefficients[done : done + len(family)] @ family
                done += len(family)
            return sums

        tiles = list(backend.map(tile, spans(len(x), backend.tile_payoffs // 16)))
        sums: Floats = backend.to_host(joined(backend.xp, tiles)).astype(float)
        return self.intercept + self.unit * sums


def fit_surface(
    x: Floats, losses: Floats, precision: Floats, inputs: Sequence[int] | None = None
) -> Surface:
    """Fit host arrays, on the columns `inputs` or on all. `precision` is up to a factor."""
    weights = precision / precision.sum()
    (mean,), (unit,) = standardised(losses[:, None])
    y = (losses - mean) / unit
    surface = _layout(x, y, weights, inputs)
    if not len(surface.columns) or not y.any():
        return replace(surface, columns=surface.columns[:0], intercept=float(np.median(losses)))
    linear, of_columns, of_directions, *others = surface.terms(np, x)
    splines = [
        *np.split(of_columns, len(surface.column_knots)),
        *np.split(of_directions, len(surface.direction_knots) or 1),
    ]
    coefficients, level = ridge([linear, *splines, *others], y, weights)
    return replace(
        surface,
        coefficients=coefficients.astype(np.float32),
        intercept=float(mean + unit * level),
        unit=float(unit),
    )


def sensitivity(z: Floats, y: Floats, weights: Floats) -> Floats:
    """E[gradient gradient'] of a quadratic through `y`, for whitened `z` of shape (n, d).

    The curvature comes from Stein's identity (Li 1992), less what noise alone would give.
    """
    z = z - weights @ z
    weighted = z.T * weights
    gram = weighted @ z
    slope = np.linalg.solve(gram + 1e-9 * np.eye(len(gram)), weighted @ y)
    residuals = y - weights @ y - z @ slope
    values, vectors = np.linalg.eigh((weighted * residuals) @ z)
    noise = 4 * len(gram) * float((weights * residuals) @ (weights * residuals))
    curvature = np.maximum(values**2 - noise, 1e-3 * values**2)
    return np.asarray(np.outer(slope, slope) + (vectors * curvature) @ vectors.T)


def _layout(x: Floats, y: Floats, weights: Floats, inputs: Sequence[int] | None) -> Surface:
    """Where the terms sit."""
    centre, scale = standardised(x)
    columns = np.flatnonzero(np.isfinite(scale))
    if inputs is not None:
        columns = columns[np.isin(columns, inputs)]
    u = (x[:, columns] - centre[columns]) / scale[columns]
    if len(columns) > _KNOTS_IN_ALL:
        relevance = ((weights * y) @ u) ** 2 + ((weights * y) @ u**2) ** 2 / 2
        best = np.argsort(-relevance, kind="stable")[:_MOST_COLUMNS]
        columns, u = columns[best], u[:, best]
    d, directions = len(columns), np.zeros((0, len(columns)))
    if d > 1:
        variances, axes = np.linalg.eigh(u.T @ u / len(u))
        kept = variances > 1e-6 * variances[-1]
        whiten = axes[:, kept] / np.sqrt(variances[kept])
        ranked = np.linalg.eigh(sensitivity(u @ whiten, y, weights))[1][:, ::-1]
        directions = (whiten @ ranked[:, :_DIRECTIONS]).T
    along = u @ directions.T
    bumps = along[:, :3][:: -(-len(u) // 512)]
    bumps = _far_apart(bumps, _BUMPS) if 1 < d <= _MOST_COLUMNS_FOR_BUMPS else bumps[:0]
    width = 4 / _BUMPS ** (1 / max(1, bumps.shape[1])) * 1.5
    count = max(1, min(_MOST_KNOTS * (1 + (d == 1)), _KNOTS_IN_ALL // max(d, 1), len(u) // 8))
    left, right = np.triu_indices(len(directions))
    return Surface(
        columns=columns,
        centre=centre[columns],
        scale=scale[columns],
        directions=directions.astype(np.float32),
        column_knots=knots(u.T[:_KNOTS_IN_ALL].astype(np.float32), count),
        direction_knots=knots(along.T[:2].astype(np.float32), _MOST_KNOTS // 2),
        left=left,
        right=right,
        reach=float(abs(along).max(initial=0)),
        bumps=(bumps / width).astype(np.float32),
        bump_width=width,
    )


def _far_apart(points: Floats, count: int) -> Floats:
    chosen, distance = [0], np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(np.argmax(distance)))
    return points[chosen]
