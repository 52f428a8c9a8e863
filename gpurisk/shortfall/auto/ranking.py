"""The tail that some rounds chose, and what more looks could be expected to gain."""

from functools import cached_property

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.auto.cascade import Round
from gpurisk.shortfall.auto.tail import Tail
from gpurisk.shortfall.pool import Pool
from gpurisk.stats.normal import overshoot


class Ranking:
    def __init__(self, pool: Pool, prior: Floats, rounds: list[Round]) -> None:
        self.rounds = rounds
        self.tail = Tail(pool, prior, *(change for each in rounds for change in each.changes()))
        # Each row's loss, as last believed.
        self.losses = prior.copy()
        for each in rounds:
            self.losses[each.rows] = each.after

    def luck(self, quantile: bool) -> Floats:
        """For each round, the variance that choosing its rows by chance gave the shortfall.

        For the `quantile`, it is that of the tail's mass, as a share.
        """
        rows, surplus, last = self._surplus
        stakes = 1 if quantile else (self.losses[rows] - self.tail.edge) ** 2
        terms = surplus * (surplus + self.tail.pool.mass[rows]) * stakes
        return np.bincount(last, terms, len(self.rounds)) / self.tail.size**2

    def regret(self, variance: Floats) -> float:
        """What rows on the wrong side would cost, were the last round's so unsure."""
        last = self.rounds[-1]
        costs = overshoot(abs(last.after - self.tail.edge), np.sqrt(variance), 1)
        return float(last.weights @ costs) / self.tail.size

    @cached_property
    def _surplus(self) -> tuple[Integers, Floats, Integers]:
        """Rows whose weight is not their own, by how much, and the last round to move each."""
        tail = self.tail
        surplus, last = np.zeros(len(tail.pool)), np.zeros(len(tail.pool), np.int64)
        for number, each in enumerate(self.rounds):
            if len(each.seen) > 1:
                moved = tail.holds(each.after) - tail.holds(each.before)
                surplus[each.rows] += moved * each.weights * (1 - each.chances)
                last[each.rows[moved != 0]] = number
        rows = np.flatnonzero(surplus)
        return rows, abs(surplus[rows]), last[rows]
