"""A polynomial through noisy losses, by least squares."""

import math
from itertools import combinations_with_replacement

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.proxies.ridge import standardised
from gpurisk.simulation.blocks import spans
from gpurisk_backends import Array, Backend

_MOST_TERMS = 1000


class Polynomial:
    """Fitted to host arrays, with every monomial up to a total degree."""

    def __init__(self, x: Floats, losses: Floats, degree: int) -> None:
        centre, scale = standardised(x)
        varied = np.flatnonzero(np.isfinite(scale))
        if (terms := math.comb(len(varied) + degree, degree)) > _MOST_TERMS:
            raise InputError(
                f"a polynomial of degree {degree} in {len(varied)} risk factors has {terms:,} "
                f"terms, past the limit of {_MOST_TERMS:,}; lower the degree, or leave it out to "
                "use splines"
            )
        # Factor 0 is the constant, so these products are all the monomials up to the degree.
        factors = np.array(list(combinations_with_replacement(range(1 + len(varied)), degree))).T
        self._layout = [varied, centre[varied], scale[varied], factors]
        design = _monomials(np, x, self._layout)
        norms = np.linalg.norm(design, axis=1) + 1e-300
        self._coefficients = np.linalg.lstsq(design.T / norms, losses, rcond=1e-10)[0] / norms

    def predict(self, backend: Backend, x: Array) -> Floats:
        coefficients, *layout = map(backend.to_device, (self._coefficients, *self._layout))
        chunks = spans(len(x), backend.tile_payoffs // 16)
        parts = [coefficients @ _monomials(backend.xp, x[chunk], layout) for chunk in chunks]
        return backend.to_host(backend.xp.concatenate(parts))


def _monomials(xp: Array, x: Array, layout: list[Array]) -> Array:
    columns, centre, scale, factors = layout
    u = xp.concatenate([xp.ones((1, len(x))), ((x[:, columns] - centre) / scale).T])
    return math.prod(u[factor] for factor in factors)
