"""Each position's share of the shortfall: its mean loss over the tail (Tasche 1999)."""

from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.problem import Problem, fixed_size
from gpurisk.shortfall.findings import Findings
from gpurisk.simulation import Sample, Simulator
from gpurisk.simulation.blocks import spans
from gpurisk.stats.tail import systematic

# The part of the budget kept for positions that have no closed form, and a ceiling on its draws.
_SHARE, _MOST_DRAWS = 0.05, 2**26
# Payoffs for one scenario, and in all where a method needed little of a generous cap.
_FEWEST_PAYOFFS, _WORTHWHILE = 4, 20_000
# Tail scenarios times positions in one sample.
_CELLS = 2**20
# Tail scenarios that show how the positions' losses differ within it.
_SHOWN = 64


class Shares(NamedTuple):
    """By position. The errors are None where the estimate has none."""

    losses: dict[str, float] | None = None
    errors: dict[str, float] | None = None


class Contributions:
    """Made before a method runs, to say how much of the budget to hold back from it."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self._book = book = problem.details
        self._sampled = fixed_size(problem) is None
        self._whole: Problem | None = None
        self.reserve = 0
        if book.variant and len(book.positions) > 1:
            self._whole = whole = book.variant(closed_forms=True)
            if not whole.details.exact:
                self.reserve = min(int(_SHARE * budget), _MOST_DRAWS // whole.inner_dim)

    def of(self, simulator: Simulator, found: Findings) -> Shares:
        """Losses that sum to the estimate. There are none for no book, or no budget."""
        if self._book.variant is None:
            return Shares()
        if self._whole is None:
            (name,), error = self._book.positions, found.standard_error
            return Shares({name: found.estimate}, None if error is None else {name: error})
        whole, backend = self._whole.details, simulator.backend
        assert whole.known
        assert whole.groups
        tail, weights, payoffs = np.arange(len(found.tail)), found.weights, 0
        chance = self._chance_of_rows(found, weights)
        if not whole.exact:
            usual = int(simulator.used * _SHARE / (1 - _SHARE))
            if (payoffs := min(self.reserve, max(_WORTHWHILE, usual))) < _FEWEST_PAYOFFS:
                return Shares()
            if len(tail) > (most := payoffs // _FEWEST_PAYOFFS):
                tail, weights = systematic(weights, most, 0.5), np.full(most, 1 / most)
                chance += 1 / most
        x, shown = (
            simulator.take(found.scenarios, found.tail[tail]),
            systematic(weights, _SHOWN, 0.5),
        )
        if (losses := found.position_losses) is None:
            losses = -whole.known.revalued(backend, x, weights)[1]
        some = np.zeros((len(shown), len(losses)))
        if found.standard_error:
            some = -whole.known.by_position(backend, simulator.take(x, shown))
        variances, noise = np.zeros((2, len(losses)))
        if payoffs:
            simulator.switch(whole.groups.by_position())
            each, own = payoffs // len(x), np.array(whole.groups.places)
            for span in spans(len(x), _CELLS // len(own) or 1):
                sample = Sample(simulator, x[span], outputs=True).add(each)
                means, squares = -sample.mean, sample.variance / each
                losses[own] += weights[span] @ means
                variances[own] += weights[span] ** 2 @ squares
                here = np.flatnonzero((span.start <= shown) & (shown < span.stop))
                some[np.ix_(here, own)] += means[shown[here] - span.start]
                noise[own] += squares[shown[here] - span.start].sum(axis=0) / len(shown)
            simulator.record("contributions", scenarios=len(x), sample_size=each)
        return self._shares(found, losses, variances, tail[shown], some, noise, chance)

    def _chance_of_rows(self, found: Findings, weights: Floats) -> float:
        """The part of a position's variance within the tail that the choice of its rows leaves.

        In a table, only those that could be swapped for others at the edge are in doubt.
        """
        if self._sampled:
            return float(weights @ weights)
        low, high = found.value_at_risk_interval or (0, 4 * (found.standard_error or 0))
        doubtful = weights[found.tail_losses < found.value_at_risk + (high - low) / 2]
        return float(doubtful @ doubtful)

    def _shares(
        self,
        found: Findings,
        losses: Floats,
        variances: Floats,
        places: Integers,
        some: Floats,
        noise: Floats,
        chance: float,
    ) -> Shares:
        """`some` are (scenarios, positions) losses at these `places` in the tail, with `noise`."""
        names, simulated = self._book.positions, ~np.array(self._book.linear)
        losses, parts = _reconciled(losses, variances, found.estimate, simulated)
        named = dict(zip(names, (losses + 0.0).tolist(), strict=True))
        if found.standard_error is None:
            return Shares(named)
        # A position moves with the book's loss, whose error is known, and by a scatter of its own.
        total, some = found.tail_losses[places], some - some.mean(axis=0)
        total = (total - total.mean()) * self._sampled
        slopes = total @ some / (total @ total or 1)
        scatter = ((some - np.outer(total, slopes)) ** 2).mean(axis=0) - noise
        shared = (slopes**2 + parts**2) * found.standard_error**2
        errors = np.sqrt(variances + chance * scatter.clip(0) + shared)
        return Shares(named, dict(zip(names, errors.tolist(), strict=True)))


def _reconciled(
    losses: Floats, variances: Floats, total: float, simulated: Floats
) -> tuple[Floats, Floats]:
    """Make the losses sum to `total`, which is from other draws; and each one's part in it.

    As much of the gap as their own noise explains goes to them by variance, which is the
    least-squares correction. The rest is the method's error, and goes by size to the positions
    that a method can simulate.
    """
    sizes = next(s for s in (abs(losses) * simulated, abs(losses), losses + 1) if s.any())
    parts = sizes = sizes / sizes.sum()
    if reach := 3 * np.sqrt(variances.sum()):
        losses = losses + np.clip(total - losses.sum(), -reach, reach) * variances / variances.sum()
        parts = np.maximum(parts, variances / variances.sum())
    return np.asarray(losses + (total - losses.sum()) * sizes), parts
