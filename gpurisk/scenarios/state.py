"""What a scenario carries: spots, volatilities, and all that happened on the way to them."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.contracts import payoff
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.legs import Leg, instant, longest_step, passed, refined
from gpurisk.contracts.position import underlyings
from gpurisk.market.assets import Heston, Market
from gpurisk.market.dynamics import bridge_extreme
from gpurisk.scenarios.columns import Columns
from gpurisk.scenarios.moves import Measure, Move, Mover, Normals
from gpurisk_backends import Array, table
from gpurisk_backends.arrays import namespace
from gpurisk_backends.table import NO_COLUMN

_KIND_NAMES = {
    table.ARITHMETIC: "fixings so far",
    table.GEOMETRIC: "log fixings so far",
    table.MINIMUM: "log minimum",
    table.MAXIMUM: "log maximum",
}
# Paths to given end points are part of the problem, so no run's seed may change them.
_BRIDGE_SEED = 0


class _Tracker(NamedTuple):
    """A statistic of a level since today. Positions that need the same one share it."""

    kind: int
    combine: int
    members: tuple[tuple[int, float], ...]  # asset and weight
    weight: float
    fixings: tuple[float, ...] | None  # None is continuous
    end: float


class ScenarioState:
    """The columns of a book's scenarios at `dates`, and their values along the market's moves.

    Columns are the spots of the assets that the book uses, in the market's order; then whatever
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
        self.assets, self._horizon = assets, float(instant(dates[-1]))
        self.names, self.dates, self.paths = list(self.assets), dates, paths
        self._spot_columns = {name: index for index, name in enumerate(self.assets)}
        self._vol_columns: dict[str, int] = {}
        for name in self.assets:
            heston = isinstance(market.assets[name].model, Heston)
            if sampled and (heston or market.assets[name].implied_vol_vol):
                label = "variance" if heston else "vol factor"
                self._vol_columns[name] = self._new_column(f"{name} {label}")
        self._factor_columns = [
            column
            for name, column in self._vol_columns.items()
            if market.assets[name].implied_vol_vol
        ]
        self._market = market
        self._trackers: dict[_Tracker, int] = {}
        # Legs that can pay before the last date, by their cash column.
        self._payers: dict[int, tuple[Leg, _Tracker | None, _Tracker | None]] = {}
        # The column of an asset's spot at an earlier time, by that time and the asset's column.
        self._settlements: dict[float, dict[int, int]] = defaultdict(dict)
        self.columns = [
            self._place(contract, name, at in pooled)
            for at, (contract, name) in enumerate(zip(contracts, ids, strict=True))
        ]
        self.time_column = self._new_column("time") if paths else NO_COLUMN

        longest = [c.leg.longest_step for c in contracts if c.leg and c.leg.continuous]
        longest += [longest_step(market.assets[name].model) for name in self.assets if sampled]
        self._schedule(min(longest, default=math.inf))

    @property
    def outer_dim(self) -> int:
        counts: list[int] = []

        def counted(n: int) -> Array:
            counts.append(n)
            return np.zeros((1, n))

        self._rows(self._mover.sampled(counted), counted)
        return sum(counts)

    def sample(self, z: Array, measure: Measure | None = None) -> Array:
        """Scenarios from (k, outer_dim) standard normals."""
        normals = _in_turn(z.astype(np.float64, copy=False))
        start = None if measure is None else measure.spots
        return self._rows(self._mover.sampled(normals, measure), normals, start)

    def ending_at(self, spots: Floats) -> Floats:
        """Scenarios for a (k, assets) table of spots at the last date."""
        generator = np.random.default_rng(_BRIDGE_SEED)

        def normals(n: int) -> Array:
            return generator.standard_normal((len(spots), n))

        return np.asarray(self._rows(self._mover.bridged(spots, normals), normals))

    def _new_column(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1

    def _place(self, contract: Contract, name: str, pooled: bool) -> Columns:
        leg, assets = contract.leg, underlyings(contract.position)
        spots = tuple(self._spot_columns[asset] for asset in assets)
        if leg is None:
            return Columns(spots, ())
        vols = tuple(
            # A position with a volatility of its own does not follow Heston's variance.
            NO_COLUMN
            if member.model is None and isinstance(self._market.assets[member.asset].model, Heston)
            else self._vol_columns.get(member.asset, NO_COLUMN)
            for member in leg.members
        )
        expires = float(instant(leg.maturity)) <= self._horizon
        if not (expires or leg.watches_path):
            return Columns(spots, vols)
        if pooled:
            return Columns(spots, vols, settlement=self._settlement_column(spots[0], leg.maturity))
        extreme = {1: table.MAXIMUM, -1: table.MINIMUM, 0: table.NO_STATISTIC}[leg.barrier_side]
        statistic, barrier = self._track(leg, leg.statistic, name), self._track(leg, extreme, name)
        cash = NO_COLUMN
        if expires or (barrier and (leg.hit_cash or leg.coupon)):
            cash = self._new_column(f"{name} cash")
            self._payers[cash] = leg, statistic, barrier
        found = (NO_COLUMN if key is None else self._trackers[key] for key in (statistic, barrier))
        return Columns(spots, vols, *found, cash=cash)  # type: ignore[misc]

    def _settlement_column(self, asset: int, maturity: float) -> int:
        time = float(instant(maturity))
        if time == self._horizon:
            return asset
        if asset not in self._settlements[time]:
            days = maturity * self._market.days_per_year
            self._settlements[time][asset] = self._new_column(f"{self.names[asset]} at {days:.3g}d")
        return self._settlements[time][asset]

    def _track(self, leg: Leg, kind: int, name: str) -> _Tracker | None:
        if kind == table.NO_STATISTIC or self.dates[-1] == 0:
            return None
        fixings, weight, end = None, 1.0, float(instant(min(leg.maturity, self.dates[-1])))
        if leg.fixings is not None:
            times = leg.fixings.times
            fixings = tuple(instant(times[: passed(times, end)]).tolist())
            if not fixings:
                return None
            weight, end = 1.0 if kind in payoff.SIDES else leg.fixings.weight, fixings[-1]
        members = tuple((self._spot_columns[m.asset], m.weight) for m in leg.members)
        key = _Tracker(kind, leg.combine, members, weight, fixings, end)
        # One that only settles an expired leg is followed, but needs no column.
        if self._trackers.setdefault(key, NO_COLUMN) == NO_COLUMN and (
            instant(leg.maturity) > instant(self.dates[0])
        ):
            self._trackers[key] = self._new_column(f"{name} {_KIND_NAMES[kind]}")
        return key

    def _schedule(self, longest: float) -> None:
        """Choose the steps, and note what falls due at the end of each."""
        events = {time for key in self._trackers for time in key.fixings or [key.end]}
        events |= set(self._settlements)
        events |= {float(instant(leg.maturity)) for leg, _, _ in self._payers.values()}
        exact = dict(zip(instant(self.dates).tolist(), self.dates.tolist(), strict=True))
        marks = sorted({time for time in events if time < self._horizon} | set(exact))
        # Whether a fixing, an expiry or a monitoring date comes before the last date.
        self.needs_midway_prices = len(marks) > 1
        times = refined(np.array([exact.get(time, time) for time in marks]), longest)
        self._mover = Mover(self._market, self.assets, times)
        self._reported = set(exact)
        instants = instant(times).tolist()
        self._due: dict[float, list[_Tracker]] = defaultdict(list)
        self._paying: dict[float, list[int]] = defaultdict(list)
        self._expiring: dict[float, list[int]] = defaultdict(list)

        def dates_of(key: _Tracker) -> Sequence[float]:
            return key.fixings or instants[: passed(times, key.end)]

        for key in self._trackers:
            for time in dates_of(key):
                self._due[time].append(key)
        for column, (leg, _, barrier) in self._payers.items():
            self._expiring[float(instant(leg.maturity))].append(column)
            for time in dates_of(barrier) if barrier and (leg.hit_cash or leg.coupon) else ():
                self._paying[time].append(column)

    def _rows(self, moves: Iterator[Move], normals: Normals, start: Array = None) -> Array:
        far = -math.log(table.TINY)
        seen: dict[_Tracker, Array] = {
            k: -far * payoff.SIDES.get(k.kind, 0) for k in self._trackers
        }
        cash: dict[int, Array] = dict.fromkeys(self._payers, 0.0)
        today = np.array([[self._market.assets[name].spot for name in self.assets]], np.float64)
        rows, before = [], Move(0.0, start, 0.0, {}, 1.0)
        for move in moves:
            now, earlier = float(instant(move.time)), dict(seen)
            if before.spots is None and self._trackers:
                before = before._replace(spots=namespace(move.spots).asarray(today))
            extremes: dict[tuple[int, int], Array] = {}
            for key in self._due.get(now, ()):
                if key.fixings is None:
                    level = _extreme(key, before, move, normals, extremes)
                else:
                    level = np.log(_level(key.combine, key.members, move))
                seen[key] = payoff.observed(key.kind, seen[key], level, key.weight)
            for column in self._paying.get(now, ()):
                leg, _, barrier = self._payers[column]
                assert barrier is not None
                level = np.log(_level(leg.combine, barrier.members, move))
                flow = payoff.fixing_cash(leg, level, 1 - payoff.is_alive(leg, seen[barrier]))
                discount = math.exp(-leg.rate * payoff.payment_time(leg, before.time, move.time))
                cash[column] += discount * payoff.is_alive(leg, earlier[barrier]) * flow
            for column in self._expiring.get(now, ()):
                cash[column] += self._settlement(column, seen, move)
            for asset, column in self._settlements.get(now, {}).items():
                cash[column] = move.spots[:, asset]
            if now in self._reported:
                rows.append(self._row(move, seen, cash))
            before = move
        return namespace(rows[0]).stack(rows, axis=1) if self.paths else rows[0]

    def _settlement(self, column: int, seen: dict[_Tracker, Array], move: Move) -> Array:
        leg, statistic, barrier = self._payers[column]
        members = [(self._spot_columns[member.asset], member.weight) for member in leg.members]
        amount = payoff.payout(
            leg,
            _level(leg.combine, members, move),
            payoff.carried_statistic(leg, seen[statistic]) if statistic else leg.statistic_start,
            payoff.is_alive(leg, seen[barrier]) if barrier else 1.0,
        )
        return math.exp(-leg.rate * leg.maturity) * amount

    def _row(self, move: Move, seen: dict[_Tracker, Array], cash: dict[int, Array]) -> Array:
        if len(self.names) == len(self.assets):
            return move.spots
        row = namespace(move.spots).empty((len(move.spots), len(self.names)))
        row[:, : len(self.assets)] = move.spots
        if self._factor_columns:
            row[:, namespace(row).asarray(self._factor_columns)] = move.vol_factors
        values = {self._vol_columns[name]: each for name, each in move.variances.items()}
        values |= {column: seen[key] for key, column in self._trackers.items()}
        for column, value in (values | cash | {self.time_column: move.time}).items():
            if column != NO_COLUMN:
                row[:, column] = value
        return row


def _level(combine: int, members: Sequence[tuple[int, float]], move: Move) -> Array:
    return payoff.combined(combine, [weight * move.spots[:, a] for a, weight in members])


def _extreme(
    key: _Tracker, before: Move, move: Move, normals: Normals, drawn: dict[tuple[int, int], Array]
) -> Array:
    """An asset's extreme log price within a step, drawn once for all who watch it."""
    asset, side = key.members[0][0], payoff.SIDES[key.kind]
    if (asset, side) not in drawn:
        ends = np.log(before.spots[:, asset]), np.log(move.spots[:, asset])
        drawn[asset, side] = bridge_extreme(side, *ends, move.spent[:, asset], normals(1)[:, 0])
    return drawn[asset, side]


def _in_turn(z: Array) -> Callable[[int], Array]:
    used = 0

    def normals(n: int) -> Array:
        nonlocal used
        used += n
        return z[:, used - n : used]

    return normals
