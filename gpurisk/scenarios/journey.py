"""The kernel that fills in a `ScenarioState`'s columns, step by step from today."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.contracts.schedule import instant, passed, refined
from gpurisk.market.dynamics import longest_step
from gpurisk.scenarios import events
from gpurisk.scenarios.columns import NO_COLUMN
from gpurisk.scenarios.events import Events, Level
from gpurisk.scenarios.moves import Measure, Mover
from gpurisk.scenarios.state import ScenarioState, Tracker
from gpurisk_backends import Array, Backend
from gpurisk_backends.compiler.operations import F64
from gpurisk_backends.compiler.program import Kernel
from gpurisk_backends.compiler.statements import Rows, scratch, when
from gpurisk_backends.compiler.tables import Column, each, take
from gpurisk_backends.kernels.payoffs import Reader
from gpurisk_backends.kernels.rowwise import Writer, rowwise, rowwise_kernel
from gpurisk_backends.selection import backend_of

# Paths to given end points are part of the problem, so no run's seed may change them.
_BRIDGE_SEED = 0


class Journey:
    """A scenario's scratch has `slots` rows: the state's columns, then what it needs on the way."""

    def __init__(self, state: ScenarioState) -> None:
        self._state, self.slots = state, len(state.names)
        market, due = state.market, {time for time, _ in state.settlements}
        due |= {time for tracker in state.trackers for time in tracker.fixings or [tracker.end]}
        due |= {float(instant(payer.claim.maturity)) for payer in state.payers.values()}
        exact = dict(zip(instant(state.dates).tolist(), state.dates.tolist(), strict=True))
        marks = sorted({time for time in due if time < state.horizon} | set(exact))
        # Whether a fixing, an expiry or a monitoring date comes before the last date.
        self.needs_midway_prices = len(marks) > 1
        longest = [claim.longest_step for claim in state.watched]
        longest += [longest_step(market.assets[a].model) for a in state.assets if state.sampled]
        times = refined(np.array([exact.get(t, t) for t in marks]), min(longest, default=math.inf))
        self._mover = Mover(
            market, state.assets, times, state.sampled, state.vol_columns, self.new_slots
        )
        self._instants = instant(times)
        self._reported = np.isin(self._instants, list(exact))
        self._extremes: dict[int, Integers] = {}
        self._starts: dict[int, Any] = dict.fromkeys(
            [*state.payers, *state.settlements.values()], 0.0
        )
        # In the order that they happen at the end of a step.
        self._events: list[Events[Any]] = [Events() for _ in range(4)]
        self._schedule(*self._events)
        self.outer_dim = self._mover.dimensions

    def new_slots(self, count: int) -> Integers:
        self.slots += count
        return np.arange(self.slots - count, self.slots)

    def __call__(self, z: Array) -> Array:
        """Scenarios from (k, outer_dim) standard normals."""
        return self.sample(backend_of(z), z)

    def sample(self, backend: Backend, z: Array, memory: int = 2**28) -> Array:
        state, launch = self._state, backend.loaded(self._kernel)
        if z.ndim != 2 or z.shape[1] < self.outer_dim:
            raise ValueError(f"z must have shape (k, {self.outer_dim}), not {z.shape}")
        width, z = len(state.dates) * len(state.names), z.astype(F64, copy=False)
        rows = rowwise(backend, launch, z, width, memory, {"state": self.slots})
        return rows.reshape(len(z), len(state.dates), -1) if state.paths else rows

    def ending_at(self, spots: Floats) -> Floats:
        """Scenarios for a (k, assets) table of spots at the last date."""
        if len(self._state.names) == len(self._state.assets):
            return spots
        generator = np.random.default_rng(_BRIDGE_SEED)
        normals = (generator.standard_normal((len(spots), n)) for n in self._mover.runs[1:])
        return np.asarray(self(np.concatenate([spots, *normals], axis=1)))

    def emit(
        self,
        row: Rows,
        normal: Reader,
        ends: Reader,
        measure: Measure,
        report: Callable[[Column], None] = lambda step: None,
    ) -> None:
        """Leave the last date's columns in `row`. `ends` gives the leading dimensions."""
        self._mover.start(row, normal, ends, measure)
        with each(len(self._starts)) as place:
            values = np.array(list(self._starts.values()), F64)
            row[take(np.array(list(self._starts), np.int64), place)] = take(values, place)
        times = self._mover.times
        with each(len(times)) as step:
            self._mover.step(row, normal, measure, step)
            now = events.Moment(
                row, normal, take(np.append(0, times[:-1]), step), take(times, step)
            )
            for due in self._events:
                due.emit(step, now)
            report(step)

    def _kernel(self) -> Kernel:
        return self._built

    @cached_property
    def _built(self) -> Kernel:
        state, width = self._state, len(self._state.names)

        def emit(normal: Reader, write: Writer) -> None:
            def report(step: Column) -> None:
                with when(take(self._reported, step)):
                    if state.paths:
                        row[0 * step + state.time_column] = take(self._mover.times, step)
                    first = take((np.cumsum(self._reported) - 1) * width, step)
                    with each(width) as column:
                        write(first + column, row[column])

            row = scratch("state", F64)
            self.emit(row, normal, normal, self._mover.own_measure(), report)

        return rowwise_kernel("scenarios", F64, emit)

    def _schedule(
        self, extremes: Events[Any], coupons: Events[Any], fixings: Events[Any], ends: Events[Any]
    ) -> None:
        state, mover, slots = self._state, self._mover, dict[Tracker, tuple[int, ...]]()
        watched: dict[tuple[int, bool], int] = {}
        for tracker, columns in state.trackers.items():
            slots[tracker] = columns or tuple(self.new_slots(len(tracker.start)).tolist())
            self._starts |= zip(slots[tracker], tracker.start, strict=True)
            level, steps = self._level(tracker), self._steps(tracker)
            fixings.add(events.Observe(tracker.statistic, level, slots[tracker]), steps)
            if level.extremes and (highest := tracker.statistic.asks_for_highest) is not None:
                key = level.spots[0], highest
                watched[key] = max(watched.get(key, 0), len(steps))
        for step in range(len(mover.times)):
            mover.plan_step()
            for asset, highest in (key for key, count in watched.items() if step < count):
                own = asset, mover.before[asset], mover.integrated[asset], mover.reserve(1)
                slot = self._extremes[asset][int(highest)]
                extremes.add(events.DrawExtreme(highest, *own, slot), [step])
        for cash, (claim, level, trackers) in state.payers.items():
            carried = tuple(
                slot
                for tracker, statistic in zip(trackers, claim.flows.statistics, strict=True)
                for slot in (slots[tracker] if tracker else (NO_COLUMN,) * len(statistic.labels))
            )
            paying = events.Pay(True, claim._replace(fixings=()), level, carried, cash)
            ends.add(paying, np.flatnonzero(self._instants == instant(claim.maturity)).tolist())
            if claim.flows.pays_early and trackers[0]:
                early = paying._replace(at_maturity=False, level=self._level(trackers[0]))
                coupons.add(early, self._steps(trackers[0]))
        for (time, asset), column in state.settlements.items():
            ends.add(events.Keep(asset, column), [passed(self._instants, time) - 1])

    def _level(self, tracker: Tracker) -> Level:
        if tracker.fixings is not None:
            return tracker.level
        (asset,) = tracker.level.spots
        if asset not in self._extremes:
            self._extremes[asset] = self.new_slots(2)
        return tracker.level._replace(extremes=tuple(self._extremes[asset].tolist()))

    def _steps(self, tracker: Tracker) -> list[int]:
        if tracker.fixings is None:
            return list(range(passed(self._instants, tracker.end)))
        steps: list[int] = (
            self._instants.searchsorted(instant(tracker.fixings), "right") - 1
        ).tolist()
        return steps
