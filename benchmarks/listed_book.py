"""A synthetic book of listed options, from the objects to its shortfall, against plain NumPy."""

import time

import numpy as np
from scipy.special import ndtr

import gpurisk as gr
from benchmarks import harness
from gpurisk.engines.vanilla import Vanillas
from gpurisk.shortfall.pool import sampled_pool
from gpurisk.simulation import simulating

RATE, LEVEL, SEED = 0.045, 0.99, 1
RUN = {"level": LEVEL, "seed": SEED, "backend": "numpy"}


def market_of(underlyings):
    """Spots and implied volatilities both move."""
    rng = np.random.default_rng(0)
    assets = {
        f"S{number}": gr.Asset(
            rng.uniform(20, 400),
            rng.uniform(0.15, 0.5),
            dividend_yield=rng.uniform(0, 0.03) * (rng.random() < 0.7),
            implied_vol_vol=0.9,
            implied_vol_correlation=-0.6,
        )
        for number in range(underlyings)
    }
    return gr.Market(assets, rate=RATE, correlation=0.4 + 0.6 * np.eye(underlyings))


def options_on(market, count, american=0.6):
    """From 15 days to two years, and no two with one volatility or maturity."""
    rng, names, book = np.random.default_rng(1), list(market.assets), []
    for number in range(count):
        name = names[number % len(names)]
        asset, years = market.assets[name], np.exp(rng.uniform(np.log(15 / 365), np.log(2)))
        away = rng.normal() * 0.8
        kind = gr.American if rng.random() < american else gr.European
        terms = {
            "right": "call" if rng.random() < 0.5 else "put",
            "strike": asset.spot * np.exp(away * asset.vol * years**0.5),
            "vol": asset.vol * np.exp(-0.1 * away),
            "quantity": float(rng.integers(1, 20) * rng.choice([-1, 1], p=[0.55, 0.45])),
        }
        book.append(kind(underlying=name, maturity=years, multiplier=100, **terms))
    return book


def shortfall(book, market, scenarios, days):
    problem = gr.portfolio_problem(book, market, horizon=f"{days}d")
    return problem, gr.expected_shortfall(problem, n_scenarios=scenarios, **RUN)


def terms_of(book, market):
    place = {name: at for at, name in enumerate(market.assets)}
    rows = [
        (
            1.0 if held.right == "call" else -1.0,
            held.strike,
            held.maturity,
            held.vol,
            market.assets[held.underlying].dividend_yield,
            held.quantity * held.multiplier,
        )
        for held in book
    ]
    return *np.array(rows).T, np.array([place[held.underlying] for held in book])


def plain_numpy(book, market, x, horizon):
    """Black-Scholes on every position, vectorised over the scenarios.

    Both peers treat the Americans as Europeans, and are handed their scenarios.
    """
    values, columns, size = np.zeros(len(x)), x.T.copy(), len(market.assets)
    for sign, strike, years, vol, payout, units, asset in zip(*terms_of(book, market), strict=True):
        left, spot = years - horizon, columns[asset]
        spread = columns[size + asset] * (vol * np.sqrt(left))
        d1 = (np.log(spot / strike) + (RATE - payout) * left) / spread + 0.5 * spread
        shares, debt = np.exp(-payout * left), strike * np.exp(-RATE * left)
        values += (
            sign * units * (shares * spot * ndtr(sign * d1) - debt * ndtr(sign * (d1 - spread)))
        )
    return values


def tuned_numpy(book, market, x, horizon):
    """The same with one logarithm for each spot, tiles that stay in the cache, and sums by BLAS."""
    sign, strike, years, vol, payout, units, asset = terms_of(book, market)
    left, size = years - horizon, len(market.assets)
    drift, root = (RATE - payout) * left - np.log(strike), vol * np.sqrt(left)
    shares, debt = (
        sign * units * np.exp(-payout * left),
        sign * units * strike * np.exp(-RATE * left),
    )
    values = np.zeros(len(x))
    for column in range(size):
        own = asset == column
        rows = max(1, 2**15 // own.sum())
        spots, factors = x[:, [column]], x[:, [size + column]]
        logs = np.log(spots)
        for tile in (slice(first, first + rows) for first in range(0, len(x), rows)):
            spread = factors[tile] * (sign * root)[own]
            d1 = (logs[tile] + drift[own]) / spread + 0.5 * spread
            values[tile] += (
                spots[tile, 0] * (ndtr(d1) @ shares[own]) - ndtr(d1 - spread) @ debt[own]
            )
    return values


def solved_anew(book, market, rows, horizon):
    """Losses with every American's grid solved at the scenario's own volatility."""
    sign, strike, years, vol, payout, units, asset = terms_of(book, market)
    early = np.array([isinstance(held, gr.American) for held in book]) & ((sign < 0) | (payout > 0))

    def value(spots, factors, now):
        terms = years - now, vol * factors[asset], np.full(len(book), RATE), payout, early
        return units @ Vanillas(sign, strike, *terms).today(spots[asset])

    size, spots = len(market.assets), np.array([each.spot for each in market.assets.values()])
    today = value(spots, np.ones(size), 0.0) * np.exp(RATE * horizon)
    return np.array([today - value(row[:size], row[size:], horizon) for row in rows])


def timed(job):
    began, used = time.perf_counter(), time.process_time()
    outcome = job()
    return outcome, time.perf_counter() - began, time.process_time() - used


def main():
    options = harness.start(__doc__, positions=10_000, underlyings=200, scenarios=100_000, days=1)
    market, count, days = market_of(options.underlyings), options.scenarios, options.days
    book = options_on(market, options.positions)
    shortfall(book[:300], market, 1000, days)  # compiles the kernels
    (problem, result), *ours = min(
        (timed(lambda: shortfall(book, market, count, days)) for _ in range(3)), key=lambda t: t[1]
    )
    with simulating(problem, budget=count, seed=SEED, backend="numpy") as simulator:
        x = sampled_pool(simulator, LEVEL, count, sobol=True).x
    values, *peer = timed(lambda: plain_numpy(book, market, x, days / 252))
    again, *tuned = timed(lambda: tuned_numpy(book, market, x, days / 252))
    np.testing.assert_allclose(again, values, atol=1e-9 * abs(values).max())
    larger = options_on(market, 10 * options.positions)
    _, *tenfold = timed(lambda: shortfall(larger, market, count, days))
    rows = [("NumPy", *peer), ("NumPy, tuned", *tuned), ("gpurisk", *ours)]
    harness.print_table(
        ["run", "seconds", "CPU seconds", "seconds over gpurisk's"],
        [(name, f"{wall:.2f}", f"{cpu:.2f}", f"{wall / ours[0]:.1f}") for name, wall, cpu in rows],
    )

    # Every position in every scenario of a smaller run, with no tables.
    problem, small = shortfall(book, market, count // 10, days)
    known = problem.details.variant(closed_forms=True).details.known
    # The pilot keeps its tables, so that both runs draw the same scenarios.
    direct = known.tabulated
    known.tabulated = lambda backend, x: direct(backend, x) if len(x) < count // 10 else None
    full = gr.expected_shortfall(problem, n_scenarios=count // 10, **RUN)
    known.tabulated = direct
    some = np.linspace(0, len(result.tail_losses) - 1, 20).astype(int)
    anew = solved_anew(book, market, result.tail_scenarios[some], days / 252)
    code = (
        "from benchmarks.listed_book import *\n"
        f"market = market_of({options.underlyings})\n"
        f"shortfall(options_on(market, {options.positions}), market, {count}, {days})"
    )
    checks = {
        "time for ten times the positions": f"{tenfold[0] / ours[0]:.1f} times",
        "scenarios revalued in full": f"{result.history[0]['in_full']:,}",
        "tail losses against a run with no tables": (
            f"{abs(small.tail_losses / full.tail_losses - 1).max():.1e}"
        ),
        "20 tail losses against grids solved anew": (
            f"{abs(result.tail_losses[some] / anew - 1).max():.1e}"
        ),
        "peak memory": f"{harness.peak_gigabytes(code):.2f} GB",
    }
    harness.print_table(["check", "result"], checks.items())


if __name__ == "__main__":
    main()
