"""How the market gets to the horizon: by its real-world model, or by a bridge to given spots.

These are pieces of a kernel. They keep each asset's numbers in *slots* of a scenario's scratch.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.errors import InputError
from gpurisk.market.assets import Heston, Market
from gpurisk.market.dynamics import advance, own_draws
from gpurisk.stats.correlation import lower_factor
from gpurisk_backends.compiler.graph import fma
from gpurisk_backends.compiler.operations import F64
from gpurisk_backends.compiler.records import kinds_of
from gpurisk_backends.compiler.statements import Rows, Variable, when
from gpurisk_backends.compiler.tables import Column, as_own_node, datum, each, take
from gpurisk_backends.kernels.payoffs import Reader

# The mixing variance of Student's t stops at this normal quantile: once in a million scenarios.
_TRUNCATION, _STUDENT_CELLS = 4.75, 2000
# Rows of the correlation factor that share each read of a draw.
_ROWS_TOGETHER = 4


class Measure(NamedTuple):
    """Where paths start and how they move, as functions of columns of the assets' places."""

    spot: Callable[[Column], Any]
    drift: Callable[[Column], Any]
    vol: Callable[[Column], Any]
    loading: Callable[[Column, Column], Any]


class Mover:
    """Moves the named assets over `times`. Their spots are the first slots.

    The first normals fix where each price ends and later ones fill in its path, so a few leading
    dimensions carry most of a scenario. Unless it is `sampled`, the ends are given in their place,
    and paths are lognormal at today's volatilities.
    """

    def __init__(
        self,
        market: Market,
        names: Sequence[str],
        times: Floats,
        sampled: bool,
        vol_columns: Mapping[str, int],
        new_slots: Callable[[int], Integers],
    ) -> None:
        self.assets = assets = [market.assets[name] for name in names]
        self.times, self._sampled, self._size = times, sampled, len(assets)
        self._lower = correlation_factor(market, names)
        self._student_t = market.student_t if sampled else None
        if self._student_t is not None and any(isinstance(a.model, Heston) for a in assets):
            raise InputError("student_t does not go with Heston assets; leave one of them out")
        # Each asset's spot before the last step, and that step's integrated variance.
        self.before, self.integrated = new_slots(self._size), new_slots(self._size)
        self._totals, self._shocks, self._noise, self._variances = map(new_slots, [self._size] * 4)
        self._models = [asset.model if sampled else None for asset in assets]
        for place, name in enumerate(names):
            if isinstance(self._models[place], Heston):
                self._variances[place] = vol_columns[name]
        self._shocked = [at for at, a in enumerate(assets) if sampled and a.implied_vol_vol]
        self._factors = [vol_columns[names[place]] for place in self._shocked]
        # The normals that it takes, in the runs that they were asked for in.
        self.runs = [self._size] + [1] * (self._student_t is not None)
        self.dimensions, self._firsts = sum(self.runs), list[tuple[int, int, int]]()

    def reserve(self, count: int) -> int:
        self.runs += [count] * (count > 0)
        self.dimensions += count
        return self.dimensions - count

    def plan_step(self) -> None:
        """Reserve the next step's draws: for the bridge, the models, and implied volatilities."""
        bridge = self._size * (len(self._firsts) + 1 < len(self.times))
        counts = bridge, sum(map(own_draws, self._models)), len(self._shocked)
        self._firsts.append(tuple(map(self.reserve, counts)))  # type: ignore[arg-type]

    def own_measure(self) -> Measure:
        terms = np.array([(a.spot, a.drift, a.vol) for a in self.assets], F64).T
        spots, drifts, vols = (partial(take, values) for values in terms)
        return Measure(
            spots, drifts, vols, lambda a, b: take(self._lower.ravel(), a * self._size + b)
        )

    def start(self, row: Rows, normal: Reader, ends: Reader, measure: Measure) -> None:
        """`ends` gives the leading dimensions."""
        mixing = 1.0 if self._student_t is None else _mixing(self._student_t, normal(self._whole))
        if self._sampled:
            self._correlate(row, ends, measure)
        with each(self._size) as a:
            row[a], row[take(self._variances, a)] = measure.spot(a), measure.vol(a) ** 2 * mixing
            if self._sampled:
                total = datum(math.sqrt(self.times[-1]), F64) * row[take(self._shocks, a)]
            else:
                total, row[take(self._shocks, a)] = np.log(ends(a) / measure.spot(a)), 0.0
            row[take(self._totals, a)] = total
        with each(len(self._factors)) as place:
            row[take(self._factors, place)] = 1.0

    def step(self, row: Rows, normal: Reader, measure: Measure, step: Column) -> None:
        lengths = np.diff(self.times, prepend=0.0)
        dt, left = take(lengths, step), take(self.times[-1] - np.append(0, self.times[:-1]), step)
        bridge, own, shocked = (take(firsts, step) for firsts in np.array(self._firsts).T)
        last = step == len(self.times) - 1
        with when(~last):
            self._correlate(row, lambda a: normal(bridge + a), measure)
        share, spread = dt / left, np.sqrt(dt * np.maximum(1 - dt / left, 0)) * ~last
        owned = np.cumsum([0, *map(own_draws, self._models)])
        for kind in kinds_of([(model,) for model in self._models]):
            with each(len(kind)) as index:
                (model,), a = kind.at(index), take(kind.places, index)
                total, shock = take(self._totals, a), take(self._shocks, a)
                noise = row[shock] if self._sampled else row[shock] * measure.vol(a)
                increment = row[total] * share + spread * noise
                row[total], row[take(self.before, a)] = row[total] - increment, row[a]
                variance = row[take(self._variances, a)]
                if self._sampled:
                    row[shock] = z = increment * (1 / np.sqrt(dt))
                    extra = [normal(own + (take(owned, a) + n)) for n in range(own_draws(model))]
                    move, variance, integrated = advance(
                        model, measure.drift(a), variance, dt, z, extra
                    )
                    row[a], row[take(self._variances, a)] = row[a] * np.exp(move), variance
                else:
                    integrated = variance * dt
                    row[a] = np.where(last, normal(a), row[a] * np.exp(increment))
                row[take(self.integrated, a)] = integrated
        if self._shocked:
            self._move_implied_vols(row, normal, shocked, dt)

    @property
    def _whole(self) -> Any:
        return datum(self._size, np.dtype(np.int32))

    def _move_implied_vols(self, row: Rows, normal: Reader, first: Column, dt: Column) -> None:
        assets = [self.assets[place] for place in self._shocked]
        with each(len(assets)) as place:
            vol_vol = take([asset.implied_vol_vol for asset in assets], place)
            rho = take([float(asset.implied_vol_correlation) for asset in assets], place)
            along = row[take(self._shocks[self._shocked], place)]
            shock = rho * along + np.sqrt(1 - rho**2) * normal(first + place)
            factor = take(self._factors, place)
            row[factor] = row[factor] * np.exp(advance(None, 0.0, vol_vol**2.0, dt, shock)[0])

    def _correlate(self, row: Rows, normal: Reader, measure: Measure) -> None:
        """Leave the factor times the normals in the slots of the shocks."""
        with each(self._size) as a:
            row[take(self._noise, a)] = normal(a)
        with each(-(-self._size // _ROWS_TOGETHER)) as group:
            rows = [
                np.minimum(_ROWS_TOGETHER * group + n, self._size - 1)
                for n in range(_ROWS_TOGETHER)
            ]
            sums, counts = [Variable(0, F64) for _ in rows], rows[-1] + 1
            with each(counts) as turn:
                b = turn - take(np.cumsum(counts.values) - counts.values, group)
                noise = row[take(self._noise, b)]
                for total, a in zip(sums, rows, strict=True):
                    total.value = fma(noise, as_own_node(measure.loading(a, b)), total.value)
            for total, a in zip(sums, rows, strict=True):
                row[take(self._shocks, a)] = total.value


def correlation_factor(market: Market, names: Sequence[str]) -> Floats:
    if len(names) == 1:
        return np.ones((1, 1))
    order = {name: index for index, name in enumerate(market.assets)}
    chosen = [order[name] for name in names]
    return lower_factor(market.correlation[np.ix_(chosen, chosen)])


def _mixing(degrees: float, z: Any) -> Any:
    """The factor on variance that turns normals into t's, linear in its log between quantiles."""
    place = (np.clip(z, -_TRUNCATION, _TRUNCATION) + _TRUNCATION) * (
        _STUDENT_CELLS / 2 / _TRUNCATION
    )
    low, high = (take(_log_mixing(degrees), np.floor(place) + n) for n in (0, 1))
    return np.exp(low + (place - np.floor(place)) * (high - low))


@cache
def _log_mixing(degrees: float) -> Floats:
    from scipy.special import chdtri, ndtr

    grid = np.linspace(-_TRUNCATION, _TRUNCATION, _STUDENT_CELLS + 1)
    return np.asarray(np.log((degrees - 2) / chdtri(degrees, ndtr(grid))))
