"""Each position's share of the shortfall: its mean loss over the tail (Tasche 1999)."""

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import KnownPart, Problem
from gpurisk.shortfall.findings import Findings
from gpurisk.simulation import Sample, Simulator
from gpurisk.simulation.blocks import spans

# The part of the budget kept for positions that have no closed form, and a ceiling on its draws.
_SHARE, _MOST_DRAWS = 0.05, 2**26
# Payoffs for one scenario, and in all where a method needed little of a generous cap.
_FEWEST_PAYOFFS, _WORTHWHILE = 4, 20_000
# Tail scenarios times positions in one sample.
_CELLS = 2**18


class Contributions:
    """Made before a method runs, to say how much of the budget to hold back from it."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self._book = book = problem.details
        self._split: Problem | None = None
        self._known: KnownPart | None = None
        self.reserve = 0
        if book.variant and len(book.positions) > 1:
            whole = book.variant(closed_forms=True).details
            if whole.exact:
                self._known = whole.known
            else:
                self._split = book.variant(closed_forms=True, split=True)
                self.reserve = min(int(_SHARE * budget), _MOST_DRAWS // self._split.inner_dim)

    def of(self, simulator: Simulator, found: Findings) -> dict[str, float] | None:
        """Losses by position that sum to the estimate. None for no book, or no budget."""
        if self._known is not None:
            if (losses := found.position_losses) is None:
                x = simulator.take(found.scenarios, found.tail)
                losses = -self._known.revalued(simulator.backend, x, found.weights)[1]
            return self._named(losses, np.zeros(len(losses)), found.estimate)
        if self._split is None:
            return (
                dict.fromkeys(self._book.positions, found.estimate) if self._book.variant else None
            )
        payoffs = min(self.reserve, max(_WORTHWHILE, int(simulator.used * _SHARE / (1 - _SHARE))))
        if payoffs < _FEWEST_PAYOFFS:
            return None
        rows, weights = found.tail, found.weights
        if len(rows) > (most := payoffs // _FEWEST_PAYOFFS):
            marks = (np.arange(most) + 0.5) / most
            rows, weights = (
                rows[np.searchsorted(np.cumsum(weights), marks)],
                np.full(most, 1 / most),
            )
        simulator.switch(self._split)
        losses, variances = np.zeros((2, len(self._book.positions)))
        each = payoffs // len(rows)
        for some in spans(len(rows), _CELLS // len(losses) or 1):
            x = simulator.take(found.scenarios, rows[some])
            sample = Sample(simulator, x, outputs=True).add(each)
            losses -= weights[some] @ sample.mean
            variances += weights[some] ** 2 @ sample.variance / each
        simulator.record("contributions", scenarios=len(rows), sample_size=each)
        return self._named(losses, variances, found.estimate)

    def _named(self, losses: Floats, variances: Floats, total: float) -> dict[str, float]:
        losses = _reconciled(losses, variances, total, ~np.array(self._book.linear)) + 0.0
        return dict(zip(self._book.positions, losses.tolist(), strict=True))


def _reconciled(losses: Floats, variances: Floats, total: float, simulated: Floats) -> Floats:
    """Make the losses sum to `total`, which was estimated on other draws.

    As much of the gap as their own noise explains goes to them by variance, which is the
    least-squares correction. The rest is the method's error, and goes by size to the positions
    that a method can simulate.
    """
    if reach := 3 * np.sqrt(variances.sum()):
        losses = losses + np.clip(total - losses.sum(), -reach, reach) * variances / variances.sum()
    sizes = next(s for s in (abs(losses) * simulated, abs(losses), losses + 1) if s.any())
    return np.asarray(losses + (total - losses.sum()) * sizes / sizes.sum())
