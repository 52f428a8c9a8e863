"""A small trial of a user's function, to see that each value depends on its own inputs alone.

Its payoffs are too few to count against a budget.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.simulation.functions.array_code import Growing
from gpurisk_backends import Array

SCENARIOS, _REPLICATIONS, _MOST_DRAWS = 8, 32, 2**20
# A function that has taken so many operations for one call is taken to have no end.
_ENDLESS = 2**21

# Host arguments, to values whose leading axes are the scenario and any replication.
Call = Callable[..., Any]


def pilot_scenarios(source: Call | Floats, outer_dim: int | None) -> Floats:
    """A few rows from all over a table, or from a function of normals. Dates become rows."""
    if callable(source):
        source = source(np.random.default_rng(0).standard_normal((SCENARIOS, outer_dim or 1)))
    rows = np.asarray(source, np.float64)
    rows = rows.reshape(-1, rows.shape[-1] if rows.ndim > 1 else 1)
    return rows[np.linspace(0, len(rows) - 1, SCENARIOS).astype(np.int64)]


def pilot_draws(dimensions: int, dtype: Any, rows: int = SCENARIOS) -> Array:
    """(rows, n, dimensions). Some are widened, to reach what a payoff does rarely."""
    count = max(3, min(_REPLICATIONS, _MOST_DRAWS // (rows * dimensions)))
    z = np.random.default_rng(1).standard_normal((dimensions, rows, count), np.float32)
    z[..., 1::2] *= np.linspace(1, 2.5, count // 2, dtype=np.float32)
    return z.astype(dtype).transpose(1, 2, 0)


def agree(found: Any, expected: Any, single: bool) -> bool:
    """To rounding, which a path can magnify, and which in single precision can flip a few jumps."""
    if found.shape != expected.shape:
        return False
    with np.errstate(all="ignore"):
        size = np.where(np.isfinite(expected), abs(expected), 0).max(axis=0, initial=0)
        size = size.max(axis=0) if expected.ndim == 3 and len(expected) else size
        close = abs(found - expected) <= (1e-3 if single else 1e-7) * size
    same = close | (found == expected) | (np.isnan(found) & np.isnan(expected))
    return bool((~same).sum() <= single * (same.size // 100))


def slip_in(call: Call, arguments: Sequence[Any], values: Any, single: bool) -> str | None:
    """How the function breaks its contract, if it does. `values` are those for `arguments`."""
    if not agree(call(*arguments), values, single):
        return "draws random numbers of its own: two calls on the same arguments differ"
    axes = len(arguments)
    # A part of the tile, with every value in a new place and with new neighbours.
    picks = [np.arange(size)[:0:-1] for size in arguments[-1].shape[:axes]]
    part = [a[picks[0]] for a in arguments[:-1]] + [arguments[-1][np.ix_(*picks)]]
    if agree(call(*part), values[np.ix_(*picks)], single):
        return None
    for axis, what in reversed(list(enumerate(("scenarios", "replications")[:axes]))):
        size = values.shape[axis]
        for kept, others in (
            (np.s_[: size // 2], np.s_[size // 2 :]),
            (np.s_[size // 2 :], np.s_[: size // 2]),
        ):
            lead, changed = (slice(None),) * axis, [a.copy() for a in arguments]
            changed[-1][(*lead, others)] = 0.5 - changed[-1][(*lead, others)]
            if axis < axes - 1:
                changed[0][others] = changed[0][kept][:1]
            if not agree(call(*changed)[(*lead, kept)], values[(*lead, kept)], single):
                return (
                    f"mixes {what}: a value changes with the others in its tile, as from a sum, "
                    f"mean or sort along axis {axis} or over the whole array. The draws of one "
                    "path are along axis -1"
                )
    return (
        "gives values that depend on their place in the tile or on its size, as when it draws "
        "random numbers of its own from a fixed seed"
    )


class _Endless(BaseException):
    """Not an `Exception`, so that the function's own handlers let it through."""


def ending(name: str, call: Callable[[type[Growing]], Any]) -> Any:
    """``call(kind)``, on a kind of array that counts its operations and so can refuse it."""
    done = itertools.count()

    def count() -> None:
        if next(done) > _ENDLESS:
            raise _Endless

    class Counted(Growing):
        def __array_finalize__(self, source: Any) -> None:
            count()

        def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
            if scalar or type(array) is Counted:
                count()
            return super().__array_wrap__(array, context, scalar)

        def __setitem__(self, key: Any, value: Any) -> None:
            count()
            super().__setitem__(key, value)

    try:
        return call(Counted)
    except _Endless:
        raise InputError(
            f"{name} had not returned after {_ENDLESS:,} array operations, which is the limit; "
            "look for a loop that never ends"
        ) from None
