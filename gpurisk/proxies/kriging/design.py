"""Experiment designs: where to simulate. All of it runs on the host."""

import itertools
import math

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.proxies.kriging.data import Frame

# Beyond this a convex hull is slow to find, and nearly every scenario is a vertex of it.
_HULL_DIMENSIONS = 3
# Interior points are chosen among at most this many scenarios.
_POOL = 10_000
_MOST_SWAPS = 500
_LARGEST_HYPERCUBE = 1_000


def covering_rows(
    x: Floats, frame: Frame, size: int, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """At most `size` distinct rows of `x`: those on its boundary, and those that fill it.

    This is Liu's (2010, §3.4.2) hull and maximin Latin hypercube, with each point of the hypercube
    moved to the nearest scenario. A point between scenarios need not be one that the payoff
    accepts: a column may be a flag or a count.
    """
    if frame.rank == 0:
        return np.zeros(1, np.int64), np.zeros(0, np.int64)
    points = frame.whitened(x)
    pool = np.arange(len(x)) if len(x) <= _POOL else np.sort(rng.choice(len(x), _POOL, False))
    most = max(2, size // 2)
    if frame.rank == 1:
        boundary = np.array([points.argmin(), points.argmax()])
        targets = points.min() + np.ptp(points) * (np.arange(1, size - 1)[:, None] / (size - 1))
    elif frame.rank <= _HULL_DIMENSIONS:
        boundary, targets = _hull_design(points, size, most, rng)
    else:
        boundary = _extremes(x, points, most, rng)
        cube = maximin_hypercube(size - len(boundary), frame.rank, rng)
        # A box is mostly empty corners here, so each axis follows the scenarios' own quantiles.
        columns = zip(points[pool].T, cube.T, strict=True)
        targets = np.column_stack([np.quantile(column, shares) for column, shares in columns])
    inside = nearest_unused(points[pool], points[boundary], targets)
    # Points that fell outside the hull, or on a scenario already taken, are made up for.
    taken = np.concatenate([boundary, pool[inside]])
    extra = farthest_first(points[pool], points[taken], size - len(taken))
    return boundary, pool[np.concatenate([inside, extra])]


def maximin_hypercube(size: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube in the unit cube, with its closest points pushed apart.

    Swaps within a column lower the sum of inverse powers of distances (Morris and Mitchell 1995).
    """
    cube = (np.argsort(rng.random((size, dimensions)), axis=0) + 0.5) / max(size, 1)
    if size < 3:
        return cube

    def crowding(rows: Integers) -> Floats:
        squares = squared_distances(cube[rows], cube)
        squares[np.arange(len(rows)), rows] = np.inf
        return squares**-8

    crowded = crowding(np.arange(size))
    totals = crowded.sum(axis=1)
    swaps = min(4 * size, _MOST_SWAPS)
    offsets, columns = rng.integers(1, size, swaps), rng.integers(dimensions, size=swaps)
    for offset, column in zip(offsets, columns, strict=True):
        pair = (totals.argmax() + np.array([0, offset])) % size
        cube[pair, column] = cube[pair[::-1], column]
        trial = crowding(pair)
        if trial.sum() < totals[pair].sum():
            crowded[pair], crowded[:, pair] = trial, trial.T
            totals = crowded.sum(axis=1)
        else:
            cube[pair, column] = cube[pair[::-1], column]
    return cube


def corners_and_sobol(
    dimensions: int, size: int, probability: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Standard normals: the corners of the cube that holds `probability`, and `size` inside it.

    This is the design of Liu (2010, §4.3.1.1), on a scrambled Sobol sequence.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    side = probability ** (1 / dimensions)
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=dimensions)))
    inside = qmc.Sobol(dimensions, rng=rng).random_base2(size.bit_length())[:size]
    return ndtri((1 - side) / 2 + side * corners), ndtri((1 - side) / 2 + side * inside)


def farthest_first(points: Floats, taken: Floats, count: int) -> Integers:
    """Up to `count` rows, each the farthest from `taken` and from those before it; no repeats."""
    gaps, rows = squared_distances(points, taken).min(axis=1, initial=np.inf), []
    for _ in range(min(count, len(points))):
        row = int(gaps.argmax())
        if gaps[row] == 0:
            break
        rows.append(row)
        gaps = np.minimum(gaps, squared_distances(points, points[[row]])[:, 0])
    return np.array(rows, np.int64)


def nearest_unused(points: Floats, taken: Floats, targets: Floats) -> Integers:
    """For each target in turn, the nearest row unlike any taken so far, while there are any."""
    free, rows = squared_distances(points, taken).min(axis=1, initial=np.inf) > 0, []
    for target in targets:
        if not free.any():
            break
        distances = np.where(free, squared_distances(points, target[None])[:, 0], np.inf)
        row = int(distances.argmin())
        rows.append(row)
        ties = np.flatnonzero(distances == distances[row])
        free[ties[(points[ties] == points[row]).all(axis=1)]] = False
    return np.array(rows, np.int64)


def squared_distances(left: Floats, right: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(left, right, "sqeuclidean"))


def _hull_design(
    points: Floats, size: int, most: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    from scipy.spatial import ConvexHull

    # Joggled, so that repeated and coplanar scenarios cannot defeat it.
    hull = ConvexHull(points, qhull_options="QJ")
    vertices = np.sort(hull.vertices).astype(np.int64)
    boundary = vertices[farthest_first(points[vertices], points[:0], most)]
    low, sides, wanted = points.min(axis=0), np.ptp(points, axis=0), size - len(boundary)
    count = min(math.ceil(wanted * sides.prod() / hull.volume), _LARGEST_HYPERCUBE)
    cube = low + sides * maximin_hypercube(count, points.shape[1], rng)
    inside = [(hull.equations @ np.append(point, 1)).max() <= 0 for point in cube]
    return boundary, cube[np.array(inside, bool)][:wanted]


def _extremes(x: Floats, points: Floats, most: int, rng: np.random.Generator) -> Integers:
    """Vertices of the hull without the hull: the last scenario in each of many directions."""
    by_column = np.column_stack([x.argmin(axis=0), x.argmax(axis=0)])[np.ptp(x, axis=0) > 0]
    ends = [points[:, 0].argmin(), points[:, 0].argmax(), *by_column.ravel()]
    for direction in rng.standard_normal((most // 2, points.shape[1])):
        along = points @ direction
        ends += [along.argmin(), along.argmax()]
    rows = np.array(ends, np.int64)
    first = np.unique(points[rows], axis=0, return_index=True)[1]
    return rows[np.sort(first)[:most]]
