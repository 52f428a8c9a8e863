"""A sum of small surfaces, one for each group of positions, each on the group's own inputs.

One surface over hundreds of risk factors cannot be fitted. Groups with equally many inputs are
fitted and evaluated together.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import FEW_INPUTS
from gpurisk.proxies import Proxy
from gpurisk.proxies.ridge import knots, ridge, standardised
from gpurisk.proxies.splines import fit_surface
from gpurisk.simulation.blocks import joined, spans
from gpurisk_backends import Array, Backend

# For each input. The groups' errors average out, so each may be rough.
_KNOTS = 3


class SmallSurfaces(NamedTuple):
    """Splines in each input, and products of pairs. Arrays are (groups, inputs, ...)."""

    columns: Array
    centre: Array
    scale: Array
    knots: Array
    coefficients: Array = None  # (groups, terms)
    intercept: float = 0.0
    unit: float = 1.0

    def terms(self, xp: Array, x: Array) -> list[Array]:
        """Families, each (groups, terms, len(x))."""
        u = ((x.T[self.columns] - self.centre) / self.scale).astype(np.float32)
        hinges = u[:, :, None] - self.knots
        products = [u[:, first, None] * u[:, first + 1 :] for first in range(u.shape[1] - 1)]
        return [u, xp.maximum(hinges, 0, out=hinges).reshape(len(u), -1, len(x)), *products]

    def predict(self, backend: Backend, x: Array) -> Floats:
        there = SmallSurfaces(*map(backend.to_device, self[:5]))

        def tile(rows: slice) -> Array:
            families = there.terms(backend.xp, x[rows])
            return sum(
                own @ family.reshape(len(own), -1)
                for own, family in zip(coefficients, families, strict=True)
            )

        cuts = np.cumsum(
            [0, *(family.shape[1] for family in self.terms(np, np.ones((1, x.shape[1]))))]
        )
        coefficients = [there.coefficients[:, a:b].ravel() for a, b in pairwise(cuts)]
        step = max(64, backend.launch_draws // (8 * self.coefficients.size))
        sums = joined(backend.xp, list(backend.map(tile, spans(len(x), step))))
        return self.intercept + self.unit * np.asarray(backend.to_host(sums), np.float64)


@dataclass(frozen=True)
class Sum:
    parts: Sequence[Proxy]

    def predict(self, backend: Backend, x: Array) -> Floats:
        return np.asarray(np.sum([part.predict(backend, x) for part in self.parts], axis=0))


def fit_groups(
    x: Floats, losses: Floats, precision: Floats, inputs: Sequence[Sequence[int]] | None
) -> Proxy:
    """Fit (points, groups) host `losses`. With no `inputs`, there is one group on every column."""
    if inputs is None or len(inputs) == 1:
        return fit_surface(x, losses[:, 0], precision, inputs[0] if inputs else None)
    alike, parts = defaultdict(list), list[Proxy]()
    for group, own in enumerate(inputs):
        if len(own) > FEW_INPUTS:
            parts.append(fit_surface(x, losses[:, group], precision, own))
        else:
            alike[len(own)].append(group)
    for groups in alike.values():
        columns = np.array([inputs[group] for group in groups])
        parts.append(_fit_small(x, losses[:, groups], precision / precision.sum(), columns))
    return Sum(parts)


def _fit_small(x: Floats, losses: Floats, weights: Floats, columns: Array) -> SmallSurfaces:
    (centre, scale), (levels, units) = standardised(x), standardised(losses)
    places = knots((((x[:: -(-len(x) // 512)] - centre) / scale).T).astype(np.float32), _KNOTS + 2)
    layout: list[Array] = [
        columns,
        centre[columns, None],
        scale[columns, None],
        places[columns, 1:-1],
    ]
    y, units = ((losses - levels) / units).T, np.where(np.isfinite(units), units, 0)

    def fit(some: slice) -> tuple[Floats, Floats]:
        linear, hinges, *products = SmallSurfaces(*(each[some] for each in layout)).terms(np, x)
        return ridge([linear, hinges, *products], y[some], weights)

    fits = [fit(some) for some in spans(len(columns), 8)]
    coefficients, intercepts = map(np.concatenate, zip(*fits, strict=True))
    unit = float(units.max()) or 1.0
    scaled = (coefficients * (units[:, None] / unit)).astype(np.float32)
    intercept = float((levels + units * intercepts).sum())
    return SmallSurfaces(*layout)._replace(coefficients=scaled, intercept=intercept, unit=unit)
