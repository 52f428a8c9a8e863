"""Which rows deserve the next look. Any positive merits would leave the estimate's mean alone."""

from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.stats.tail import Distribution

# The share of a round's looks that go to any scenario alike: in the first round, and later.
_BLIND_FIRST, _BLIND_LATER = 0.8, 0.02
# So many rows count as near the edge, however sure their losses are.
_ALWAYS_NEAR = 8


@dataclass(frozen=True)
class Merits:
    """Several ways to choose share the looks, so the mixture is never far from the best of them."""

    # The proxy's losses, and the mass of their tail.
    prior: Distribution
    size: float
    quantile: bool

    def first(self, weights: Floats, excess: Floats, doubt: float) -> Floats:
        """For rows that the proxy puts so far past the tail's edge, give or take `doubt`."""
        return _mixed(weights, [self._nearness(excess, np.array(doubt))], _BLIND_FIRST)

    def later(
        self, weights: Floats, prior: Floats, edge: float, beliefs: Floats, noise: Floats
    ) -> Floats:
        """By what is believed of the rows. `noise` is the variance of their last looks."""
        excess = beliefs - edge
        ways = [
            self._nearness(excess, np.sqrt(noise)),
            # A change of sides is checked, lest it was noise.
            ((excess > 0) != (prior > edge)) * abs(excess) ** (1 - self.quantile),
            # Equal shares for the tail and for each doubling of it.
            1 / (self.size + np.interp(-prior, -self.prior.losses, self.prior.beyond)),
        ]
        return _mixed(weights, ways, _BLIND_LATER)

    def _nearness(self, excess: Floats, deviation: Floats) -> Floats:
        """About what is at stake in each row, were its error to have fat tails."""
        few = min(_ALWAYS_NEAR, len(excess) - 1)
        least = max(np.partition(abs(excess), few)[few], 1e-9 * abs(excess).max(), 1e-50)
        depth = self.prior.shortfall(self.size) - self.prior.quantile(self.size)
        deviation = np.minimum(deviation, depth).clip(least)
        squares = 1 + (excess / deviation) ** 2
        return np.asarray(deviation ** (1 - self.quantile) / (squares * np.sqrt(squares)))


class Objections:
    """Merits from how far rows' own looks were on the other side of the edge.

    They go by rank, which holds for any kind of noise: the strongest objections, up to the mass of
    the tail, are heard alike, and later ones less and less.
    """

    def __init__(self, weights: Floats, contrary: Floats, size: float) -> None:
        order = np.argsort(-contrary)
        ahead = np.cumsum(weights[order]) - weights[order]
        merits = 1 / (size / _ALWAYS_NEAR + ahead)
        merits *= np.where(contrary[order] > 0, 1, size / (size + ahead))
        self._table = -contrary[order], merits / (weights[order] @ merits)
        self.merits = np.empty(len(order))
        self.merits[order] = self._table[1]

    def of(self, contrary: Floats) -> Floats:
        """The merits that other rows would have had."""
        return np.asarray(np.interp(-contrary, *self._table))


def _mixed(weights: Floats, ways: list[Floats], blind: float) -> Floats:
    aimed = [way / total for way in ways if (total := weights @ way)]
    return np.asarray(blind / weights.sum() + (1 - blind) * sum(aimed) / len(aimed))
