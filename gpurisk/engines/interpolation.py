"""Cubic interpolation between equally spaced nodes, on arrays or in a kernel."""

from collections.abc import Callable

import numpy as np

from gpurisk_backends import Array


def stencil(place: Array, last: Array = None) -> tuple[Array, list[Array]]:
    """The first of the four nodes around `place`, and their weights. Nodes run from 0 to `last`."""
    second = np.floor(place)
    if last is not None:
        second = np.minimum(np.maximum(second, 1), last - 2)
    t = place - second
    before, after, beyond = t + 1, t - 1, t - 2
    outer, inner = t * after * (1 / 6), before * beyond * 0.5
    return second - 1, [-outer * beyond, inner * after, -inner * t, outer * before]


def cubic(place: Array, last: Array, at: Callable[[Array], Array]) -> Array:
    """The value at `place`, where `at` gives those at whole places.

    >>> float(cubic(np.array(2.5), 9, lambda node: node**3))
    15.625
    """
    first, weights = stencil(place, last)
    return sum(weight * at(first.astype(np.int64) + node) for node, weight in enumerate(weights))
