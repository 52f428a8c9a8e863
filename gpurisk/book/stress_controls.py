"""A stressed book's control variates: a lognormal shadow of it, less its closed-form mean.

Each leg is shadowed by a call or put on the exponential of a weighted sum of its own draws, which
makes a geometric basket of a basket and a geometric average of an average. That sum is normal with
a known variance in every model, and before any conditioning, so Black's formula gives the mean
exactly. How well a shadow follows its leg bears only on the variance that it removes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.valuation import Valuation
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.legs import Leg, passed
from gpurisk.contracts.linear import Stock
from gpurisk.contracts.position import underlyings
from gpurisk.engines.black import SMALL, in_the_money
from gpurisk.engines.simulated import Holding
from gpurisk.scenarios.moves import correlation_factor
from gpurisk.scenarios.stress_rows import StressRows
from gpurisk.scenarios.stress_table import Reader, times
from gpurisk_backends import Array, table
from gpurisk_backends.arrays import namespace

# Up to this many assets or legs get a control each. More share one for each type of contract.
_FEW = 8
# Only the largest legs are shadowed.
_MOST_LEGS = 512


@dataclass(frozen=True)
class _Shadow:
    """`scale` units of a call or put. Its numbers for each stress are in the table, by `place`."""

    place: int
    leg: Leg
    scale: float
    assets: list[int]  # whose move to the horizon it follows
    steps: list[tuple[int, float]]  # after the horizon: each step's first draw, and its weight


class StressControls:
    """A function of (x, z) like the payoff, which gives (k, n, q) values of mean zero."""

    def __init__(self, valuation: Valuation, holdings: Sequence[Holding], rows: StressRows) -> None:
        self._rows, self._market = rows, valuation.book.market
        self._horizon, self._made = float(valuation.state.dates[-1]), 0
        contracts = valuation.book.contracts
        self._exposures = self._linear_exposures(contracts)
        options = [c for c in contracts if c.leg and not c.leg.linear and c.units]
        options = sorted(options, key=_size, reverse=True)[:_MOST_LEGS]
        simulated = {(id(held.leg), held.columns is None): held for held in holdings}
        self._groups: dict[int | type, list[_Shadow]] = {}
        for index, contract in enumerate(options):
            leg, key = contract.leg, index if len(options) <= _FEW else type(contract.position)
            assert leg is not None
            group = self._groups.setdefault(key, [])
            group += self._shadows(leg, contract.units, simulated.get((id(leg), False)), False)
            if today := simulated.get((id(leg), True)):
                group += self._shadows(leg, -contract.units, today, True)

    def __call__(self, x: Array, z: Array) -> Array:
        rows, read, draws = self._rows, self._rows.table.reader(x), z.transpose(2, 0, 1)
        ends = rows.ends(draws)
        shocks = times(read("factor")[:, : len(rows.index)], ends)
        spreads = read("vols").T[..., None] * math.sqrt(self._horizon)
        returns = np.expm1(spreads * shocks - 0.5 * spreads**2)
        columns = list(times(read("exposures"), returns) if self._exposures else returns)
        if "directions" in rows.table:
            columns += list(times(read("directions"), ends))
        inner = draws[rows.first_inner_draw :]
        for group in self._groups.values():
            columns.append(sum(_centred(shadow, read, shocks, inner) for shadow in group))
        return namespace(x).stack(np.broadcast_arrays(*columns)).transpose(1, 2, 0)

    def _linear_exposures(self, contracts: Sequence[Contract]) -> bool:
        """With many assets, one control stands for all shares and forwards. Says if it does."""
        rows, shares = self._rows, np.zeros(len(self._rows.index))
        if len(shares) <= _FEW:
            return False
        for contract in contracts:
            leg = contract.leg
            if isinstance(contract.position, Stock) or (leg and leg.linear):
                name = underlyings(contract.position)[0]
                years = self._horizon - (leg.maturity if leg else 0)
                growth = math.exp(self._market.assets[name].dividend_yield * years)
                shares[rows.index[name]] += contract.units * growth
        expected = rows.spots * np.exp(rows.drifts * self._horizon)
        rows.table.add("exposures", (shares * expected)[:, None])
        return True

    def _shadows(
        self, leg: Leg, units: float, held: Holding | None, today: bool
    ) -> Iterator[_Shadow]:
        """For the leg under stress, or for its simulated value `today`. It draws if `held`."""
        rows, members, names = self._rows, leg.members, [member.asset for member in leg.members]
        assets = [rows.index[name] for name in names]
        if today:
            now, lower = 0.0, correlation_factor(self._market, names)[None]
            spots, vols = np.array([[(m.spot, m.vol) for m in members]]).transpose(2, 0, 1)
        else:
            now, lower, spots = self._horizon, rows.factors(names), rows.spots[:, assets]
            vols = np.stack([rows.pricing_vols(member) for member in members], axis=1)
        ahead, before, after = _time_weights(leg, now)
        weights, carries = np.array([(member.weight, member.carry) for member in members]).T
        growth = rows.drifts[:, assets] * (ahead @ before) + carries * (ahead @ after)
        forwards = weights * spots * np.exp(growth)
        steps = []
        if held is not None:
            for step in range(passed(leg.steps[0], now), len(ahead)):
                draw = held.first_draw + (step - held.first_step) * leg.draws_per_step
                steps.append((draw, float(ahead[step] * math.sqrt(after[step]))))
        root = math.sqrt(sum(w * w for _, w in steps) if held else ahead**2 @ after)

        # The best or worst of several has a shadow on each.
        parts = (
            np.ones((1, len(names))) if leg.combine == table.WEIGHTED_SUM else np.eye(len(names))
        )
        share, strike = _remaining_strike(leg)
        scale = units * share * math.exp(leg.rate * (self._horizon - leg.maturity)) / len(parts)
        for part in parts:
            gross = abs(part * forwards).sum(axis=1) + SMALL
            shares = part * forwards / gross[:, None]
            # Legs of both signs are matched in their mean and in their response to each draw.
            strikes = np.maximum(strike + gross - forwards @ part, 0)
            outer = shares * rows.vols[:, assets] * math.sqrt(ahead**2 @ before)
            inner = ((shares * vols)[:, None] @ lower)[:, 0]
            early = ((outer[:, None] @ lower) ** 2).sum(axis=(1, 2))
            late = root**2 * (inner**2).sum(axis=1)
            drawn, left = (early + late, 0 * late) if held else (early, late)
            mean = _value(leg, gross, strikes, np.sqrt(early + late))
            terms = [gross * np.exp(-drawn / 2), strikes, np.sqrt(left), mean]
            rows.table.add(self._made, np.column_stack([*terms, outer, inner]))
            yield _Shadow(self._made, leg, scale, assets, steps)
            self._made += 1


def _centred(shadow: _Shadow, read: Reader, shocks: Array, inner: Array) -> Array:
    numbers, size = read(shadow.place).T[..., None], len(shadow.assets)
    median, strike, left, mean = (numbers[i] for i in range(4))
    exponent = sum(numbers[4 + a] * shocks[asset] for a, asset in enumerate(shadow.assets))
    for a in range(size if shadow.steps else 0):
        path = sum(weight * inner[draw + a] for draw, weight in shadow.steps)
        exponent = exponent + numbers[4 + size + a] * path
    left = None if shadow.steps else left
    return shadow.scale * (_value(shadow.leg, median * np.exp(exponent), strike, left) - mean)


def _value(leg: Leg, forward: Array, strike: Array, spread: Array | None) -> Array:
    """With no `spread`, the payout itself: the formula's limit, and much quicker."""
    if spread is None:
        chance = 0.5 + 0.5 * leg.sign * np.sign(forward - strike)
        asset = forward * chance
    else:
        asset, chance = in_the_money(forward, strike, spread, leg.sign)
    return leg.slope * leg.sign * (asset - strike * chance) + leg.cash * chance


def _time_weights(leg: Leg, now: float) -> tuple[Floats, Floats, Floats]:
    """For each step: its share in the payout, and its length before and after `now`."""
    ends, weights = leg.steps
    averages = leg.statistic in (table.ARITHMETIC, table.GEOMETRIC)
    ahead = np.cumsum(weights[::-1])[::-1] / weights.sum() if averages else np.ones(len(ends))
    before = np.diff(np.minimum(ends, now), prepend=0.0)
    return ahead, before, np.diff(np.maximum(ends, now), prepend=now)


def _remaining_strike(leg: Leg) -> tuple[float, float]:
    """The share of an average that is still to come, and the strike on that part."""
    share = float(leg.steps[1].sum())
    if leg.statistic == table.ARITHMETIC:
        return share, (leg.strike - leg.statistic_start) / share
    if leg.statistic == table.GEOMETRIC:
        # To first order, which stays finite however little is left to fix.
        spot = leg.members[0].spot
        return share, spot + (leg.strike - math.exp(leg.statistic_start) * spot**share) / share
    floating = leg.level_weight and leg.statistic_weight
    return 1.0, leg.members[0].spot if floating else leg.strike


def _size(contract: Contract) -> float:
    assert contract.leg is not None
    notional = sum(abs(member.weight) * member.spot for member in contract.leg.members)
    return abs(contract.units) * (abs(contract.leg.slope) * notional + abs(contract.leg.cash))
