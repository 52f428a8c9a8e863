"""Valuing a chosen tail on fresh draws, in independent replicates.

A replicate is one Sobol sequence cut into equal blocks, which are dealt to the rows in proportion
to their weights. Every block then counts alike, so the rows' errors cancel as far as they can.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.pool import REPLICATES, Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.simulation.sobol.quasi import Batch, power_of_two, two_digits
from gpurisk.stats.tail import systematic

# Payoffs that value any tail, with an error bar.
SMALLEST_VALUATION = 4 * REPLICATES
# Blocks in a replicate. More would follow the weights better, but short ones are slow.
_FEWEST_BLOCKS, _MOST_BLOCKS = 64, 512


@dataclass(frozen=True)
class Valuation:
    """Fresh losses less those expected. Arrays are (replicates, blocks), but for the first."""

    # Unbiased for the weighted sum over all the rows, and independent of each other.
    sums: Floats
    rows: Integers
    errors: Floats
    # The difference between the total losses of a block's halves: a jump shows at its full size.
    jumps: Floats
    payoffs: int


@dataclass(frozen=True)
class Valuer:
    """`means` gives the mean loss in the rows of some batches, and `expected` a guess at each."""

    simulator: Simulator
    pool: Pool
    means: Callable[[Sequence[Batch]], Floats]
    expected: Floats

    def weighted(self, rows: Integers, weights: Floats, budget: int, apart: bool) -> Valuation:
        """Spend up to `budget` on the rows of positive weight, which stand for the others too.

        With `apart`, each sample of scenarios is a replicate, and so their errors show as well.
        """
        members = self._members(rows, apart)
        blocks, half = _layout(budget // REPLICATES)
        picks = self._picks(rows, weights, members, blocks)
        places = _along_main_axis(self.simulator, self.pool, picks)
        picks = np.take_along_axis(picks, np.argsort(places, kind="stable"), axis=1)
        errors = self._errors(np.repeat(picks, 2, axis=1), half, 1).reshape(*picks.shape, 2)
        sums = _totals(weights, members, apart) * errors.mean(axis=(1, 2))
        jumps = half * (errors[..., 0] - errors[..., 1])
        return Valuation(sums, picks, errors.mean(axis=2), jumps, errors.size * half)

    def evenly(self, rows: Integers, weights: Floats, budget: int) -> tuple[Integers, Floats]:
        """Rows picked with no regard to weight, and terms that add up as `Valuation.sums` do."""
        members, ones = self._members(rows, apart=True), np.ones(len(rows))
        blocks, half = _layout(budget // REPLICATES)
        picks = self._picks(rows, ones, members, blocks)
        terms = self._errors(picks, 2 * half, 1) * weights[rows.searchsorted(picks)]
        return picks, _totals(ones, members, apart=True)[:, None] * terms / blocks

    def excess(
        self, valued: Valuation, rows: Integers, weights: Floats, budget: int, apart: bool
    ) -> Floats:
        """In each replicate, by how much the errors of some other rows exceed those `valued`.

        It is a weighted sum. Common draws, where they are allowed, make it cheap.
        """
        members = self._members(rows, apart)
        blocks, half = _layout(budget // REPLICATES)
        places = systematic(np.ones(valued.rows.shape[1]), blocks, self._rng.random())
        pairs = np.stack([self._picks(rows, weights, members, blocks), valued.rows[:, places]], 2)
        sharing = 2 if self.simulator.problem.common_draws else 1
        errors = self._errors(pairs.reshape(REPLICATES, -1), half, sharing).reshape(pairs.shape)
        differences = (errors[..., 0] - errors[..., 1]).mean(axis=1)
        return np.asarray(_totals(weights, members, apart) * differences)

    @property
    def _rng(self) -> np.random.Generator:
        return quasi.new_rng(self.simulator)

    def _members(self, rows: Integers, apart: bool) -> list[Integers]:
        """For each replicate, places among `rows`, in order of expected loss."""
        order = np.argsort(self.expected[rows])
        if not apart:
            return [order] * REPLICATES
        assert self.pool.replicate is not None
        owners = self.pool.replicate[rows[order]]
        return [order[owners == each] for each in range(REPLICATES)]

    def _picks(
        self, rows: Integers, weights: Floats, members: list[Integers], blocks: int
    ) -> Integers:
        """(replicates, blocks). One with no rows of its own, and so no weight, takes any."""
        weights, starts = np.maximum(weights, 0), self._rng.random(REPLICATES)
        owns = (own if weights[own].any() else np.arange(len(rows)) for own in members)
        return np.stack(
            [
                rows[own[systematic(weights[own], blocks, start)]]
                for own, start in zip(owns, starts, strict=True)
            ]
        )

    def _errors(self, rows: Integers, count: int, sharing: int) -> Floats:
        losses = self.means([Batch(own, count, sharing) for own in rows])
        return np.asarray(losses.reshape(rows.shape) - self.expected[rows])


def _layout(payoffs: int) -> tuple[int, int]:
    """A replicate's blocks, and the payoffs in half of one."""
    payoffs = two_digits(min(payoffs, quasi.MAX_BATCH))
    blocks = np.clip(payoffs // _FEWEST_BLOCKS, _FEWEST_BLOCKS, _MOST_BLOCKS)
    half = power_of_two(payoffs / (2 * blocks))
    return max(1, payoffs // (2 * half)), half


def _totals(weights: Floats, members: list[Integers], apart: bool) -> Floats:
    return np.array([weights[own].sum() * (REPLICATES if apart else 1) for own in members])


def _along_main_axis(simulator: Simulator, pool: Pool, rows: Integers) -> Floats:
    """Where rows lie. Alike scenarios on neighbouring blocks cancel each other's errors."""
    used, back = np.unique(rows, return_inverse=True)
    x = simulator.backend.to_host(simulator.take(pool.x, used))
    scaled = x - x.mean(axis=0)
    scaled /= np.maximum(abs(scaled).max(axis=0), np.finfo(float).tiny)
    place = scaled[:, np.argmax(np.einsum("ij,ij->j", scaled, scaled))]
    for _ in range(8):
        place = scaled @ (place @ scaled) / scaled.size
    return np.asarray(place[back].reshape(rows.shape))
