"""Scenarios to predict at: reading them by name, and telling whether the design covers them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpurisk.arrays import Flags, Floats
from gpurisk.errors import InputError
from gpurisk.proxies.kriging.data import Frame
from gpurisk_backends.arrays import on_device

# Relative slack, for scenarios that have been through single precision or a text file.
_SLACK = 1e-6
_OFF_PLANE = 1e-2


class Region:
    """The design's bounding box, cut down to its bounding ellipsoid. Both hold its convex hull.

    The ellipsoid catches moves that are ordinary for each risk factor and unheard of together.
    """

    def __init__(self, x: Floats, frame: Frame) -> None:
        slack = _SLACK * abs(x).max(axis=0)
        self._low, self._high, self._frame = x.min(axis=0) - slack, x.max(axis=0) + slack, frame
        self._squared_radius = (frame.whitened(x) ** 2).sum(axis=1).max() * (1 + 1e-3)

    def outside(self, x: Floats) -> Flags:
        frame = self._frame
        beyond = ((x < self._low) | (x > self._high)).any(axis=1)
        beyond |= (frame.whitened(x) ** 2).sum(axis=1) > self._squared_radius
        if frame.flat.size:
            beyond |= (abs(frame.standardised(x) @ frame.flat) > _OFF_PLANE).any(axis=1)
        return np.asarray(beyond)


def scenario_rows(x: Any, names: tuple[str, ...], named: bool, frame: Frame) -> Floats:
    """(k, d) from an array, or from a DataFrame, Series or mapping with the inputs' names."""
    d = len(names)
    if hasattr(x, "keys"):
        labels = [str(key) for key in x.keys()]  # noqa: SIM118 (a Series iterates over values)
        if named or isinstance(x, Mapping) or set(names) <= set(labels):
            x = _by_name(x, labels, names, frame)
    rows = _numbers(x)
    if rows.ndim < 2 and (d == 1 or rows.size == d):
        rows = rows.reshape(-1, d)
    if rows.ndim != 2 or rows.shape[1] != d:
        raise InputError(
            f"x has shape {rows.shape}, but the metamodel takes (k, {d}), with the columns "
            f"{', '.join(names)}"
        )
    if not (abs(rows) < 1e100).all():
        row, column = np.argwhere(~(abs(rows) < 1e100))[0]
        raise InputError(
            f"x holds {rows[row, column]} in row {row}, column {names[column]}; "
            "correct it or drop the row"
        )
    return rows


def _by_name(x: Any, labels: list[str], names: tuple[str, ...], frame: Frame) -> Floats:
    keys, columns = dict(zip(labels, x.keys(), strict=True)), []
    for name, stretch, centre in zip(names, frame.stretch, frame.centre, strict=True):
        if labels.count(name) > 1:
            raise InputError(f"x has more than one column named {name}; keep one")
        if name not in keys and stretch:
            needed = ", ".join(names[j] for j in np.flatnonzero(frame.stretch))
            raise InputError(
                f"the scenarios have no column {name!r}; the metamodel needs {needed}. A book's "
                "prices depend on what happened on the way to the horizon, as well as on the spots"
            )
        # A column that never varied in the design can only have that value.
        columns.append(_numbers(x[keys[name]]) if name in keys else np.asarray(centre))
    if any(c.ndim > 1 for c in columns) or len({len(c) for c in columns if c.ndim}) > 1:
        raise InputError("each column of x must be one number, or a list as long as the others")
    return np.column_stack(np.broadcast_arrays(*columns))


def _numbers(x: Any) -> Floats:
    try:
        return np.asarray(x.get() if on_device(x) else x, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold numbers only, in rows of one length ({error})") from None
