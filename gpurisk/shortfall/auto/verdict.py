"""A ranking and its audit, as intervals. The equations are in docs/methods/auto.md."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from gpurisk.arrays import Floats
from gpurisk.shortfall.auto.bar import Bar
from gpurisk.shortfall.auto.cascade import HEAVY, Round
from gpurisk.shortfall.auto.hidden import Hidden
from gpurisk.shortfall.auto.ranking import Ranking
from gpurisk.stats.normal import overshoot
from gpurisk.stats.replicates import margins, replicate_error
from gpurisk.stats.tail import Distribution


class Verdict:
    """The `audit` is one more round, on fresh draws, that changes no belief."""

    def __init__(self, ranking: Ranking, audit: Round, hidden: Hidden, confidence: float) -> None:
        self.ranking, self.audit, self._confidence = ranking, audit, confidence
        self._tail, self._hidden = (tail := ranking.tail), hidden
        self._fixed = tail.pool.replicate is None
        # The share of the tail that the looks could have missed.
        self.unseen = tail.unseen(max(0, 1 / audit.reach - self._fixed), confidence)
        distances = abs(audit.before - tail.edge)
        near = np.argsort(distances)[: -(-len(distances) // 2)]
        errors = (audit.seen - audit.before)[:, near]
        products = np.prod(errors - errors.mean(axis=1, keepdims=True), axis=0)
        misfit, doubt = products.mean(), products.std() / math.sqrt(len(near))
        # How far beliefs near the edge are off, apart from all alike: cautiously, and evidently.
        self._blur = math.sqrt(max(0, misfit) + doubt)
        self._evident = math.sqrt(max(0, misfit - 2 * doubt))
        # The rows that stand for the edge. In a table, it may turn on one alone.
        self.band, distances = audit.rows[near], distances[near]
        width = max(
            self._blur, distances[0 if self._fixed else len(near) // 2], 1e-9 * distances[-1]
        )
        nearness = 1 / (1 + (distances / (width or 1)) ** 2) ** 2
        self.band_weights: Floats = nearness / nearness.sum()
        self._regret, self._regret_error = self._bound_on_regret()

    def shortfall(self, errors: Floats, level: float, resolution: float) -> Bar:
        """From the valuation's `errors`, and a `level` near the value at risk."""
        ranking, audit, tail = self.ranking, self.audit, self._tail
        bar = tail.shortfall(ranking.losses, level, errors, self._confidence)
        # The samples of scenarios show the rounds' luck. A table's replicates all share it.
        shared = math.hypot(math.sqrt(ranking.luck(False).sum() * self._fixed), resolution)
        reach = float(ndtri((1 + self._confidence) / 2))
        costs = overshoot(abs(audit.before - tail.edge), self._evident, 1)
        likely = min(self._regret / 2, float(audit.weights @ costs) / tail.size)
        error = math.hypot(bar.standard_error, shared, self._regret_error)
        outer = bar.standard_error / (error or 1)
        return Bar(
            bar.estimate + likely,
            error,
            math.hypot(bar.below, reach * shared),
            math.hypot(bar.above, reach * shared, reach * self._regret_error),
            surplus=likely,
            shortage=self._regret - likely,
            unseen=self.unseen * self._hidden.depth,
            outer_share=bar.outer_share * outer**2,
        )

    def value_at_risk(self, offsets: Floats, resolution: float) -> Bar:
        """`offsets` are replicates of how much the band's losses exceed what is believed."""
        ranking, tail = self.ranking, self._tail
        luck = math.sqrt(ranking.luck(True).sum() * self._fixed)
        bar = tail.value_at_risk(self._confidence, luck, self.unseen * self._hidden.crossing)
        # The band is a sample of the edge; and a table's edge is itself a few rows.
        near = (abs(ranking.losses - tail.edge) <= self._blur).sum() if self._fixed else math.inf
        spread = self._blur * math.sqrt(self.band_weights @ self.band_weights + 1 / max(1, near))
        shared = math.hypot(spread, resolution)
        below, above = margins(offsets, self._confidence, shared)
        error = math.hypot(bar.standard_error, replicate_error(offsets), shared)
        # A blurred ranking moves the quantile by about as much as it costs the shortfall.
        bias = min(self._blur, self._regret)
        return replace(
            bar,
            estimate=bar.estimate + float(offsets.mean()),
            standard_error=error,
            below=math.hypot(bar.below, below),
            above=math.hypot(bar.above, above),
            surplus=bias,
            shortage=max(bias, min(self._regret + self._regret_error, 2 * self._proven_regret())),
            outer_share=bar.outer_share * (bar.standard_error / (error or 1)) ** 2,
        )

    def _proven_regret(self) -> float:
        """What the tail that one of the audit's looks would choose gains, by the other look."""
        audit, inside = self.audit, self._tail.holds(self.audit.before)
        excess = [self._past_own_edge(losses, inside) for losses in audit.seen]
        gains = [((one > 0) - inside) * other for one, other in (excess, excess[::-1])]
        return float(audit.weights @ np.mean(gains, axis=0)) / self._tail.size

    def _past_own_edge(self, losses: Floats, inside: Floats) -> Floats:
        """Less the level at which the audit's own tail has the mass of the one `inside`."""
        weights = self.audit.weights
        return losses - Distribution(losses, weights).quantile(float(weights @ inside))

    def _bound_on_regret(self) -> tuple[float, float]:
        """What rows still on the wrong side cost at most, and the standard error of that."""
        audit, tail = self.audit, self._tail
        losses, inside = audit.seen.mean(axis=0), tail.holds(audit.before)
        excess = self._past_own_edge(losses, inside)  # any level gives a bound, and this the least
        terms = audit.weights * (excess.clip(0) - inside * excess)
        # Noise can hide that one row is on the wrong side, which matters where rows are few.
        own = np.minimum(audit.weights, tail.pool.mass[audit.rows] + HEAVY * tail.size)
        hidden = own * overshoot(abs(excess), np.sqrt(audit.lesson.noise), 1)
        variance = terms**2 @ (1 - audit.chances * self._fixed) + hidden @ hidden
        return float(terms.sum()) / tail.size, math.sqrt(variance) / tail.size
