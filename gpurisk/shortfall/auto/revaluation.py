"""Losses of a book that needs no simulation: in full where they bear on the tail."""

import math

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.problem import KnownPart, book_details
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.evaluator import not_finite

# Scenarios of every rank that are valued in full, to measure the tables' error outside the tail.
_AUDITED = 64


def rough_losses(simulator: Simulator, pool: Pool) -> Floats:
    known, each = _spend_on(simulator, pool), simulator.backend.map
    tabulated = known.tabulated(pool.x, each)
    return _checked(simulator, pool, -(tabulated[0] if tabulated else known.gains(pool.x, each)))


def tail_revalued(simulator: Simulator, pool: Pool) -> tuple[Floats, int]:
    """Every row's loss, and how many were valued position by position.

    Value tables stand in for a row only if it stays short of the tail with their error added. That
    is the largest error seen, half the errors' range again, and whatever a kink could add.
    """
    known, each = _spend_on(simulator, pool), simulator.backend.map
    tabulated = known.tabulated(pool.x, each)
    if tabulated is None:
        return _checked(simulator, pool, -known.gains(pool.x, each)), len(pool)
    rough, kinks = _checked(simulator, pool, -tabulated[0]), tabulated[1]
    losses, done, order = rough.copy(), np.zeros(len(pool), bool), np.argsort(-rough)
    audit = order[np.linspace(0, len(pool) - 1, _AUDITED).astype(np.int64)]
    rows: Integers = np.union1d(order[: math.ceil(pool.tail_size)], audit)
    while len(rows):
        losses[rows], done[rows] = -known.gains(simulator.take(pool.x, rows), each), True
        errors = (_checked(simulator, pool, losses) - rough)[done]
        margin = max(errors.max(), 0) + np.ptp(errors) / 2 + kinks
        edge = losses[pool.tail(np.where(done, losses, -np.inf))[0][-1]]
        rows = np.flatnonzero(~done & (rough + margin >= edge))
    return losses, int(done.sum())


def _spend_on(simulator: Simulator, pool: Pool) -> KnownPart:
    """A scenario counts as one payoff, however it is valued."""
    known = book_details(simulator.problem).known
    assert known is not None
    simulator.spend(len(pool))
    simulator.progress.advance(len(pool))
    return known


def _checked(simulator: Simulator, pool: Pool, losses: Floats) -> Floats:
    if not (finite := np.isfinite(losses)).all():
        raise not_finite(simulator.backend.to_host(pool.x[int(finite.argmin())]), False)
    return losses
