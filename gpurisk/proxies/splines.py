"""A surface through noisy losses: ridge regression on splines, products and bumps.

Each family of terms has a penalty of its own, set by the evidence (MacKay 1992), so the families
that a problem does not need drop out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats, Integers
from gpurisk_backends import Array, Backend

_MOST_COLUMNS = 160
_KNOTS_IN_ALL, _MOST_KNOTS = 100, 40
_SPLINE_DIRECTIONS, _DIRECTION_KNOTS = 2, 10
_PRODUCT_DIRECTIONS = 8
_BUMPS, _BUMP_DIRECTIONS, _MOST_COLUMNS_FOR_BUMPS = 40, 3, 6
_EVIDENCE_STEPS = 4
_POSTERIOR_DRAWS = 11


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
    # A row for the surface, then some for draws of its error from the posterior.
    coefficients: Array = None
    offsets: Array = None
    intercept: float = 0.0
    unit: float = 1.0

    def terms(self, xp: Array, x: Array) -> list[Array]:
        """The families of terms, each (terms, len(x))."""
        u = ((x[:, self.columns] - self.centre) / self.scale).T
        u = xp.ascontiguousarray(xp.clip(u, -1e6, 1e6), dtype=np.float32)
        along = self.directions @ u
        held = xp.clip(along, -self.reach, self.reach)
        families = [u]
        for values, knots in ((u, self.column_knots), (along, self.direction_knots)):
            hinges = values[: len(knots), None] - knots
            families.append(xp.maximum(hinges, 0, out=hinges).reshape(-1, len(x)))
        families.append(held[self.left] * held[self.right])
        near = held[: self.bumps.shape[1]] / self.bump_width
        squares = (self.bumps**2).sum(axis=1)[:, None] + (near**2).sum(axis=0)
        return [*families, 1 / (1 + squares - 2 * (self.bumps @ near))]

    def predict(self, backend: Backend, x: Array) -> tuple[Floats, Floats]:
        """For device scenarios: losses, and roughly their variance up to a factor, on the host."""
        if not len(self.columns):
            return np.full(len(x), self.intercept), np.ones(len(x))
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        there = replace(self, **{name: backend.to_device(each) for name, each in arrays.items()})
        xp, step = backend.xp, backend.tile_payoffs // 16
        values = xp.empty((2, len(x)))
        for at in range(0, len(x), step):
            sums, done = there.offsets, 0
            for family in filter(len, there.terms(xp, x[at : at + step])):
                sums = sums + there.coefficients[:, done : done + len(family)] @ family
                done += len(family)
            values[0, at : at + step] = sums[0]
            values[1, at : at + step] = (sums[1:] ** 2).sum(axis=0)
        losses, leverage = backend.to_host(values)
        return self.intercept + self.unit * losses, leverage


@dataclass(frozen=True)
class Fit:
    surface: Surface
    # For each point: the surface, and the surface fitted without it.
    fitted: Floats
    left_out: Floats
    # As `Surface.predict` gives it.
    leverage: Floats
    # How the fit at the points responds to changes in their losses, given as (changes, points).
    respond: Callable[[Floats], Floats]


def fit_surface(x: Floats, losses: Floats, precision: Floats, rng: np.random.Generator) -> Fit:
    """Fit host arrays. `precision` need only be right up to a factor."""
    weights = precision / precision.sum()
    mean = float(weights @ losses)
    unit = float(np.sqrt(weights @ (losses - mean) ** 2)) or 1.0
    y = (losses - mean) / unit
    surface = _layout(x, y, weights)
    if not len(surface.columns) or not y.any():
        flat = replace(surface, columns=surface.columns[:0], intercept=mean)
        level, ones = np.full(len(y), mean), np.ones(len(y))
        return Fit(flat, level, level, ones, lambda change: np.outer(change @ weights, ones))
    families = surface.terms(np, x)
    design = np.concatenate(families, dtype=np.float64)
    means, root = design @ weights, np.sqrt(weights)
    design -= means[:, None]
    design *= root
    splines = [
        knots.shape[1] for knots in (surface.column_knots, surface.direction_knots) for _ in knots
    ]
    sizes = np.array([len(families[0]), *splines, *map(len, families[3:])])
    coefficients, inverse, penalties = _ridge(design, y * root, sizes[sizes > 0])
    leverage = np.minimum(np.einsum("ij,ij->j", inverse @ design, design) + weights, 0.99)
    residuals = y - coefficients @ design / root
    # The posterior's precision times a draw is noise in the data plus a draw from the prior.
    shocks = rng.standard_normal((_POSTERIOR_DRAWS, len(y) + len(design)))
    pulls = shocks[:, : len(y)] @ design.T + shocks[:, len(y) :] * np.sqrt(penalties)
    rows = np.vstack([coefficients, pulls @ inverse])
    offsets = np.append(0, shocks[:, : len(y)] @ root)
    drawn = ((rows[1:] @ design / root + offsets[1:, None]) ** 2).sum(axis=0)
    fitted = replace(
        surface,
        coefficients=rows.astype(np.float32),
        offsets=(offsets - rows @ means)[:, None].astype(np.float32),
        intercept=mean,
        unit=unit,
    )

    def respond(change: Floats) -> Floats:
        return np.asarray(
            (change * root) @ design.T @ inverse @ design / root + change @ weights[:, None]
        )

    left_out = losses - unit * residuals / (1 - leverage)
    return Fit(fitted, losses - unit * residuals, left_out, drawn, respond)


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


def _layout(x: Floats, y: Floats, weights: Floats) -> Surface:
    """Where the terms sit."""
    centre, scale = x.mean(axis=0), x.std(axis=0)
    columns = np.flatnonzero(scale > 1e-12 * abs(centre))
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
        directions = (whiten @ ranked[:, :_PRODUCT_DIRECTIONS]).T
    along = u @ directions.T
    bumps = along[:, :_BUMP_DIRECTIONS][:: -(-len(u) // 512)]
    bumps = _far_apart(bumps, _BUMPS) if 1 < d <= _MOST_COLUMNS_FOR_BUMPS else bumps[:0]
    width = 4 / _BUMPS ** (1 / max(1, bumps.shape[1])) * 1.5
    knots = max(1, min(_MOST_KNOTS // min(2, max(d, 1)), _KNOTS_IN_ALL // max(d, 1), len(u) // 8))
    left, right = np.triu_indices(len(directions))
    return Surface(
        columns=columns,
        centre=centre[columns],
        scale=scale[columns],
        directions=directions.astype(np.float32),
        column_knots=_knots(u[:, :_KNOTS_IN_ALL], knots),
        direction_knots=_knots(along[:, :_SPLINE_DIRECTIONS], _DIRECTION_KNOTS),
        left=left,
        right=right,
        reach=float(abs(along).max(initial=0)),
        bumps=(bumps / width).astype(np.float32),
        bump_width=width,
    )


def _knots(values: Floats, count: int) -> NDArray[np.float32]:
    """At quantiles that crowd towards both ends, where tails are."""
    levels = np.sin(np.pi / 2 * np.arange(1, count + 1) / (count + 1)) ** 2
    ordered = np.sort(values.T.astype(np.float32), axis=1)
    return ordered[:, (levels * len(values)).astype(np.int64), None]


def _far_apart(points: Floats, count: int) -> Floats:
    chosen, distance = [0], np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(np.argmax(distance)))
    return points[chosen]


def _ridge(design: Floats, y: Floats, sizes: Integers) -> tuple[Floats, Floats, Floats]:
    """Coefficients, the inverse of the penalised Gram matrix, and each term's penalty."""
    gram, moments, starts = design @ design.T, design @ y, np.cumsum(sizes) - sizes
    size = np.add.reduceat(np.diag(gram), starts) / sizes + 1e-12
    penalties = size / len(y)
    for _ in range(_EVIDENCE_STEPS):
        each = np.repeat(penalties, sizes)
        inverse = np.linalg.inv(gram + np.diag(each))
        coefficients = inverse @ moments
        freedom = np.maximum(np.add.reduceat(1 - each * np.diag(inverse), starts), 1e-9)
        residuals = y - coefficients @ design
        noise = float(residuals @ residuals) / max(1.0, len(y) - 1 - freedom.sum())
        penalties = noise * freedom / (np.add.reduceat(coefficients**2, starts) + 1e-300)
        # The floor keeps the coefficients small enough to sum in single precision.
        penalties = np.clip(penalties, 1e-9 * size, 1e6 * size)
    return coefficients, np.asarray(inverse, np.float64), each
