"""A `PathContract` as a function of a scenario and draws, which is then compiled like any other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.contracts.families.functions import Scripted
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.schedule import passed
from gpurisk.engines.paths import Clock, Prices, Step, chosen
from gpurisk.errors import InputError
from gpurisk.scenarios.columns import (
    NO_COLUMN,
    Columns,
    Start,
    column_or,
    loadings_in,
    start_in,
    start_today,
)
from gpurisk_backends import Array


@dataclass(frozen=True)
class PathFunction:
    """One unit's value at the scenario's time; with `less_today`, less today's on the same draws.

    Its `x` has only the scenario's columns that are in `reads`.
    """

    name: str
    claim: Claim
    lower: Sequence[Sequence[float]]
    columns: Columns
    dates: tuple[float, float]  # the earliest and the latest that a scenario is at
    time_column: int
    less_today: bool

    @property
    def reads(self) -> tuple[int, ...]:
        own, size = self.columns, len(self.lower)
        triangle = range(own.loadings, own.loadings + size * (size + 1) // 2 * (own.loadings >= 0))
        every = (
            *own.spots,
            *own.vols,
            *(c for row in own.fixed for c in row),
            *triangle,
            self.time_column,
        )
        return tuple(column for column in dict.fromkeys(every) if column != NO_COLUMN)

    @property
    def start(self) -> float:
        return 0.0 if self.less_today else self.dates[0]

    @property
    def ends(self) -> Floats:
        """Of the steps that it takes draws for."""
        times = self.claim.steps[0]
        return times[passed(times, self.start) :]

    def __call__(self, x: Array, z: Array) -> Array:
        claim, places = self.claim, {column: place for place, column in enumerate(self.reads)}

        def read(column: int) -> Array:
            return x[..., places[column]]

        clock = Clock(column_or(read, self.time_column, self.dates[1]), self.time_column >= 0)
        # Every price gets the shape of a payoff.
        zero = 0 * x[..., 0] * z[..., 0]
        fixed = [
            [column_or(read, c, member.spot) for c, member in zip(row, claim.members, strict=True)]
            for row in self.columns.fixed
        ]
        start, lower = (
            start_in(read, claim, self.columns),
            loadings_in(read, self.columns.loadings, self.lower),
        )
        paid = self._paid(start, lower, clock, self.dates[0], fixed, z, zero)
        if self.less_today:
            today = [[member.spot for member in claim.members]]
            paid = paid - self._paid(
                start_today(claim), self.lower, Clock(0.0), 0.0, today, z, zero
            )
        return np.exp(claim.rate * (clock.now - claim.maturity)) * paid

    def _paid(
        self,
        start: Start,
        lower: Sequence[Sequence[Array]],
        clock: Clock,
        earliest: float,
        fixed: list[list[Array]],
        z: Array,
        zero: Array,
    ) -> Array:
        claim, (times, is_fixing) = self.claim, self.claim.steps
        assert isinstance(claim.flows, Scripted)
        rows = fixed[: passed(claim.fixings, earliest)]
        prices, undrawn = (
            Prices([0.0] * len(lower), start.variances),
            len(times) - len(self.ends),
        )
        for at in range(passed(times, earliest), len(times)):
            draw = (at - undrawn) * claim.draws_per_step
            step = Step(float(times[at - 1]) if at else 0.0, float(times[at]), is_fixing[at], draw)
            prices = prices.after(claim.members, lower, step, clock, lambda d: z[..., d])[0]
            if step.is_fixing:
                row = [
                    spot * np.exp(g) for spot, g in zip(start.spots, prices.growths, strict=True)
                ]
                if clock.varies and len(rows) < len(fixed):
                    due = clock.is_before(step.end)
                    row = [chosen(due, *pair) for pair in zip(row, fixed[len(rows)], strict=True)]
                rows.append(row)
        path = np.stack(
            [np.stack([zero + price for price in row], axis=-1) for row in rows], axis=-2
        )
        paid = claim.flows.payoff(path)
        if getattr(paid, "shape", None) != zero.shape:
            raise InputError(
                f"the payoff of {self.name} returned {getattr(paid, 'shape', type(paid).__name__)} "
                f"for prices of shape {path.shape}; it must return an array of shape {zero.shape}, "
                "one amount for each path. The last price of the first underlying is "
                "prices[..., -1, 0]"
            )
        return 1.0 * paid
