"""Importance sampling of scenarios, along the direction in which the loss varies most.

That direction is cut into cells. A cell is drawn with a chance of our choosing, and a scenario in
it stands for the cell's true probability over that chance.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from gpurisk.arrays import Floats
from gpurisk_backends import Array, Backend

# Past six deviations lies one scenario in a billion, and samplers begin to lose their precision.
_EDGES = np.concatenate([[-np.inf], np.arange(-6, 6.1, 0.25), [np.inf]])
# For each cell, measured from the nearer end so as not to round: the probability beyond it, and
# its own.
_OUTSIDE = ndtr(-np.maximum(abs(_EDGES[:-1]), abs(_EDGES[1:])))
_PROBABILITIES = ndtr(-np.minimum(abs(_EDGES[:-1]), abs(_EDGES[1:]))) - _OUTSIDE

Cells = NDArray[np.uint8]
OUTERMOST_CELLS = 0, len(_PROBABILITIES) - 1


@dataclass(frozen=True)
class Tilt:
    # Orthonormal columns, which Sobol's first coordinates move along. By default, the axes.
    directions: Floats | None = None
    # Each cell's chance. By default its probability, which leaves scenarios equally likely.
    chances: Floats | None = None

    def dimensions(self, outer_dim: int) -> int:
        """The normals that `applied` takes for one scenario."""
        count = 0 if self.directions is None else self.directions.shape[1]
        return count + outer_dim * (count < outer_dim)

    def mass(self, cells: Cells) -> Floats:
        """For scenarios in these cells."""
        chances = _PROBABILITIES if self.chances is None else self.chances
        return np.asarray((_PROBABILITIES / chances)[cells])

    def applied(self, backend: Backend, z: Array) -> tuple[Array, Cells]:
        """The normals to make scenarios from, and their cells. It may write to `z`."""
        cells = np.zeros(len(z), np.uint8)
        if self.chances is not None:
            along, cells = self._redrawn(backend.to_host(z[:, 0]).astype(np.float64))
            z[:, 0] = backend.to_device(along, z.dtype)
        if self.directions is None:
            return z, cells
        directions = backend.to_device(self.directions, z.dtype)
        main, rest = z.T[: directions.shape[1]], z.T[directions.shape[1] :]
        if not len(rest):
            return (directions @ main).T, cells
        rest += directions @ (main - directions.T @ rest)
        return rest.T, cells

    def wide(self) -> "Tilt":
        """Like a normal of twice the deviation: it reaches the tail of any level."""
        return replace(self, chances=_shares(_PROBABILITIES**0.25))

    def towards(self, cells: Cells, stakes: Floats, share: float) -> "Tilt":
        """Give a `share` of the scenarios to the cells that hold the variance.

        `stakes` are squares of what is to be averaged, in some scenarios in `cells`. Half of
        the share has the chances that are best for independent draws. Half falls off more slowly,
        as a fitted surface knows least of the far tail, and so the estimate's error is not skewed.
        """
        counts = np.bincount(cells, minlength=len(_PROBABILITIES))
        means = np.bincount(cells, stakes, len(counts)) / np.maximum(counts, 1)
        means = np.convolve(means, [1, 2, 1], "same")
        if not means.any():
            return replace(self, chances=_PROBABILITIES)
        aimed = _shares(_PROBABILITIES * np.sqrt(means)) + _shares(np.sqrt(_PROBABILITIES * means))
        return replace(self, chances=(1 - share) * _PROBABILITIES + share * aimed / 2)

    def _redrawn(self, z: Floats) -> tuple[Floats, Cells]:
        """A rising function of `z`, so that even points stay even."""
        assert self.chances is not None
        ends, u = np.cumsum(self.chances), ndtr(z)
        cells = np.minimum(ends.searchsorted(u), len(ends) - 1)
        chance, sign = self.chances[cells], np.where(cells < len(ends) // 2, 1, -1)
        inwards = np.clip((sign > 0) - sign * (ends[cells] - u) / chance, 1e-6, 1)
        along = sign * ndtri(_OUTSIDE[cells] + inwards * _PROBABILITIES[cells])
        return along, cells.astype(np.uint8)


def _shares(sizes: Floats) -> Floats:
    return np.asarray(sizes / sizes.sum())
