"""A synthetic desk of Europeans, Asians and autocallables at ten days, to 1%.

It is timed against NumPy on the Europeans alone. A smaller one is checked against brute force.
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import ndtri
from scipy.stats import qmc

import gpurisk as gr
from benchmarks import harness
from benchmarks.listed_book import RATE, market_of, options_on, plain_numpy, timed, tuned_numpy

LEVEL, HORIZON, PEER_SCENARIOS = 0.99, 10 / 252, 100_000
# The scale of an exotic's notional: that of an option, and ten times as much.
SIZES = 2e5, 2e6


def exotics_on(market, count, basket, size):
    """With monthly fixings. Every other note is on the worst of `basket` assets."""
    rng, names, book = np.random.default_rng(2), list(market.assets), []
    for number in range(count):
        name, months = names[number % len(names)], int(rng.integers(3, 25))
        spot, notional = market.assets[name].spot, rng.normal() * size
        terms = {"maturity": months / 12, "fixings": months}
        if number % 2:
            others = rng.choice([n for n in names if n != name], basket - 1, replace=False)
            members = [name, *map(str, others)][: 1 if number % 4 == 1 else basket]
            terms |= {"underlying": members, "barrier": 0.7, "coupon": 0.008}
            book.append(gr.Autocallable(quantity=notional, **terms))
        else:
            terms |= {"right": str(rng.choice(["call", "put"])), "underlying": name}
            strike = spot * rng.uniform(0.9, 1.1)
            book.append(gr.Asian(quantity=notional / spot, strike=strike, **terms))
    return book


def desk(assets=200, europeans=10_000, exotics=200, basket=3, size=SIZES[0]):
    market = market_of(assets)
    listed = options_on(market, europeans, american=0)
    return market, listed, exotics_on(market, exotics, basket, size)


def measured(market, europeans, exotics, measure=gr.expected_shortfall, seed=1):
    problem = gr.portfolio_problem(europeans + exotics, market, horizon="10d")
    return measure(problem, level=LEVEL, rtol=0.01, seed=seed, backend="numpy")


def unit_value(held, market, now, ratios, factor):
    """Of an exotic on one asset, at spots that are `ratios` of today's, by plain NumPy."""
    asset = market.assets[np.ravel(held.underlying)[0]]
    times, vol = np.arange(1, held.fixings + 1) / 12 - now, asset.vol * factor
    z = ndtri(qmc.Sobol(held.fixings, seed=0).random(2**14))
    # By principal components, which suit Sobol.
    variances, axes = np.linalg.eigh(np.minimum.outer(times, times))
    motion = z @ (axes * np.sqrt(variances))[:, ::-1].T
    growth = np.exp(vol * motion + (RATE - asset.dividend_yield - vol**2 / 2) * times)
    discounts, ratios = np.exp(-RATE * times), np.asarray(ratios)[:, None]
    if isinstance(held, gr.Asian):
        excess = asset.spot * ratios * growth.mean(axis=1) - held.strike
        paid = np.maximum(excess if held.right == "call" else -excess, 0)
        return discounts[-1] * paid.mean(axis=1)
    value, alive = 0.0, np.ones((len(ratios), len(z)), bool)
    for step, discount in zip(growth.T, discounts, strict=True):
        level = ratios * step
        paid = held.coupon * (level >= held.barrier) + (level >= 1)
        value, alive = value + discount * (alive * paid).mean(axis=1), alive & (level < 1)
    knocked = ratios * growth.min(axis=1) <= held.barrier
    return value + discounts[-1] * (alive * np.where(knocked, level, 1)).mean(axis=1)


def brute_force(market, europeans, exotics, rounds=8, size=2**19):
    """Shortfall and value at risk in each round, with every position in every scenario.

    Each exotic is interpolated between simulations on a grid of spot and volatility.
    """
    names, count = list(market.assets), len(market.assets)
    spots = np.array([asset.spot for asset in market.assets.values()])
    ratios, factors = np.geomspace(0.5, 2, 57), np.geomspace(0.3, 3, 13)
    surfaces = []
    for held in exotics:
        grid = [unit_value(held, market, HORIZON, ratios, factor) for factor in factors]
        surfaces.append(RectBivariateSpline(ratios, factors, np.transpose(grid)))
    today = plain_numpy(europeans, market, np.r_[spots, np.ones(count)][None], 0.0)
    today += sum(held.quantity * held.price for held in exotics)
    problem, found = gr.portfolio_problem(europeans, market, horizon="10d"), []
    for seed in range(rounds):
        z = ndtri(qmc.Sobol(problem.outer_dim, seed=seed, bits=50).random(size))
        x = problem.scenarios(z)
        values = tuned_numpy(europeans, market, x, HORIZON)
        for held, surface in zip(exotics, surfaces, strict=True):
            at = names.index(np.ravel(held.underlying)[0])
            values += held.quantity * surface.ev(x[:, at] / spots[at], x[:, count + at])
        worst = np.sort(today * np.exp(RATE * HORIZON) - values)[-round(size * (1 - LEVEL)) :]
        found.append((worst.mean(), worst[0]))
    return np.array(found)


def small_desk():
    """The exotics have quoted prices, so that both ways measure losses from the same values."""
    market, europeans, exotics = desk(8, 120, 16, basket=1, size=SIZES[1])
    quoted = [replace(e, price=float(unit_value(e, market, 0.0, [1.0], 1.0)[0])) for e in exotics]
    return market, europeans, quoted


def speed_rows():
    book = market, europeans, _ = desk()
    measured(*book)  # compiles the kernels
    problem = gr.portfolio_problem(europeans, market, horizon="10d")
    x = problem.scenarios(np.random.default_rng(0).normal(size=(PEER_SCENARIOS, problem.outer_dim)))
    peers = [
        timed(lambda f=f: f(europeans, market, x, HORIZON))[1] for f in (plain_numpy, tuned_numpy)
    ]
    print(f"NumPy takes {peers[0]:.1f} s, or {peers[1]:.1f} s when tuned.\n")
    for size, measure in product(SIZES, (gr.expected_shortfall, gr.value_at_risk)):
        run = partial(measured, *desk(size=size), measure)
        runs = [timed(partial(run, seed)) for seed in range(7)]
        result, seconds, _ = sorted(runs, key=lambda each: each[1])[3]
        peak = harness.peak_gigabytes(
            f"from benchmarks.desk import *; measured(*desk(size={size}), gr.{measure.__name__})"
        )
        arms = " / ".join(f"{end / result.estimate - 1:+.2%}" for end in result.interval)
        sizes = f"{result.n_scenarios:,}", f"{result.payoffs_used:,}"
        figures = f"{seconds:.2f}", *(f"{peer / seconds:.1f}" for peer in peers), f"{peak:.2f}"
        yield [f"{size:,.0f}", f"`{measure.__name__}`", arms, *sizes, *figures]


def coverage_rows(seeds):
    book = small_desk()
    rounds = brute_force(*book)
    for measure, found in zip((gr.expected_shortfall, gr.value_at_risk), rounds.T, strict=True):
        truth, error = found.mean(), found.std(ddof=1) / np.sqrt(len(found))
        runs = [measured(*book, measure, seed) for seed in range(seeds)]
        errors = np.array([run.estimate / truth - 1 for run in runs])
        covered = sum(run.interval[0] <= truth <= run.interval[1] for run in runs)
        figures = f"{errors.mean():+.2%}", f"{harness.rmse(errors)[0]:.2%}", f"{covered}/{seeds}"
        yield [measure.__name__, f"{truth:,.0f} ± {error:,.0f}", *figures]


def main():
    options = harness.start(__doc__, seeds=40, tables="speed,coverage")
    if "speed" in options.tables:
        header = ["notional", "measure", "arms", "scenarios", "payoffs", "seconds", "times NumPy"]
        harness.print_table([*header, "times tuned", "peak GB"], list(speed_rows()))
    if "coverage" in options.tables:
        header = ["measure", "brute force", "bias", "RMSE", "covered"]
        harness.print_table(header, list(coverage_rows(options.seeds)))


if __name__ == "__main__":
    main()
