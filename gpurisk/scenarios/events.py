"""What falls due on the way to the horizon, as pieces of a kernel: fixings, cash and expiries."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from gpurisk.contracts.flows import Claim, Fixing, Statistic, payment_time
from gpurisk.market.dynamics import bridge_extreme
from gpurisk.scenarios.columns import state_in, whole
from gpurisk_backends import Array
from gpurisk_backends.compiler.records import Record, kinds_of
from gpurisk_backends.compiler.statements import Rows
from gpurisk_backends.compiler.tables import Column, each, take
from gpurisk_backends.kernels.payoffs import Reader


class Moment(NamedTuple):
    """The end of a step."""

    row: Rows
    normal: Reader
    start: Any
    end: Any


class Level(NamedTuple):
    """How to find a level in a scenario's slots."""

    combine: Callable[..., Array]
    spots: tuple[int, ...]
    weights: tuple[float, ...]
    # Under continuous watch, the slots of its one asset's lowest and highest log price in the step.
    extremes: tuple[int, int] | None = None

    def fixing(self, row: Rows) -> Fixing:
        prices = [w * row[whole(spot)] for w, spot in zip(self.weights, self.spots, strict=True)]
        return (
            Fixing(self.combine, prices) if self.extremes is None else _Watched(self, prices, row)
        )


class _Watched(Fixing):
    def __init__(self, level: Level, prices: Sequence[Array], row: Rows) -> None:
        super().__init__(level.combine, prices)
        self._level, self._row = level, row

    def extreme(self, highest: bool) -> Array:
        assert self._level.extremes is not None
        return self._row[whole(self._level.extremes[highest])] + np.log(self._level.weights[0])


class DrawExtreme(NamedTuple):
    """An asset's extreme log price within a step, drawn once for all who watch it."""

    highest: bool
    spot: int
    before: int
    integrated_variance: int
    dimension: int
    slot: int

    def happen(self, now: Moment) -> None:
        before, after, variance = (
            now.row[whole(slot)] for slot in (self.before, self.spot, self.integrated_variance)
        )
        z = now.normal(whole(self.dimension))
        extreme = bridge_extreme(self.highest, np.log(before), np.log(after), variance, z)
        now.row[whole(self.slot)] = extreme


class Observe(NamedTuple):
    statistic: Statistic
    level: Level
    slots: tuple[int, ...]

    def happen(self, now: Moment) -> None:
        state = tuple(now.row[whole(slot)] for slot in self.slots)
        after = self.statistic.observe(state, self.level.fixing(now.row))
        for slot, value in zip(self.slots, after, strict=True):
            now.row[whole(slot)] = value


class Pay(NamedTuple):
    """A claim's cash at a fixing, before its statistics have observed that; or at its maturity."""

    at_maturity: bool
    claim: Claim
    level: Level
    carried: tuple[int, ...]
    cash: int

    def happen(self, now: Moment) -> None:
        claim, fixing = self.claim, self.level.fixing(now.row)
        state = state_in(now.row.__getitem__, claim, self.carried)
        if self.at_maturity:
            time, amount = claim.maturity, claim.flows.at_maturity(state, fixing.level)
        else:
            time = payment_time(claim.continuous, now.start, now.end)
            amount = claim.flows.observe(state, fixing)[1]
        now.row[whole(self.cash)] += np.exp(-claim.rate * time) * amount


class Keep(NamedTuple):
    """A spot that is needed later."""

    spot: int
    slot: int

    def happen(self, now: Moment) -> None:
        now.row[whole(self.slot)] = now.row[whole(self.spot)]


class Events(Generic[Record]):
    """Records with a `happen`, and the steps at whose ends each is due."""

    def __init__(self) -> None:
        self._records: list[Record] = []
        self._steps: list[Sequence[int]] = []

    def add(self, record: Record, steps: Sequence[int]) -> None:
        if len(steps):
            self._records.append(record)
            self._steps.append(steps)

    def emit(self, step: Column, now: Moment) -> None:
        for kind in kinds_of(self._records):
            due = [self._steps[place] for place in kind.places]
            steps, owners = np.concatenate(due), np.repeat(np.arange(len(due)), list(map(len, due)))
            with each(take(np.bincount(steps, minlength=len(step.values)), step)) as event:
                record: Any = kind.at(take(owners[np.argsort(steps, kind="stable")], event))
                record.happen(now)
