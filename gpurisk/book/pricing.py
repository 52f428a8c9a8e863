"""Today's prices: by closed form where there is one, and otherwise by simulation."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.book.book import Book, Valuation
from gpurisk.book.term_checks import term_doubts
from gpurisk.contracts.instruments import Custom
from gpurisk.contracts.linear import Stock
from gpurisk.contracts.position import underlyings
from gpurisk.problem import Problem, book_details
from gpurisk.result import Result
from gpurisk.simulation import Sample, Simulator, simulating
from gpurisk.text import figure, listed

# A quote is doubted when it misses by this share of the larger price, and of the spot besides.
_FAR, _FAR_FOR_STOCK, _NEGLIGIBLE = 0.25, 0.01, 0.001
_CHECK_PAYOFFS = 1024
_MOST_NAMED = 5


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PriceResult(Result):
    """The book's model value today as `estimate`, with the fields of `Result` and this.

    Attributes
    ----------
    positions
        For each position: its `id`, the `price` of one unit, the `standard_error` of that (0 for
        a closed form), and the `value` of the whole holding.
    """

    positions: tuple[dict[str, Any], ...]

    def _headline(self) -> str:
        return "book value"

    def _details(self) -> list[tuple[str, str]]:
        def price(row: dict[str, Any]) -> str:
            error = f" +/- {figure(row['standard_error'], 2)}" if row["standard_error"] else ""
            return f"{figure(row['price'])}{error} a unit, {figure(row['value'])} in all"

        return [(f"  {row['id']}", price(row)) for row in self.positions]


def today_problem(book: Book, simulate_all: bool = False) -> Problem:
    """One scenario, today's, with an output for each position that is not a user's function."""
    built_in = [c.position for c in book.contracts if not isinstance(c.position, Custom)]
    book = book if len(built_in) in (0, len(book.ids)) else Book(built_in, book.market)
    spots = {name: np.array([asset.spot], np.float64) for name, asset in book.market.assets.items()}
    return Valuation(book, np.zeros(1), spots, prices=True).problem(closed_forms=not simulate_all)


def priced(simulator: Simulator, book: Book, confidence: float) -> PriceResult:
    """Spend the simulator's budget on its `today_problem`."""
    prices, errors = _prices(simulator, book)
    for doubt in (*term_doubts(book), *_far_quotes(book, prices, errors)):
        simulator.warn(doubt)
    units = np.array([contract.units for contract in book.contracts])
    # Each position has draws of its own, so their errors are independent.
    total, error = float(units @ prices), math.hypot(*(units * errors))
    reach = NormalDist().inv_cdf(0.5 + confidence / 2) * error
    rows = zip(book.ids, prices.tolist(), errors.tolist(), (units * prices).tolist(), strict=True)
    return PriceResult(
        estimate=total,
        interval=(total - reach, total + reach),
        confidence=confidence,
        standard_error=error,
        error_covers="sampling; not the bias of time steps" if simulator.used else "nothing: exact",
        method="monte-carlo" if simulator.used else "closed-form",
        positions=tuple(
            dict(zip(("id", "price", "standard_error", "value"), row, strict=True)) for row in rows
        ),
        **simulator.result_fields(),
    )


def book_doubts(book: Book) -> tuple[str, ...]:
    """Warnings of odd terms, and of quotes far from the model's price, simulated if need be."""
    prices, errors = book.model_prices.copy(), np.zeros(len(book.ids))
    quoted = np.array([contract.position.price is not None for contract in book.contracts])
    if len(unpriced := np.flatnonzero(quoted & np.isnan(prices))):
        rest = Book([book.contracts[index].position for index in unpriced], book.market)
        with simulating(
            today_problem(rest), budget=_CHECK_PAYOFFS, seed=0, backend="numpy"
        ) as simulator:
            prices[unpriced], errors[unpriced] = _prices(simulator, rest)
    return (*term_doubts(book), *_far_quotes(book, prices, errors))


def _prices(simulator: Simulator, book: Book) -> tuple[Floats, Floats]:
    prices, errors = book.model_prices.copy(), np.zeros(len(book.ids))
    built_in = np.array([not isinstance(contract.position, Custom) for contract in book.contracts])
    if built_in.any() and not book_details(simulator.problem).exact:
        count = simulator.remaining
        sample = Sample(simulator, simulator.scenarios(), outputs=True).add(count)
        simulator.record("pricing", sample_size=count)
        prices[built_in], errors[built_in] = sample.mean[0], np.sqrt(sample.variance[0] / count)
    return prices, errors


def _far_quotes(book: Book, prices: Floats, errors: Floats) -> tuple[str, ...]:
    far = []
    for name, contract, price, error in zip(book.ids, book.contracts, prices, errors, strict=True):
        if (quoted := contract.position.price) is None:
            continue
        spot = book.market.assets[underlyings(contract.position)[0]].spot
        level = spot * abs(contract.leg.members[0].weight) if contract.leg else spot
        share = _FAR_FOR_STOCK if isinstance(contract.position, Stock) else _FAR
        allowed = share * max(abs(quoted), abs(price)) + _NEGLIGIBLE * level + 4 * error
        if abs(quoted - price) > allowed:
            far.append(f"{name} ({figure(quoted, 4)} against {figure(price, 4)})")
    if not far:
        return ()
    return (
        f"the quoted price is far from the model's for {listed(far, _MOST_NAMED)}; the gap "
        "counts as a gain or loss in every scenario, so check price, vol and multiplier",
    )
