"""A synthetic mixed book of exotics on 20 real stocks: fused kernels against vectorised NumPy."""

from functools import partial

import numpy as np

import gpurisk as gr
from benchmarks import harness
from gpurisk.simulation import Sample, simulating

SCENARIOS = 200
TARGETS = ("rtol", 0.02), ("budget", 1_000_000)


def real_market():
    if folder := harness.reference_data():
        prices = gr.read_prices(folder / "market-data" / "stocks" / "twenty_stocks.csv.gz")
    else:
        prices = harness.synthetic_prices([f"S{number}" for number in range(20)])
    return gr.Market.from_prices(prices, rate=0.04)


def exotics(market, count, seed=0):
    """Equal numbers of eight kinds, with monthly fixings. None has a quoted price."""
    rng, names = np.random.default_rng(seed), list(market.assets)

    def make(kind):
        chosen = [str(name) for name in rng.choice(names, 3, replace=False)]
        spots = np.array([market.assets[name].spot for name in chosen])
        months, moneyness = int(rng.integers(3, 13)), rng.uniform(0.9, 1.1)
        terms = {"maturity": months / 12, "quantity": rng.normal() * 1e4}
        option = terms | {"right": str(rng.choice(["call", "put"]))}
        one = option | {"underlying": chosen[0], "strike": moneyness * spots[0]}
        one["quantity"] /= spots[0]
        several = option | {"underlying": chosen, "strike": moneyness}
        down = {"barrier": 0.8 * spots[0], "barrier_type": str(rng.choice(["down-out", "down-in"]))}
        return [
            lambda: gr.Barrier(**one, **down),
            lambda: gr.Barrier(**one, **down, fixings=months),
            lambda: gr.Asian(**one, fixings=months),
            lambda: gr.Lookback(**one, fixings=months),
            lambda: gr.Digital(**one, cash=0.1 * spots[0]),
            lambda: gr.Basket(**several, weights=1 / (3 * spots)),
            lambda: gr.WorstOf(**several, weights=1 / spots),
            lambda: gr.Autocallable(
                **terms, underlying=chosen, fixings=months, barrier=0.7, coupon=0.01
            ),
        ][kind]()

    return [make(index % 8) for index in range(count)]


def book(count):
    market = real_market()
    return gr.portfolio_problem(exotics(market, count), market, horizon="1d")


def fused(problem, each):
    with simulating(problem, budget=SCENARIOS * each, seed=0, backend="numpy") as simulator:
        return Sample(simulator, simulator.scenarios(SCENARIOS)).add(each).mean


def vectorised(problem, each, together):
    """The array form, `together` scenarios a call, with each dimension's draws contiguous."""
    rng, simulated = np.random.default_rng(0), problem.payoff.simulated
    x = problem.scenarios(rng.standard_normal((together, problem.outer_dim)))
    z = rng.standard_normal((problem.inner_dim, together, each)).transpose(1, 2, 0)
    return simulated(x[:, None], z).mean(axis=1)


def automatic(count, target, results):
    """On a new problem each time, so that nothing but machine code is kept from the last."""
    results.append(gr.expected_shortfall(book(count), seed=0, backend="numpy", **dict([target])))


def main():
    options = harness.start(__doc__, rounds=3, each=1024)
    small, large, each = book(500), book(5000), options.each
    results = {(count, target): [] for count in (500, 5000) for target in TARGETS}
    jobs = {
        "NumPy 8": lambda: vectorised(small, each, 8),
        "NumPy 24": lambda: vectorised(small, each, 24),
        500: lambda: fused(small, each),
        5000: lambda: fused(large, each),
        **{key: partial(automatic, *key, runs) for key, runs in results.items()},
    }
    times = harness.best_seconds(jobs, options.rounds)
    plain = max(8 * each / times["NumPy 8"], 24 * each / times["NumPy 24"])
    rates = {count: SCENARIOS * each / times[count] for count in (500, 5000)}
    rows = [["vectorised NumPy, best tiling", 500, small.inner_dim, f"{plain:,.0f}", "1", ""]]
    for count, problem in ((500, small), (5000, large)):
        rate = rates[count]
        peak = harness.peak_gigabytes(
            f"from benchmarks.exotic_book import *; fused(book({count}), 256)"
        )
        ratio = f"{rate / plain:.1f}" if count == 500 else ""
        rows.append(["fused", count, problem.inner_dim, f"{rate:,.0f}", ratio, f"{peak:.2f}"])
    header = ["form", "positions", "draws a payoff", "payoffs a second", "times NumPy", "peak GB"]
    harness.print_table(header, rows)

    rows = []
    for (count, target), runs in results.items():
        result = min(runs, key=lambda run: run.seconds)
        half = np.ptp(result.interval or [np.nan]) / 2 / result.estimate
        share = result.payoffs_used / result.seconds / rates[count]
        seconds = (f"{t:.1f}" for t in (result.seconds, times[count, target]))
        cells = "`{}={}`".format(*target), f"{result.payoffs_used:,}", f"{half:.1%}"
        rows.append([count, *cells, *seconds, f"{share:.2f}"])
    header = ["positions", "asked", "payoffs", "half-width", "seconds", "with making the book"]
    harness.print_table([*header, "share of the kernel's rate"], rows)


if __name__ == "__main__":
    main()
