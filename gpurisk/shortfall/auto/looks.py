"""Looks at scenarios: a few payoffs in each, to compare them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.shortfall.auto.learning import SURPRISE
from gpurisk.shortfall.auto.revaluation import rough_known
from gpurisk.shortfall.auto.sampling import SHARING, Sampling
from gpurisk.shortfall.pool import Pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi
from gpurisk.simulation.sobol.quasi import Batch

# Up to this many groups' worth of rows are made a single group.
_FEW_GROUPS = 4
# About so many rows are revalued in full, and stand for the others in the value tables' error.
_REVALUED = 512


@dataclass
class Looks:
    """A book's known part is valued once for the pool, from value tables where they pay."""

    simulator: Simulator
    sampling: Sampling
    pool: Pool
    known: Floats
    tabulated: bool
    # For each pair of looks, the difference between their total losses.
    jumps: list[Floats] = field(default_factory=list)

    def moved_to(self, pool: Pool) -> "Looks":
        known = rough_known(self.simulator, pool)
        return Looks(self.simulator, self.sampling, pool, *known, self.jumps)

    def means(self, batches: Sequence[Batch], exact: bool = True) -> Floats:
        """Mean losses, which have no bias if `exact`."""
        simulator, x = self.simulator, self.pool.x
        rows = np.concatenate([batch.rows for batch in batches])
        losses = quasi.mean_losses(simulator, self.sampling.scheme, x, batches, known=False)
        losses += self.known[rows]
        if exact and self.tabulated:
            used, places = np.unique(rows, return_inverse=True)
            chance, errors = min(1, _REVALUED / len(used)), np.zeros(len(used))
            some = quasi.new_rng(simulator).random(len(used)) < chance
            errors[some] = quasi.known_losses(simulator, x, used[some]) - self.known[used[some]]
            losses += errors[places] / chance
        return losses

    def affordable(self, most: int, wanted: int) -> int:
        """The rows to `compare`, where `most` can be paid for. It fills up its last group."""
        if self.sampling.shares_draws and min(most, wanted) > _FEW_GROUPS * SHARING:
            return most - most % SHARING
        return max(2, most)

    def compare(
        self,
        rows: Integers,
        count: int,
        times: int,
        expected: Floats,
        plain: Flags | None = None,
        exact: bool = False,
    ) -> Floats:
        """(times, len(rows)): independent looks of `count` payoffs.

        Where common draws help, random groups share them, and each is relieved of its common
        noise: the median departure from what was `expected`, among its `plain` rows.
        """
        size = padded = len(rows)
        sharing = SHARING if self.sampling.shares_draws else 1
        if sharing > 1 and size <= _FEW_GROUPS * sharing:
            sharing = 2 * quasi.power_of_two(size)
        else:
            padded = -(-size // sharing) * sharing
        rng = quasi.new_rng(self.simulator)
        orders = np.stack([np.resize(rng.permutation(size), padded) for _ in range(times)])
        losses = self.means([Batch(rows[order], count, sharing) for order in orders], exact)
        losses = losses.reshape(orders.shape)
        if sharing > 1:
            # More than noise could explain is news, such as a group that is mostly in a pocket.
            width, reach = min(sharing, padded), SURPRISE * np.sqrt(self.sampling.variance / count)
            errors = (losses - expected[orders]).clip(-reach, reach)
            if plain is not None:  # the others vote for each side in turn
                others = ~plain[orders]
                errors[others] = reach * (-1.0) ** np.arange(others.sum())
            losses -= np.repeat(np.median(errors.reshape(times, -1, width), axis=2), width, axis=1)
        seen = np.empty((times, size))
        np.put_along_axis(seen, orders[:, :size], losses[:, :size], axis=1)
        if times == 2:
            # A tilt draws scenarios too remote to matter, and their noise does not either.
            relevance = np.minimum(1, self.pool.mass[rows] / (1 - self.pool.level))
            self.jumps.append(count * (seen[0] - seen[1]) * relevance)
        return seen

    def usual_jump(self) -> float:
        """The size of those that make up the noise."""
        sizes = abs(np.concatenate(self.jumps))
        return float((sizes**2 @ sizes) / (sizes @ sizes or 1))

    def largest_jump(self) -> float:
        return max([self.sampling.latent_jump, *(float(abs(each).max()) for each in self.jumps)])
