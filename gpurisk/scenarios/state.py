"""What a scenario carries: spots, volatilities, and all that happened on the way to them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from gpurisk.arrays import Floats
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.families.functions import Scripted
from gpurisk.contracts.flows import Claim, State, Statistic
from gpurisk.contracts.position import underlyings
from gpurisk.contracts.schedule import instant, passed
from gpurisk.market.assets import Heston, Market
from gpurisk.scenarios.columns import NO_COLUMN, Columns
from gpurisk.scenarios.events import Level


class Tracker(NamedTuple):
    """A statistic of a level since today. Positions that need the same one share it."""

    statistic: Statistic
    start: State
    level: Level
    fixings: tuple[float, ...] | None  # None is continuous
    end: float


class Payer(NamedTuple):
    """A claim that can pay by the last date, and its tracker, if any, for each statistic."""

    claim: Claim
    level: Level
    trackers: tuple[Tracker | None, ...]


class ScenarioState:
    """The columns of a book's scenarios at `dates`.

    They are the spots of the assets that the book uses, in the market's order; then whatever
    volatilities, path statistics and cash can vary; then, for `paths`, the time.
    """

    def __init__(
        self,
        contracts: Sequence[Contract],
        ids: Sequence[str],
        market: Market,
        assets: list[str],
        dates: Floats,
        *,
        sampled: bool,
        paths: bool = False,
        pooled: Collection[int] = (),
    ) -> None:
        """`pooled` holds the places of positions that need only the spot at their expiry."""
        self.market, self.assets, self.horizon = market, assets, float(instant(dates[-1]))
        self.names, self.dates, self.paths, self.sampled = list(assets), dates, paths, sampled
        self._spot_columns = {name: index for index, name in enumerate(assets)}
        self.vol_columns: dict[str, int] = {}
        for name in assets:
            heston = isinstance(market.assets[name].model, Heston)
            if sampled and (heston or market.assets[name].implied_vol_vol):
                label = "variance" if heston else "vol factor"
                self.vol_columns[name] = self._new_column(f"{name} {label}")
        # One that only settles an expired claim is followed, but has no columns.
        self.trackers: dict[Tracker, tuple[int, ...]] = {}
        self.payers: dict[int, Payer] = {}  # by cash column
        # The column of an asset's spot at an earlier time, by that time and the asset's column.
        self.settlements: dict[tuple[float, int], int] = {}
        self.watched = [c.claim for c in contracts if c.claim and c.claim.continuous]
        self.columns = [
            self._place(contract, name, at in pooled)
            for at, (contract, name) in enumerate(zip(contracts, ids, strict=True))
        ]
        self.time_column = self._new_column("time") if paths else NO_COLUMN

    def _new_column(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1

    def _place(self, contract: Contract, name: str, pooled: bool) -> Columns:
        claim, assets = contract.claim, underlyings(contract.position)
        spots = tuple(self._spot_columns[asset] for asset in assets)
        if claim is None:
            return Columns(spots, ())
        vols = tuple(
            # A position with a volatility of its own does not follow Heston's variance.
            NO_COLUMN
            if member.model is None and isinstance(self.market.assets[member.asset].model, Heston)
            else self.vol_columns.get(member.asset, NO_COLUMN)
            for member in claim.members
        )
        if isinstance(claim.flows, Scripted):
            seen = claim.fixings[: passed(claim.fixings, self.horizon)]
            fixed = (tuple(self._spot_at(time, spot) for spot in spots) for time in seen)
            return Columns(spots, vols, fixed=tuple(fixed))
        expires = float(instant(claim.maturity)) <= self.horizon
        if not (expires or claim.state):
            return Columns(spots, vols)
        if pooled:
            return Columns(spots, vols, settlement=self._spot_at(claim.maturity, spots[0]))
        level = Level(claim.flows.combine, spots, tuple(m.weight for m in claim.members))
        parts = list(claim.flows.parts(claim.state))
        trackers = tuple(self._track(claim, level, *part, name) for part in parts)
        cash = NO_COLUMN
        if expires or (claim.flows.pays_early and any(trackers)):
            cash = self._new_column(f"{name} cash")
            self.payers[cash] = Payer(claim, level, trackers)
        carried = (
            column
            for tracker, (_, today) in zip(trackers, parts, strict=True)
            for column in (tracker and self.trackers[tracker]) or (NO_COLUMN,) * len(today)
        )
        return Columns(spots, vols, tuple(carried), cash)

    def _spot_at(self, time: float, asset: int) -> int:
        """No column is needed for today's."""
        key = float(instant(time)), asset
        if key[0] in (self.horizon, 0):
            return asset if key[0] == self.horizon else NO_COLUMN
        if key not in self.settlements:
            days = time * self.market.days_per_year
            self.settlements[key] = self._new_column(f"{self.names[asset]} at {days:.3g}d")
        return self.settlements[key]

    def _track(
        self, claim: Claim, level: Level, statistic: Statistic, today: State, name: str
    ) -> Tracker | None:
        if self.dates[-1] == 0:
            return None
        fixings, end = None, float(instant(min(claim.maturity, self.dates[-1])))
        if not claim.continuous:
            fixings = tuple(instant(claim.fixings[: passed(claim.fixings, end)]).tolist())
            if not fixings:
                return None
            end = fixings[-1]
        key = Tracker(*statistic.carried(today), level, fixings, end)
        if not self.trackers.setdefault(key, ()) and instant(claim.maturity) > instant(
            self.dates[0]
        ):
            labels = key.statistic.labels
            self.trackers[key] = tuple(self._new_column(f"{name} {label}") for label in labels)
        return key
