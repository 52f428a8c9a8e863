"""From positions and a market, as objects, files or DataFrames, to problems and prices."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from gpurisk import checks
from gpurisk.book import pricing
from gpurisk.book.positions import Book, book_of
from gpurisk.book.pricing import PriceResult
from gpurisk.book.valuation import Valuation
from gpurisk.contracts.position import Position
from gpurisk.errors import InputError
from gpurisk.market.assets import Heston, Market
from gpurisk.problem import Problem, table_labels
from gpurisk.scenarios import outer
from gpurisk.scenarios.horizon import monitoring_dates, years
from gpurisk.simulation import simulating

FilePath = str | os.PathLike[str]

# Random numbers that `price` draws by default: about a second's work on a CPU.
_PRICING_DRAWS = 2**28


class Styled(NamedTuple):
    """A file of scenarios or stresses, with the command line's options for reading it."""

    source: FilePath
    style: Mapping[str, Any]


def portfolio_problem(
    positions: Any,
    market: Market | FilePath,
    *,
    horizon: float | str = "1d",
    scenarios: Any = None,
    dates: int | Sequence[float | str] | Literal["daily"] | None = None,
    by_position: bool = False,
    simulate_all: bool = False,
    proxy: Mapping[str, str] | None = None,
    skip_unsupported: bool = False,
) -> Problem:
    """A book's gain: its value at the horizon, cash accrued, less today's value grown at the rate.

    Parameters
    ----------
    positions, market
        Instruments and a `Market`, or what `read_positions` and `read_market` take.
    horizon
        Years, or text such as "1d", "10d", "1w" or "3m".
    scenarios
        None samples them from the market's model and drifts. "historical" uses the returns that
        the market was calibrated to. Otherwise a table of spots at the horizon: a file or
        DataFrame with a column named for each asset, or an array in the market's order.
    dates
        For `breach_probability`: times like `horizon`, a count of equal steps, or "daily".
    by_position
        For `fit_metamodel`: one output for each position, the value of one unit at the horizon.
    simulate_all
        Keep the "auto" method from using closed forms. The other methods never do.
    proxy
        For an underlying with no history, the asset whose returns it borrows: ``{"SPY": "SPX"}``.
    skip_unsupported
        Leave out a file's rows that cannot be valued, and positions on assets that the market
        lacks. A warning gives their share of the gross value.

    Examples
    --------
    >>> import gpurisk as gr
    >>> market = gr.Market({"ACME": gr.Asset(spot=100, vol=0.15)}, rate=0.06)
    >>> put = gr.European(underlying="ACME", right="put", strike=110, maturity=1, quantity=-1)
    >>> portfolio_problem([put], market, horizon="1w")
    Problem(outer_dim=1, inner_dim=1)
    """
    book, end = _book(positions, _market(market), horizon, proxy, skip_unsupported)
    times = np.array([end])
    if dates is not None:
        if by_position:
            raise InputError("dates and by_position serve different procedures; give one of them")
        times = monitoring_dates(dates, end, book.market.days_per_year)
    far, gap = pricing.quote_gaps(book, end)
    doubts = list(far)
    spots = None
    rows: tuple[str, ...] = ()
    if scenarios is not None:
        if times[-1] < end * (1 - 1e-6):
            raise InputError("with fixed scenarios, the last of dates must be the horizon")
        spots, rows = _fixed_spots(scenarios, book, end, doubts)
    kind = "sampled" if spots is None else "historical" if _is_historical(scenarios) else "given"
    return Valuation(
        book,
        times,
        spots,
        paths=dates is not None,
        prices=bool(by_position),
        rows=rows,
        simulate_all=bool(simulate_all),
        notes=(_description(book, end, kind),),
        warnings=tuple(doubts),
        price_gap=gap,
    ).problem()


def stress_problem(
    positions: Any,
    market: Market | FilePath,
    stresses: Any,
    *,
    horizon: float | str = "1d",
    proxy: Mapping[str, str] | None = None,
    skip_unsupported: bool = False,
) -> Problem:
    """A book's gain under each generalised scenario, for `coherent_risk`.

    `stresses` is a file or DataFrame with one row for each; docs/methods/coherent.md lists its
    columns. The other arguments are those of `portfolio_problem`.
    """
    from gpurisk.book.stress.problem import stressed_problem, with_some_vol
    from gpurisk.io.stresses import read_stresses

    today = with_some_vol(_market(market))
    book, end = _book(positions, today, horizon, proxy, skip_unsupported)
    source, style = stresses if isinstance(stresses, Styled) else (stresses, {})
    rows = read_stresses(source, book.market, **style)
    return stressed_problem(book, rows, end, _description(book, end, "generalised"))


def price(
    positions: Any,
    market: Market | FilePath,
    *,
    budget: float | None = None,
    confidence: float = 0.95,
    simulate_all: bool = False,
    proxy: Mapping[str, str] | None = None,
    skip_unsupported: bool = False,
    seed: int | None = None,
    backend: str = "auto",
    memory_limit: int | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> PriceResult:
    """Each position's model price today, and the book's value.

    Positions with a closed form use it, unless `simulate_all`, and early exercise is valued on a
    grid. The others get `budget` paths, by default as many as take about a second. The remaining
    options are those of `portfolio_problem` and `expected_shortfall`.

    Examples
    --------
    >>> import gpurisk as gr
    >>> market = gr.Market({"ACME": gr.Asset(spot=100, vol=0.15)}, rate=0.06)
    >>> put = gr.European(underlying="ACME", right="put", strike=110, maturity=1)
    >>> round(price([put], market).positions[0]["price"], 6)
    8.050528
    """
    book, _ = _book(positions, _market(market), None, proxy, skip_unsupported)
    confidence = checks.probability_level("confidence", confidence)
    places = pricing.to_simulate(book, bool(simulate_all))
    problem = pricing.today_problem(book, places, bool(simulate_all))
    if budget is None:
        budget = min(4_000_000, max(10_000, _PRICING_DRAWS // problem.inner_dim))
    with simulating(
        problem,
        budget=checks.whole("budget", budget, 2),
        seed=seed,
        backend=backend,
        memory_limit=memory_limit,
        progress=progress,
        client=client,
    ) as simulator:
        return simulator.vouched(pricing.priced(simulator, book, places, confidence))


def _description(book: Book, horizon: float, kind: str) -> str:
    """A first note on what is measured, which results pass on to their readers."""
    market, size = book.market, len(book.ids)
    days = horizon * market.days_per_year
    span = f"{horizon:.4g} years" if abs(days - round(days)) > 1e-6 or days > 60 else f"{days:.0f}d"
    start = f" from {market.as_of}" if market.as_of else ""
    return f"{size:,} position{'s' * (size > 1)}; horizon {span}{start}; {kind} scenarios"


def _is_historical(scenarios: Any) -> bool:
    return isinstance(scenarios, str) and scenarios == "historical"


def _is_table(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "columns")


def _book(
    positions: Any,
    market: Market,
    horizon: float | str | None,
    proxy: Mapping[str, str] | None,
    skip: bool,
) -> tuple[Book, float]:
    """And the horizon in years."""
    held = _positions(positions, bool(skip))
    end = 0.0 if horizon is None else years("horizon", horizon, market.days_per_year)
    return book_of(held, market, horizon=end, proxy=proxy, skip_unsupported=bool(skip)), end


def _positions(source: Any, skip_unsupported: bool) -> list[Position]:
    if _is_table(source):
        from gpurisk.io import read_positions

        return read_positions(source, skip_unsupported=skip_unsupported)
    if not isinstance(source, Position) and not hasattr(source, "__iter__"):
        raise InputError("positions must be a list of instruments, a file or a DataFrame")
    return [source] if isinstance(source, Position) else list(source)


def _market(source: Any) -> Market:
    if isinstance(source, str | os.PathLike):
        from gpurisk.io import read_market

        return read_market(source)
    if not isinstance(source, Market):
        raise InputError(
            f"market must be a Market or a TOML file, not {type(source).__name__}; "
            "for a price history, use Market.from_prices"
        )
    return source


def _fixed_spots(scenarios: Any, book: Book, horizon: float, doubts: list[str]) -> outer.Spots:
    market = book.market
    assets = [market.assets[name] for name in book.assets]
    if any(asset.implied_vol_vol or isinstance(asset.model, Heston) for asset in assets):
        doubts.append("fixed scenarios move spots alone; volatilities stay as they are today")
    if _is_historical(scenarios):
        return outer.historical_spots(market, horizon)
    leaders = {name: market._leaders.get(name, name) for name in book.assets}
    used = [name for name in market.assets if name in leaders.values()]
    source, style = scenarios if isinstance(scenarios, Styled) else (scenarios, {})
    if _is_table(source):
        from gpurisk.io import read_scenarios

        scenarios = read_scenarios(source, book.assets, leaders=leaders, **style)
        used = list(scenarios.columns)
    spots = outer.given_spots(scenarios, market, used)
    doubts += outer.far_from_today(spots, market)
    for name, leader in leaders.items():
        if name not in used:
            spots[name] = spots[leader] * (market.assets[name].spot / market.assets[leader].spot)
    return spots, table_labels(scenarios).rows
