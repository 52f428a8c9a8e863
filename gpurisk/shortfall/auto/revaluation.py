"""Losses on the part of a book that needs no simulation: in full where they bear on the tail."""

from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import KnownPart
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.evaluator import not_finite

# Scenarios of every rank that are valued in full, to measure the tables' error outside the tail.
_AUDITED = 64


class Revalued(NamedTuple):
    losses: Floats  # of every row
    position_losses: Floats  # each position's mean over the tail
    in_full: int  # rows valued position by position


def rough_known(simulator: Simulator, pool: Pool) -> tuple[Floats, bool]:
    """The loss on a book's known part, and whether it is from value tables and so not exact."""
    if not (known := simulator.problem.details.known):
        return np.zeros(len(pool)), False
    tabulated = known.tabulated(simulator.backend, pool.x)
    gains = tabulated[0] if tabulated else known.values(simulator.backend, pool.x)[:, 0]
    return _checked(simulator, pool, -gains), tabulated is not None


def tail_revalued(simulator: Simulator, pool: Pool) -> Revalued:
    """Value tables stand in for a row only if it stays short of the tail with their error added.

    That is the largest error seen, half the errors' range again, and whatever a kink could add.
    """
    known, backend = _spend_on(simulator, pool), simulator.backend
    rows, rough, kinks = np.arange(len(pool)), np.zeros(len(pool)), 0.0
    # Positions are summed over the tail that the tables expect, and put right at the end.
    weights, shares = np.zeros(len(pool)), np.zeros(1)
    if tabulated := known.tabulated(backend, pool.x):
        rough, kinks = _checked(simulator, pool, -tabulated[0]), tabulated[1]
        weights, order = _weights(pool, rough), np.argsort(-rough)
        audit = order[np.linspace(0, len(pool) - 1, _AUDITED).astype(np.int64)]
        rows = np.union1d(np.flatnonzero(weights), audit)
    losses, done = rough.copy(), np.zeros(len(pool), bool)
    while len(rows):
        x = pool.x if len(rows) == len(pool) else simulator.take(pool.x, rows)
        gains, sums = known.revalued(backend, x, weights[rows])
        losses[rows], done[rows], shares = -gains, True, shares + sums
        errors = (_checked(simulator, pool, losses) - rough)[done]
        margin = max(errors.max(), 0) + np.ptp(errors) / 2 + kinks
        edge = losses[pool.tail(np.where(done, losses, -np.inf))[0][-1]]
        rows = np.flatnonzero(~done & (rough + margin >= edge))
    changes = _weights(pool, losses) - weights
    if len(rows := np.flatnonzero(changes)):
        shares = shares + known.revalued(backend, simulator.take(pool.x, rows), changes[rows])[1]
    return Revalued(losses, -shares, int(done.sum()))


def _weights(pool: Pool, losses: Floats) -> Floats:
    rows, weights = pool.tail(losses)
    return np.asarray(np.bincount(rows, weights, len(pool)), np.float64)


def _spend_on(simulator: Simulator, pool: Pool) -> KnownPart:
    """A scenario counts as one payoff, however it is valued."""
    known = simulator.problem.details.known
    assert known is not None
    simulator.spend(len(pool))
    simulator.progress.advance(len(pool))
    return known


def _checked(simulator: Simulator, pool: Pool, losses: Floats) -> Floats:
    if not (finite := np.isfinite(losses)).all():
        raise not_finite(simulator.backend.to_host(pool.x[int(finite.argmin())]), False)
    return losses
