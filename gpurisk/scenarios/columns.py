"""Where a position finds its state in a scenario's row, and what it then starts from."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gpurisk.contracts.flows import Claim, State
from gpurisk.market.assets import Heston
from gpurisk_backends import Array
from gpurisk_backends.compiler.tables import Column, on_host
from gpurisk_backends.kernels.payoffs import Reader

NO_COLUMN = -1


class Columns(NamedTuple):
    spots: tuple[int, ...]
    # A factor on each member's volatility; for Heston, the variance itself.
    vols: tuple[int, ...]
    # For each number of the claim's state, what its statistic has carried to the scenario.
    carried: tuple[int, ...] = ()
    cash: int = NO_COLUMN  # received since today, discounted to today
    # Where correlations vary: the first column of the members' factor, its lower triangle by rows.
    loadings: int = NO_COLUMN
    # In place of `cash`, for plain options that expire together: the spot at their expiry.
    settlement: int = NO_COLUMN
    # For a path contract: each member's spot at each of the fixings that a scenario can have seen.
    fixed: tuple[tuple[int, ...], ...] = ()


class Start(NamedTuple):
    """Where a claim's paths begin. Values are numbers, arrays or nodes."""

    spots: Sequence[Array]
    variances: Sequence[Array]
    state: State


def whole(number: Any) -> Any:
    """A record's numbers are all floats."""
    return number.astype(np.int64) if isinstance(number, Column) else int(number)


def column_or(x: Reader, column: Any, default: Array) -> Array:
    return _unless_absent(column, default, lambda: x(whole(np.maximum(column, 0))))


def start_today(claim: Claim) -> Start:
    return Start([m.spot for m in claim.members], [m.vol**2 for m in claim.members], claim.state)


def start_in(x: Reader, claim: Claim, columns: Columns) -> Start:
    variances = [
        column_or(x, column, member.vol**2)
        if isinstance(member.model, Heston)
        else (member.vol * column_or(x, column, 1.0)) ** 2
        for member, column in zip(claim.members, columns.vols, strict=True)
    ]
    spots = [x(whole(column)) for column in columns.spots]
    return Start(spots, variances, state_in(x, claim, columns.carried))


def state_in(x: Reader, claim: Claim, carried: Sequence[Any]) -> State:
    state: list[Any] = []
    parts = zip(claim.flows.parts(claim.state), claim.flows.parts(carried), strict=True)
    for (statistic, today), (_, columns) in parts:
        if (on_host(columns[0]) < 0).all():
            state += today
            continue
        resumed = statistic.resumed(today, tuple(x(whole(np.maximum(c, 0))) for c in columns))
        for old, new in zip(today, resumed, strict=True):
            state.append(_unless_absent(columns[0], old, lambda: new))  # noqa: B023
    return tuple(state)


def loadings_in(x: Reader, first: Any, lower: Sequence[Sequence[Array]]) -> list[list[Array]]:
    """The members' correlation factor: the scenario's own, if it has one."""
    places = count()
    return [
        [column_or(x, np.where(first < 0, NO_COLUMN, first + next(places)), one) for one in row]
        for row in lower
    ]


def _unless_absent(column: Any, default: Array, found: Any) -> Array:
    """Where no claim of a kind has the column, its kernel never reads one."""
    absent = on_host(column) < 0
    if absent.all():
        return default
    return np.where(column < 0, default, found()) if absent.any() else found()
