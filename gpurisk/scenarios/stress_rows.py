"""Every stress's market, for the assets of one book, and the draws that drive them."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.contracts.flows import Member
from gpurisk.market.assets import Market
from gpurisk.scenarios import conditioning
from gpurisk.scenarios.state import ScenarioState
from gpurisk.scenarios.stress_table import StressTable
from gpurisk.scenarios.stressed_market import Stress, StressedMarket
from gpurisk.stats.correlation import lower_factor
from gpurisk_backends import Array

# Stands in for a market volatility of zero.
NO_VOL = 1e-100
# A spot this far from today's was probably meant as a factor, or a factor as a percentage.
_UNLIKELY_MOVE = 20
_NOTICEABLE_ERROR = 2e-4


class StressRows:
    """`spots`, `vols` and `drifts` are (count, assets), for the book's assets in the state's order.

    The *risk factors* are those assets, then any others that a stress conditions on. A replication
    draws the state's normals, then one for each of the others, then the claims' own.
    """

    def __init__(
        self,
        market: Market,
        state: ScenarioState,
        outer_dim: int,
        markets: Sequence[StressedMarket],
    ) -> None:
        self.count, self.table = len(markets), StressTable(len(markets))
        self._market, self._markets = market, markets
        self._places = {name: place for place, name in enumerate(market.assets)}
        self.index = {name: index for index, name in enumerate(state.assets)}
        held = [self._places[name] for name in state.assets]
        self.spots = np.array([each.spots[held] for each in markets])
        self.vols = np.array([each.vols[held] for each in markets])
        self.drifts = np.array([each.drifts[held] for each in markets])
        self.changes_correlations = any(e.correlation is not market.correlation for e in markets)

        conditioned = {place for each in markets for place, _, _ in each.ranges}
        self._risk_factors = held + sorted(conditioned - set(held))
        self.outer_dim = outer_dim
        self.first_inner_draw = self.outer_dim + len(self._risk_factors) - len(held)
        # The dimension that fixes where each risk factor ends.
        self.risk_dimensions = np.r_[: len(held), outer_dim : self.first_inner_draw]
        names = list(market.assets)
        self.factor = self.factors([names[place] for place in self._risk_factors])
        for name in ("spots", "vols", "drifts", "factor"):
            self.table.add(name, getattr(self, name))
        if conditioned:
            self._add_conditions()

    def factors(self, names: Sequence[str]) -> Floats:
        """(count or 1, m, m): the lower correlation factor of these assets."""
        chosen = np.ix_(*[[self._places[name] for name in names]] * 2)
        matrices = {id(each.correlation): each.correlation for each in self._markets}
        if len(matrices) == 1:
            return lower_factor(self._markets[0].correlation[chosen])[None]
        self.table.make_room(len(names) ** 2)
        lower = {key: lower_factor(matrix[chosen]) for key, matrix in matrices.items()}
        return np.array([lower[id(each.correlation)] for each in self._markets])

    def vol_factors(self, member: Member) -> Floats:
        """What each stress multiplies a position's pricing volatility by."""
        today = self._market.assets[member.asset].vol
        if today == NO_VOL and member.vol != NO_VOL:
            return np.ones(self.count)
        return np.asarray(np.maximum(self.vols[:, self.index[member.asset]], NO_VOL) / today)

    def pricing_vols(self, member: Member) -> Floats:
        return member.vol * self.vol_factors(member)

    def ends(self, draws: Array) -> Array:
        """Of (inner_dim, k or 1, n) draws, the independent ones that fix where each factor ends."""
        held, others = draws[: len(self.index)], draws[self.outer_dim : self.first_inner_draw]
        return np.concatenate([held, others]) if len(others) else held

    def doubts(self, stresses: Sequence[Stress]) -> Iterator[str]:
        today = np.array([self._market.assets[name].spot for name in self.index])
        far = np.argwhere(abs(np.log(self.spots / today)) > np.log(_UNLIKELY_MOVE))
        for row, asset in far[:1]:
            yield (
                f"{stresses[row].origin} takes {list(self.index)[asset]} from {today[asset]:g} to "
                f"{self.spots[row, asset]:g}; spot is a price, and spot_factor 0.8 is a 20% fall"
            )
        errors = [each.condition.relative_error if each.condition else 0 for each in self._markets]
        if max(errors) > _NOTICEABLE_ERROR:
            yield (
                f"{stresses[int(np.argmax(errors))].origin}: the joint chance of the quantile "
                f"ranges, and so the loss, has a relative error of {max(errors):.1g} that the "
                "interval leaves out; condition on fewer assets at once"
            )

    def _add_conditions(self) -> None:
        """Rows with fewer ranges than the most are padded with ranges that hold anyway."""
        most, size = max(len(each.ranges) for each in self._markets), len(self._risk_factors)
        self.table.make_room(most * (size + most))
        directions, chances = np.zeros((self.count, most, size)), np.ones((self.count, 1))
        triangles = np.tile(np.eye(most), (self.count, 1, 1))
        bounds = np.tile([-conditioning.UNBOUNDED, conditioning.UNBOUNDED], (self.count, most, 1))
        factors = np.broadcast_to(self.factor, (self.count, size, size))
        for row, each in enumerate(self._markets):
            if each.condition is not None:
                chosen = [self._risk_factors.index(place) for place, _, _ in each.ranges]
                across, upper = np.linalg.qr(factors[row, chosen].T)
                signs, c = np.where(np.diag(upper) < 0, -1, 1), len(chosen)
                directions[row, :c], triangles[row, :c, :c] = (across * signs).T, upper.T * signs
                bounds[row, :c], chances[row] = each.condition.bounds, each.condition.chance
        self.table.add("directions", directions)
        self.table.add("triangle", triangles)
        self.table.add("bounds", bounds)
        self.table.add("chance", chances)
