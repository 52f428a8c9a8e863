"""The part of a book's value that is simulated: its draws, its kernel table and its array form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats, Integers
from gpurisk.contracts import payoff
from gpurisk.contracts.legs import Leg, Member, instant, passed
from gpurisk.errors import InputError
from gpurisk.market.assets import Heston, Market, Merton
from gpurisk.scenarios.columns import Columns
from gpurisk.scenarios.moves import correlation_factor
from gpurisk_backends import Array, table
from gpurisk_backends.arrays import namespace
from gpurisk_backends.base import MAX_DIMENSIONS
from gpurisk_backends.table import NO_COLUMN, BookTable

_MODELS = {type(None): table.LOGNORMAL, Heston: table.HESTON, Merton: table.MERTON}
_TERMS = [name for name in table.LEG.names or () if name in Leg._fields]


@dataclass(frozen=True)
class Holding:
    """`scale` units of a leg, started from a scenario's `columns`, or with None from today."""

    output: int
    scale: float
    leg: Leg
    columns: Columns | None
    first_step: int  # the leg's earlier steps are over in every scenario
    first_draw: int


class SimulatedValue:
    """Legs to simulate in scenarios at `dates`. Add them in the order of their outputs."""

    def __init__(
        self, market: Market, outputs: int, dates: Floats, time_column: int, shared_draws: bool
    ) -> None:
        self._market, self._outputs, self._dates = market, outputs, dates
        self._time_column, self._shared = time_column, shared_draws
        self._blocks: dict[Any, int] = {}
        self._factors: dict[tuple[str, ...], Floats] = {}
        self.holdings: list[Holding] = []
        self.paths: list[tuple[Integers, Floats]] = []
        self.draws = 0

    def add(self, output: int, scale: float, leg: Leg, columns: Columns, less_today: bool) -> None:
        """With `less_today`, today's value is taken off: the same leg, on the same draws.

        The two then nearly cancel, and the error of today's value is part of the payoff's noise.
        """
        times, width = leg.steps[0], leg.draws_per_step
        over = passed(times, self._dates[0])
        first = 0 if less_today else over
        key = (tuple(member.asset for member in leg.members), width, len(times) - first)
        if not self._shared or key not in self._blocks:
            start = self._blocks[key] = self.reserve(width * (len(times) - first))
            if len(times) - first > 1:
                lengths = np.diff(times[first:], prepend=0.0 if less_today else self._dates[0])
                steps = start + width * np.arange(len(lengths))
                self.paths += [(steps + a, lengths) for a in range(len(leg.members))]
        start = self._blocks[key]
        if over < len(times):
            draw = start + width * (over - first)
            self.holdings.append(Holding(output, scale, leg, columns, over, draw))
        if less_today:
            self.holdings.append(Holding(output, -scale, leg, None, 0, start))

    def reserve(self, count: int) -> int:
        """The first of `count` dimensions that nothing else draws."""
        self.draws += count
        if self.draws > MAX_DIMENSIONS:
            raise InputError(
                f"one payoff of this book takes over {MAX_DIMENSIONS:,} random numbers, which is "
                "the limit; use fewer fixings, or split the book"
            )
        return self.draws - count

    def make_table(self) -> BookTable:
        # Legs on the same draws run one after another, while a kernel still holds those draws.
        holdings = sorted(self.holdings, key=lambda held: (held.output, held.first_draw))
        legs = []
        members: list[Any] = []
        steps, loadings = _Pool(table.STEP), _Pool(np.dtype(np.float32))
        for held in holdings:
            leg, names = held.leg, tuple(member.asset for member in held.leg.members)
            times, weights = leg.steps
            key = (leg.fixings, leg.maturity, leg.continuous, leg.longest_step)
            first_step = steps.place(key, lambda: list(zip(times, weights, strict=True)))  # noqa: B023
            simple = len(names) == 1 and leg.members[0].model is None and not leg.watches_path
            place = held.columns or Columns(*[(NO_COLUMN,) * len(names)] * 2)  # type: ignore[arg-type]
            record = {name: getattr(leg, name) for name in _TERMS} | {
                "plain": simple,
                "from_today": held.columns is None,
                "first_member": len(members),
                "members": len(names),
                "first_loading": loadings.place(names, self._factor(leg).ravel),
                "first_step": first_step + held.first_step,
                "steps": len(times) - held.first_step,
                "first_draw": held.first_draw,
                "draws_per_step": leg.draws_per_step,
                "statistic_column": place.statistic,
                "barrier_column": place.barrier,
                "scale": held.scale,
            }
            legs.append(tuple(record[name] for name in table.LEG.names or ()))
            members += map(_member_record, leg.members, place.spots, place.vols)
        owners = [held.output for held in holdings]
        return BookTable(
            legs=np.array(legs, table.LEG),
            members=np.array(members, table.MEMBER),
            steps=steps.joined(),
            loadings=loadings.joined(),
            outputs=np.searchsorted(owners, np.arange(self._outputs + 1)).astype(np.int32),
            time=float(self._dates[-1]),
            time_column=self._time_column,
        )

    def __call__(self, x: Array, z: Array) -> Array:
        """(k, n, outputs) in array form, from `x` of shape (k, 1, d) and `z` of (k or 1, n, _)."""
        total = namespace(x).zeros((self._outputs, len(x), z.shape[1]))
        for now in self._dates.tolist():
            rows: Any = slice(None)
            if self._time_column != NO_COLUMN:
                rows = x[:, 0, self._time_column] == now
            for held in self.holdings:
                total[held.output, rows] += self._value(
                    held, now, x[rows], z[rows] if len(z) > 1 else z
                )
        return total.transpose(1, 2, 0)

    def _value(self, held: Holding, now: float, x: Array, z: Array) -> Array:
        leg, place, lower = held.leg, held.columns, self._factor(held.leg).tolist()
        start = payoff.start_today(leg)
        if place is None:
            today = payoff.leg_value(leg, start, lower, z[..., held.first_draw :])
            return held.scale * math.exp(leg.rate * now) * today
        if instant(leg.maturity) <= instant(now):
            return 0.0
        start = replace(
            start,
            time=now,
            spots=[x[..., column] for column in place.spots],
            variances=[_variance(*pair, x) for pair in zip(leg.members, place.vols, strict=True)],
        )
        if place.statistic != NO_COLUMN:
            start = replace(start, statistic=payoff.carried_statistic(leg, x[..., place.statistic]))
        if place.barrier != NO_COLUMN:
            start = replace(start, alive=payoff.is_alive(leg, x[..., place.barrier]))
        if place.loadings != NO_COLUMN:
            columns = count(place.loadings)
            lower = [[x[..., next(columns)] for _ in range(a + 1)] for a in range(len(lower))]
        skipped = (passed(leg.steps[0], now) - held.first_step) * leg.draws_per_step
        return held.scale * payoff.leg_value(leg, start, lower, z[..., held.first_draw + skipped :])

    def _factor(self, leg: Leg) -> Floats:
        names = tuple(member.asset for member in leg.members)
        if names not in self._factors:
            self._factors[names] = correlation_factor(self._market, names)
        return self._factors[names]


class _Pool:
    """Arrays laid end to end, each kept once."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._parts, self._size = [np.empty(0, dtype)], 0
        self._places: dict[Any, int] = {}

    def place(self, key: Any, make: Any) -> int:
        if key not in self._places:
            self._parts.append(np.array(make(), self._parts[0].dtype))
            self._places[key] = self._size
            self._size += len(self._parts[-1])
        return self._places[key]

    def joined(self) -> NDArray[Any]:
        return np.concatenate(self._parts)


def _variance(member: Member, column: int, x: Array) -> Array:
    if column == NO_COLUMN:
        return member.vol**2
    return (
        x[..., column] if isinstance(member.model, Heston) else (member.vol * x[..., column]) ** 2
    )


def _member_record(member: Member, spot_column: int, vol_column: int) -> tuple[float, ...]:
    model = member.model
    heston: Sequence[float] = (0,) * 4
    merton: Sequence[float] = (0,) * 3
    if isinstance(model, Heston):
        heston = (model.kappa, model.theta, model.vol_of_vol, model.rho)
    elif isinstance(model, Merton):
        merton = (model.intensity, model.jump_mean, model.jump_vol)
    own = (member.spot, member.weight, member.carry, member.vol)
    return (_MODELS[type(model)], spot_column, vol_column, *own, *heston, *merton)
