"""Where a position finds its state in a scenario's row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpurisk.problem import like
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace
from gpurisk_backends.table import NO_COLUMN


class Columns(NamedTuple):
    spots: tuple[int, ...]
    vols: tuple[int, ...]
    statistic: int = NO_COLUMN
    barrier: int = NO_COLUMN
    cash: int = NO_COLUMN  # received since today, discounted to today
    # Where correlations vary: the first column of the members' factor, its lower triangle by rows.
    loadings: int = NO_COLUMN
    # In place of `cash`, for plain options that expire together: the spot at their expiry.
    settlement: int = NO_COLUMN


def columns_of(x: Array, columns: ArrayLike, default: ArrayLike) -> Array:
    """(k or 1, m): the given columns of `x`, and `default` in place of NO_COLUMN."""
    xp, index = namespace(x), np.asarray(columns)
    if (index == NO_COLUMN).all():
        return like(np.broadcast_to(default, (1, len(index))), x)
    if index[0] >= 0 and (np.diff(index) == 1).all():
        return x[:, int(index[0]) : int(index[-1]) + 1]
    found = x[:, xp.asarray(index.clip(0))]
    return (
        found if (index >= 0).all() else xp.where(xp.asarray(index >= 0), found, like(default, x))
    )
