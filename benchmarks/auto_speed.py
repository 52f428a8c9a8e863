"""Time to 1% relative RMSE with all positions simulated: `auto` against plain nested NumPy.

The baseline would take too long to run, so it is extrapolated from its measured rate and its
measured noise, at its best split. One short run of it checks that model of its error.
"""

import time

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import gpurisk as gr
from benchmarks import harness
from gpurisk.examples import call_book
from gpurisk.stats.tail import exact_shortfall

LEVEL, TARGET = 0.99, 0.01


def exotic_positions():
    """Contracts with closed forms, so that the true shortfall is known."""
    csco, java = {"underlying": "CSCO", "maturity": 0.5}, {"underlying": "JAVA", "maturity": 0.5}
    return [
        gr.Barrier(
            right="call", quantity=-600, strike=27, barrier=35, barrier_type="up-out", **csco
        ),
        gr.Asian(right="call", quantity=300, strike=27, fixings=26, average="geometric", **csco),
        gr.Digital(right="put", quantity=-400, strike=25, cash=2, **csco),
        gr.Barrier(
            right="put", quantity=-2000, strike=5, barrier=4, barrier_type="down-in", **java
        ),
        gr.Lookback(right="put", quantity=900, **java),
    ]


def from_book(positions):
    """The problem for `auto`, the one whose array form the baseline runs, and the exact gain."""
    problem = gr.portfolio_problem(positions, call_book.market(), horizon="1d", simulate_all=True)
    variant = problem.details.variant
    exact = variant(closed_forms=True)
    assert exact.details.exact

    def gain(x):
        return exact.payoff(x[:, None], np.zeros((1, 1, exact.inner_dim)))[:, 0]

    return problem, [problem, variant(shared_draws=True)], gain


def plain_means(problem, x, count, rng):
    """The baseline: independent draws, in tiles that fit the cache."""
    rows = max(1, 2**15 // count)
    tiles = (x[at : at + rows, None] for at in range(0, len(x), rows))
    shape = count, problem.inner_dim
    return np.concatenate(
        [problem.payoff(t, rng.standard_normal((len(t), *shape))).mean(axis=1) for t in tiles]
    )


def baseline(problem, x, gains):
    """Seconds at the best split, and the error of a short run over that which the model gives."""
    rng, truth = np.random.default_rng(0), exact_shortfall(gains, LEVEL)
    edge = np.quantile(gains, 1 - LEVEL)
    near = x[np.argsort(abs(gains - edge))[:64], None]
    deviation = problem.payoff(near, rng.standard_normal((64, 2048, problem.inner_dim))).std(axis=1)
    noise = np.sqrt(np.mean(deviation**2)) * ndtri(qmc.Sobol(1, seed=1).random(len(x))[:, 0])
    noise = rng.permutation(noise)

    def bias(count):
        return (
            np.mean([exact_shortfall(gains + s * noise / count**0.5, LEVEL) for s in (1, -1)])
            - truth
        )

    spread = np.var(np.maximum(edge - gains, 0)) / (1 - LEVEL) ** 2
    room = {n: (TARGET * truth) ** 2 - bias(n) ** 2 for n in 2 ** np.arange(2, 26, 0.5)}
    payoffs = min(n * spread / left for n, left in room.items() if left > 0)
    began = time.perf_counter()
    found = exact_shortfall(plain_means(problem, x[:8192], 256, rng), LEVEL)
    rate = 8192 * 256 / (time.perf_counter() - began)
    return payoffs / rate, payoffs, (found - truth) / bias(256)


def auto(problem, truth, seeds):
    """The median seconds, and the budget, at which the RMSE first meets the target."""
    for budget in 25_000 * 2 ** np.arange(8):
        runs = [
            gr.expected_shortfall(problem, budget=int(budget), seed=seed, backend="numpy")
            for seed in range(seeds)
        ]
        error = harness.rmse([run.estimate / truth - 1 for run in runs])[0]
        if error <= TARGET:
            break
    return np.median([run.seconds for run in runs]), budget, error


def ratio_rows(seeds):
    function = call_book.as_function()
    books = {
        "call book as a function": (function, [function], call_book.exact_gain),
        "call book": from_book(call_book.positions()),
        "exotic book": from_book(exotic_positions()),
    }
    for name, (problem, forms, gain) in books.items():
        x = problem.scenarios(ndtri(qmc.Sobol(problem.outer_dim, seed=0).random(2**19)))
        gains = gain(x)
        seconds, budget, error = auto(problem, exact_shortfall(gains, LEVEL), seeds)
        for draws, form in zip(("separate", "shared"), forms, strict=False):
            slow, payoffs, check = baseline(form, x, gains)
            ours = [f"{budget:,}", f"{error:.2%}", f"{seconds:.3f}"]
            yield [
                name,
                *ours,
                draws,
                f"{payoffs:.2g}",
                f"{slow:,.0f}",
                f"{check:.2f}",
                f"{slow / seconds:,.0f}",
            ]


def main():
    options = harness.start(__doc__, seeds=20)
    print("NumPy's payoffs and seconds are extrapolated. Target: 10,000 times on the call book.\n")
    header = ["problem", "auto payoffs", "RMSE", "auto s", "NumPy's draws by position"]
    header += ["NumPy payoffs", "NumPy s", "measured / modelled error", "ratio"]
    harness.print_table(header, list(ratio_rows(options.seeds)))


if __name__ == "__main__":
    main()
