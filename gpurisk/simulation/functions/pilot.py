"""A small trial of a user's function. Its payoffs are too few to count against a budget."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.simulation.functions.array_code import Growing
from gpurisk_backends import Array

SCENARIOS, _REPLICATIONS, MOST_DRAWS = 8, 32, 2**20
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


def pilot_draws(dimensions: int, dtype: Any) -> Array:
    """(SCENARIOS, n, dimensions). The first is calm. Some are widened, to reach what is rare."""
    count = max(3, min(_REPLICATIONS, MOST_DRAWS // (SCENARIOS * dimensions)))
    z = np.random.default_rng(1).standard_normal((dimensions, SCENARIOS, count), np.float32)
    z[:, 0, 0] *= 0.1
    z[..., 1::2] *= np.linspace(1, 2.5, count // 2, dtype=np.float32)
    return z.astype(dtype).transpose(1, 2, 0)


def agree(found: Any, expected: Any, single: bool) -> bool:
    """To rounding, which a path can magnify."""
    if found.shape != expected.shape:
        return False
    with np.errstate(all="ignore"):
        size = np.where(np.isfinite(expected), abs(expected), 0).max(axis=0, initial=0)
        size = size.max(axis=0) if expected.ndim == 3 and len(expected) else size
        return few(differing(found, expected, (1e-3 if single else 1e-7) * size), single)


def differing(a: Any, b: Any, allowed: Any) -> Any:
    return ~((abs(a - b) <= allowed) | (a == b) | (np.isnan(a) & np.isnan(b)))


def few(differences: Any, single: bool) -> bool:
    """None, or in single precision as many jumps as rounding can flip."""
    return bool(differences.sum() <= single * (differences.size // 100))


class EndlessError(BaseException):
    """Not an `Exception`, so that the function's own handlers let it through."""


def limited(call: Call, arguments: Sequence[Any], most: int) -> tuple[Any, int]:
    """Its values and its count of operations, on a kind of array that can stop it."""
    done = itertools.count()

    def count() -> None:
        if next(done) > most:
            raise EndlessError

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

    return call(*arguments, kind=Counted), next(done)


def ending(name: str, call: Call, arguments: Sequence[Any]) -> tuple[Any, int]:
    """As `limited`, for a function that may never end. A tiny tile first, in case it hoards."""
    try:
        limited(call, [each[:2, :2] if each.ndim > 2 else each[:2] for each in arguments], _ENDLESS)
        return limited(call, arguments, _ENDLESS)
    except EndlessError:
        raise InputError(
            f"{name} had not returned after {_ENDLESS:,} array operations, which is the limit; "
            "look for a loop that never ends"
        ) from None
