"""Today's prices: by closed form where there is one, and otherwise by simulation."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.marks import implies_vol
from gpurisk.book.positions import Book
from gpurisk.book.valuation import Valuation, never_simulated
from gpurisk.contracts.contract import Contract, contract_of
from gpurisk.contracts.families.functions import PathContract
from gpurisk.contracts.families.linear import Bond, Cash, Forward, Future, Stock
from gpurisk.contracts.option import Option
from gpurisk.contracts.position import underlyings
from gpurisk.problem import Problem
from gpurisk.result import Result
from gpurisk.simulation import Sample, Simulator, simulating
from gpurisk.text import figure, listed

# A quote is doubted when it misses by this share of the larger price, and of the spot besides.
_FAR, _FAR_FOR_STOCK, _NEGLIGIBLE = 0.25, 0.01, 0.001
# Random numbers, and the least and most payoffs, for checking a quote that has no closed form.
_CHECK_DRAWS, _CHECK_PAYOFFS = 2**22, (2**10, 2**16)
_MOST_NAMED = 5
_FIELDS = ("id", "price", "standard_error", "value", "implied_vol")
_FAR_QUOTES = {
    "price": "the quoted price is far from the model's for {}; the gap counts as a gain or loss in "
    "every scenario, so check price, vol and multiplier, or give a market quote as mark",
    "mark": "the mark is far from the model's price for {}. It sets the volatility only of a plain "
    "call or put with no vol, so these have the model's price; check their terms",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PriceResult(Result):
    """The book's model value today as `estimate`, with the fields of `Result` and this.

    Attributes
    ----------
    positions
        For each position: its `id`, the `price` of one unit, the `standard_error` of that (0 for
        a closed form or a grid), the `value` of the whole holding, and the `implied_vol` of its
        mark or else None. A future's price is the futures price, and its value is 0.
    """

    positions: tuple[dict[str, Any], ...]

    def _headline(self) -> str:
        return "book value"

    def _details(self) -> list[tuple[str, str]]:
        def price(row: dict[str, Any]) -> str:
            error = f" +/- {figure(row['standard_error'], 2)}" if row["standard_error"] else ""
            vol = "" if row["implied_vol"] is None else f", implied vol {row['implied_vol']:.2%}"
            return f"{figure(row['price'])}{error} a unit, {figure(row['value'])} in all{vol}"

        return [(f"  {row['id']}", price(row)) for row in self.positions]


def today_problem(book: Book, places: list[int], simulate_all: bool = False) -> Problem:
    """One scenario, today's, with an output for each position at `places`, if there are any."""
    part = book.part(places)
    if not places:
        part = replace(part, contracts=[contract_of(Cash(), book.market)], ids=("cash",))
    spots = {name: np.array([asset.spot], np.float64) for name, asset in book.market.assets.items()}
    return Valuation(part, np.zeros(1), spots, prices=True).problem(closed_forms=not simulate_all)


def to_simulate(book: Book, simulate_all: bool) -> list[int]:
    if not simulate_all:
        return np.flatnonzero(np.isnan(book.model_prices)).tolist()
    return [at for at, c in enumerate(book.contracts) if c.claim and not never_simulated(c)]


def priced(simulator: Simulator, book: Book, places: list[int], confidence: float) -> PriceResult:
    """Spend the simulator's budget on its `today_problem`."""
    prices, errors = _prices(simulator, book, places)
    for doubt in _far_quotes(book, prices, errors):
        simulator.warn(doubt)
    units = np.array([contract.units for contract in book.contracts])
    values = units * (prices - [contract.futures_price for contract in book.contracts]) + 0.0
    # Each position has draws of its own, so their errors are independent.
    total, error = float(values.sum()), math.hypot(*(units * errors))
    reach = NormalDist().inv_cdf(0.5 + confidence / 2) * error
    vols = [contract.implied_vol for contract in book.contracts]
    own = [None if e and simulator.vetting.slips else e for e in errors.tolist()]
    rows = zip(book.ids, prices.tolist(), own, values.tolist(), vols, strict=True)
    exact = "nothing: exact"
    if any(contract.early for contract in book.contracts):
        exact = "nothing: no sampling; not the grid's error, of up to 2e-5 of the spot"
    return PriceResult(
        estimate=total,
        interval=(total - reach, total + reach),
        confidence=confidence,
        standard_error=error,
        error_covers="sampling; not the bias of time steps" if simulator.used else exact,
        method="monte-carlo" if simulator.used else "closed-form",
        positions=tuple(dict(zip(_FIELDS, row, strict=True)) for row in rows),
        **simulator.result_fields(),
    )


def quote_gaps(book: Book, horizon: float) -> tuple[tuple[str, ...], tuple[float, float]]:
    """Warnings of quotes far from the model's price, simulated if need be; and `price_gap`."""
    prices, errors = book.model_prices, np.zeros(len(book.ids))
    quotes = np.array([(c.position.price, c.position.mark) for c in book.contracts], np.float64)
    if unpriced := np.flatnonzero(np.isnan(prices) & ~np.isnan(quotes).all(axis=1)).tolist():
        problem = today_problem(book, unpriced)
        budget = int(np.clip(_CHECK_DRAWS // problem.inner_dim, *_CHECK_PAYOFFS))
        with simulating(problem, budget=budget, seed=0, backend="numpy", quiet=True) as simulator:
            prices, errors = _prices(simulator, book, unpriced)
    given = np.flatnonzero(~np.isnan(quotes[:, 0])).tolist()
    grown = [book.contracts[at].units * math.exp(book.contracts[at].rate * horizon) for at in given]
    gap = float((prices - quotes[:, 0])[given] @ grown), math.hypot(*(errors[given] * grown))
    return _far_quotes(book, prices, errors), gap


def _prices(simulator: Simulator, book: Book, places: list[int]) -> tuple[Floats, Floats]:
    prices, errors = book.model_prices.copy(), np.zeros(len(book.ids))
    if places:
        count = simulator.remaining
        sample = Sample(simulator, simulator.scenarios(), outputs=True).add(count)
        simulator.record("pricing", sample_size=count)
        prices[places], errors[places] = sample.mean[0], np.sqrt(sample.variance[0] / count)
    return prices, errors


def _far_quotes(book: Book, prices: Floats, errors: Floats) -> tuple[str, ...]:
    far: dict[str, list[str]] = defaultdict(list)
    rows = zip(book.ids, book.contracts, prices.tolist(), errors.tolist(), strict=True)
    for name, contract, price, error in rows:
        for field, quoted in _compared_quotes(contract):
            position = contract.position
            level = next((book.market.assets[asset].spot for asset in underlyings(position)), 1)
            level *= abs(contract.claim.members[0].weight) if contract.claim else 1
            share = _FAR_FOR_STOCK if isinstance(position, Stock | Future | Bond) else _FAR
            allowed = share * max(abs(quoted), abs(price)) + _NEGLIGIBLE * level + 4 * error
            if abs(quoted - price) > allowed:
                far[field].append(f"{name} ({figure(quoted, 4)} against {figure(price, 4)})")
    return tuple(_FAR_QUOTES[field].format(listed(far[field], _MOST_NAMED)) for field in far)


def _compared_quotes(contract: Contract) -> Iterator[tuple[str, float]]:
    """Its price, and its mark if that calibrates nothing."""
    position = contract.position
    if position.price is not None:
        yield "price", position.price
    if position.mark is None or not contract.claim or implies_vol(contract):
        return
    if isinstance(position, Option | Forward | PathContract):
        yield "mark", position.mark
