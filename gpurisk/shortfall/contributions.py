"""Each position's share of the shortfall: its mean loss over the tail (Tasche 1999)."""

from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.problem import KnownPart, Problem, fixed_size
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
_FOR_SCATTER = 64


class Shares(NamedTuple):
    """By position. The errors are None where the estimate has none."""

    losses: dict[str, float] | None = None
    errors: dict[str, float] | None = None


class Contributions:
    """Made before a method runs, to say how much of the budget to hold back from it."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self._book = book = problem.details
        self._sampled = fixed_size(problem) is None
        self._split: Problem | None = None
        self._known: KnownPart | None = None
        self.reserve = 0
        if book.variant and len(book.positions) > 1:
            self._known = (whole := book.variant(closed_forms=True).details).known
            if not whole.exact:
                self._split = book.variant(closed_forms=True, split=True)
                self.reserve = min(int(_SHARE * budget), _MOST_DRAWS // self._split.inner_dim)

    def of(self, simulator: Simulator, found: Findings) -> Shares:
        """Losses that sum to the estimate. There are none for no book, or no budget."""
        if self._split is not None:
            return self._simulated(simulator, found, self._split)
        if self._known is not None:
            return self._exact(simulator, found, self._known)
        if self._book.variant is None:
            return Shares()
        (name,), error = self._book.positions, found.standard_error
        return Shares({name: found.estimate}, None if error is None else {name: error})

    def _exact(self, simulator: Simulator, found: Findings, known: KnownPart) -> Shares:
        if (losses := found.position_losses) is None:
            x = simulator.take(found.scenarios, found.tail)
            losses = -known.revalued(simulator.backend, x, found.weights)[1]
        places = systematic(found.weights, _FOR_SCATTER, 0.5)
        some = np.zeros((len(places), len(losses)))
        if found.standard_error:
            x = simulator.take(found.scenarios, found.tail[places])
            some = -known.by_position(simulator.backend, x)
        chance = self._chance_of_rows(found, found.weights)
        return self._shares(found, losses, 0 * losses, places, some, 0 * losses, chance)

    def _simulated(self, simulator: Simulator, found: Findings, split: Problem) -> Shares:
        payoffs = min(self.reserve, max(_WORTHWHILE, int(simulator.used * _SHARE / (1 - _SHARE))))
        if payoffs < _FEWEST_PAYOFFS:
            return Shares()
        places, weights = np.arange(len(found.tail)), found.weights
        chance = self._chance_of_rows(found, weights)
        if len(places) > (most := payoffs // _FEWEST_PAYOFFS):
            places, weights = systematic(weights, most, 0.5), np.full(most, 1 / most)
            chance += 1 / most
        simulator.switch(split)
        losses, variances = np.zeros((2, len(self._book.positions)))
        each, shown = payoffs // len(places), systematic(weights, _FOR_SCATTER, 0.5)
        some, noise = np.zeros((2, len(shown), len(losses)))
        for span in spans(len(places), _CELLS // len(losses) or 1):
            x = simulator.take(found.scenarios, found.tail[places[span]])
            sample = Sample(simulator, x, outputs=True).add(each)
            means, squares = -sample.mean, sample.variance / each
            losses += weights[span] @ means
            variances += weights[span] ** 2 @ squares
            here = (span.start <= shown) & (shown < span.stop)
            some[here], noise[here] = (a[shown[here] - span.start] for a in (means, squares))
        simulator.record("contributions", scenarios=len(places), sample_size=each)
        return self._shares(found, losses, variances, places[shown], some, noise.mean(0), chance)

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
    """Make the losses sum to `total`, which was estimated on other draws; and each one's part in it.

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
