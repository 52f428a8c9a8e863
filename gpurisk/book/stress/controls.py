"""A stressed book's control variates: a lognormal proxy for it, less its closed-form mean.

A claim's proxy is a call or put on the exponential of a weighted sum of its own draws, which makes
a geometric basket of a basket and a geometric average of an average. That sum is normal with a
known variance in every model, and before any conditioning, so Black's formula gives the mean
exactly. How well a proxy follows its claim bears only on the variance that it removes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.valuation import Valuation
from gpurisk.contracts.contract import Contract
from gpurisk.contracts.families.asian import AveragePrice
from gpurisk.contracts.families.autocallable import Note
from gpurisk.contracts.families.barrier import Knock
from gpurisk.contracts.families.linear import Linear, Stock
from gpurisk.contracts.families.lookback import Hindsight
from gpurisk.contracts.families.plain import Binary
from gpurisk.contracts.flows import Claim
from gpurisk.contracts.option import Vanilla
from gpurisk.contracts.position import underlyings
from gpurisk.contracts.schedule import passed
from gpurisk.engines.black import SMALL, in_the_money
from gpurisk.engines.simulated import Holding
from gpurisk.scenarios.moves import correlation_factor
from gpurisk.scenarios.stress_rows import StressRows
from gpurisk.scenarios.stress_table import Reader, times
from gpurisk_backends import Array

# Up to this many assets or claims get a control each. More share one for each type of contract.
_FEW = 8
# Only the largest claims get a proxy.
_MOST_CLAIMS = 512


class _Payout(NamedTuple):
    """`slope` times the level's excess over `strike` on the side of `sign`, plus `cash` if any.

    The level is the `part` of an average that is still to come.
    """

    sign: float
    strike: float
    slope: float = 1.0
    cash: float = 0.0
    part: float = 1.0


@dataclass(frozen=True)
class _Proxy:
    """`scale` units of a payout. Its numbers for each stress are in the table, by `place`."""

    place: int
    payout: _Payout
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
        options = [
            (c, c.claim, payout)
            for c in contracts
            if c.claim and c.units and (payout := _payout(c.claim))
        ]
        options.sort(key=lambda option: -abs(option[0].units) * _size(*option[1:]))
        simulated = {(id(held.claim), held.columns is None): held for held in holdings}
        self._groups: dict[int | type, list[_Proxy]] = {}
        for index, (contract, claim, payout) in enumerate(options[:_MOST_CLAIMS]):
            key = index if len(options) <= _FEW else type(contract.position)
            group, units = self._groups.setdefault(key, []), contract.units
            group += self._proxies(claim, payout, units, simulated.get((id(claim), False)), False)
            if today := simulated.get((id(claim), True)):
                group += self._proxies(claim, payout, -units, today, True)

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
            columns.append(sum(_centred(proxy, read, shocks, inner) for proxy in group))
        return np.stack(np.broadcast_arrays(*columns)).transpose(1, 2, 0)

    def _linear_exposures(self, contracts: Sequence[Contract]) -> bool:
        """With many assets, one control stands for all shares and forwards. Says if it does."""
        rows, shares = self._rows, np.zeros(len(self._rows.index))
        if len(shares) <= _FEW:
            return False
        for contract in contracts:
            claim = contract.claim
            if isinstance(contract.position, Stock) or (claim and isinstance(claim.flows, Linear)):
                name = underlyings(contract.position)[0]
                years = self._horizon - (claim.maturity if claim else 0)
                growth = math.exp(self._market.assets[name].dividend_yield * years)
                shares[rows.index[name]] += contract.units * growth
        expected = rows.spots * np.exp(rows.drifts * self._horizon)
        rows.table.add("exposures", (shares * expected)[:, None])
        return True

    def _proxies(
        self, claim: Claim, payout: _Payout, units: float, held: Holding | None, today: bool
    ) -> Iterator[_Proxy]:
        """For the claim under stress, or for its simulated value `today`. It draws if `held`."""
        rows, members, names = self._rows, claim.members, [member.asset for member in claim.members]
        assets = [rows.index[name] for name in names]
        if today:
            now, lower = 0.0, correlation_factor(self._market, names)[None]
            spots, vols = np.array([[(m.spot, m.vol) for m in members]]).transpose(2, 0, 1)
        else:
            now, lower, spots = self._horizon, rows.factors(names), rows.spots[:, assets]
            vols = np.stack([rows.pricing_vols(member) for member in members], axis=1)
        ahead, before, after = _time_weights(claim, now)
        weights, carries = np.array([(member.weight, member.carry) for member in members]).T
        growth = rows.drifts[:, assets] * (ahead @ before) + carries * (ahead @ after)
        forwards = weights * spots * np.exp(growth)
        steps = []
        if held is not None:
            for step in range(passed(claim.steps[0], now), len(ahead)):
                draw = held.first_draw + (step - held.first_step) * claim.draws_per_step
                steps.append((draw, float(ahead[step] * math.sqrt(after[step]))))
        root = math.sqrt(sum(w * w for _, w in steps) if held else ahead**2 @ after)

        # The best or worst of several has a proxy on each.
        parts = np.ones((1, len(names))) if claim.flows.combine is np.add else np.eye(len(names))
        share, strike = payout.part, payout.strike
        scale = units * share * math.exp(claim.rate * (self._horizon - claim.maturity)) / len(parts)
        for part in parts:
            gross = abs(part * forwards).sum(axis=1) + SMALL
            shares = part * forwards / gross[:, None]
            # Claims of both signs are matched in their mean and in their response to each draw.
            strikes = np.maximum(strike + gross - forwards @ part, 0)
            outer = shares * rows.vols[:, assets] * math.sqrt(ahead**2 @ before)
            inner = ((shares * vols)[:, None] @ lower)[:, 0]
            early = ((outer[:, None] @ lower) ** 2).sum(axis=(1, 2))
            late = root**2 * (inner**2).sum(axis=1)
            drawn, left = (early + late, 0 * late) if held else (early, late)
            mean = _value(payout, gross, strikes, np.sqrt(early + late))
            terms = [gross * np.exp(-drawn / 2), strikes, np.sqrt(left), mean]
            rows.table.add(self._made, np.column_stack([*terms, outer, inner]))
            yield _Proxy(self._made, payout, scale, assets, steps)
            self._made += 1


def _centred(proxy: _Proxy, read: Reader, shocks: Array, inner: Array) -> Array:
    numbers, size = read(proxy.place).T[..., None], len(proxy.assets)
    median, strike, left, mean = (numbers[i] for i in range(4))
    exponent = sum(numbers[4 + a] * shocks[asset] for a, asset in enumerate(proxy.assets))
    for a in range(size if proxy.steps else 0):
        path = sum(weight * inner[draw + a] for draw, weight in proxy.steps)
        exponent = exponent + numbers[4 + size + a] * path
    left = None if proxy.steps else left
    return proxy.scale * (_value(proxy.payout, median * np.exp(exponent), strike, left) - mean)


def _value(payout: _Payout, forward: Array, strike: Array, spread: Array | None) -> Array:
    """With no `spread`, the payout itself: the formula's limit, and much quicker."""
    if spread is None:
        chance = 0.5 + 0.5 * payout.sign * np.sign(forward - strike)
        asset = forward * chance
    else:
        asset, chance = in_the_money(forward, strike, spread, payout.sign)
    return payout.slope * payout.sign * (asset - strike * chance) + payout.cash * chance


def _time_weights(claim: Claim, now: float) -> tuple[Floats, Floats, Floats]:
    """For each step: its share in the payout, and its length before and after `now`."""
    ends, fixing = claim.steps
    averages = isinstance(claim.flows, AveragePrice)
    ahead = np.cumsum(fixing[::-1])[::-1] / fixing.sum() if averages else np.ones(len(ends))
    before = np.diff(np.minimum(ends, now), prepend=0.0)
    return ahead, before, np.diff(np.maximum(ends, now), prepend=now)


def _payout(claim: Claim) -> _Payout | None:
    """None for a claim that is like no call or put, which then has no control."""
    spot = claim.members[0].spot
    match flows := claim.flows:
        case Vanilla(strike, sign) | Knock(Vanilla(strike, sign)):
            return _Payout(sign, strike)
        case Binary(strike, sign, cash, shares):
            return _Payout(sign, strike, shares * sign, cash + shares * strike)
        case AveragePrice(Vanilla(strike, sign), total):
            part, (past,) = total.weight * len(claim.fixings), claim.state
            # A geometric average to first order, which stays finite however little is left to fix.
            rest = spot * part - math.exp(past) * spot**part if total.of_logs else -past
            return _Payout(sign, (strike + rest) / part, part=part)
        case Hindsight(extreme, strike, floating):
            return _Payout(
                1.0 if extreme.highest != bool(floating) else -1.0, strike + floating * spot
            )
        case Note():
            return _Payout(-1.0, flows.strike, -1 / flows.strike)
    return None


def _size(claim: Claim, payout: _Payout) -> float:
    notional = sum(abs(member.weight) * member.spot for member in claim.members)
    return abs(payout.slope) * notional + abs(payout.cash)
