"""How often the breach interval covers, on problems whose answers are known and awkward."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr
from scipy.stats import binomtest

import gpurisk as gr
from benchmarks import harness
from gpurisk.examples import weekly_put

METHODS = ("large-deviations", "sequential", "equal")


@dataclass(frozen=True)
class Case:
    """`loss` is the exact -E[payoff] for states of shape (..., d)."""

    problem: gr.Problem
    threshold: float
    probability: float
    loss: Callable

    def as_table(self, count):
        """The same problem on fixed paths, with the share of them that breach."""
        z = np.random.default_rng(0).standard_normal((count, self.problem.outer_dim))
        table = self.problem.scenarios(z)
        share = np.mean(self.loss(table).max(axis=1) > self.threshold)
        problem = gr.Problem(self.problem.payoff, table, inner_dim=self.problem.inner_dim)
        return Case(problem, self.threshold, share, self.loss)


def independent_dates(sample, loss, *, level=1.5, dates=4, threshold=None, inner_dim=1):
    """Each date's state is a standard normal, and the path breaches if one passes `level`."""
    problem = gr.Problem(
        lambda x, z: -sample(x[..., 0], z),
        lambda z: z[..., None],
        inner_dim=inner_dim,
        outer_dim=dates,
    )
    limit = float(loss(level)) if threshold is None else threshold
    return Case(problem, limit, 1 - ndtr(level) ** dates, lambda x: loss(x[..., 0]))


def normal_noise(deviation, **options):
    return independent_dates(lambda x, z: x + deviation * z[..., 0], lambda x: x, **options)


def step(below, above):
    """A loss that takes only two values, so that many paths share one next to the threshold."""

    def loss(x):
        return np.where(x > 1.5, above, below)

    return independent_dates(lambda x, z: loss(x) + z[..., 0], loss, threshold=0.0)


def random_walk(dates, deviation):
    """It stays below zero for n steps with probability C(2n, n) / 4^n (Sparre Andersen)."""
    problem = gr.Problem(
        lambda x, z: deviation * z[..., 0] - x[..., 0],
        lambda z: np.cumsum(z, axis=1)[..., None],
        inner_dim=1,
        outer_dim=dates,
    )
    return Case(problem, 0.0, 1 - math.comb(2 * dates, dates) / 4**dates, lambda x: x[..., 0])


CASES = {
    "weekly put": Case(weekly_put.as_function(), 10.0, 0.1115, lambda x: -weekly_put.exact_gain(x)),
    "random walk": random_walk(6, 3.0),
    "one date": normal_noise(5.0, dates=1),
    "noise 20 times the spread": normal_noise(20.0),
    "zero variance": normal_noise(0.0),
    "probability 0.00013": normal_noise(2.0, level=4.0),
    "probability 0.9994": normal_noise(2.0, level=-1.0),
    "digital": independent_dates(lambda x, z: 1.0 * (z[..., 0] < x - 1), lambda x: ndtr(x - 1)),
    "loss 1 time in 160": independent_dates(
        lambda x, z: 100.0 * (z[..., 0] < x - 4), lambda x: 100 * ndtr(x - 4)
    ),
    "gain 1 time in 160": independent_dates(
        lambda x, z: -100.0 * (z[..., 0] < -1 - x), lambda x: -100 * ndtr(-1 - x)
    ),
    "loss 1 time in 4,300": independent_dates(
        lambda x, z: 100.0 * (z[..., 0] < x - 5), lambda x: 100 * ndtr(x - 5)
    ),
    "rare loss behind noise": independent_dates(
        lambda x, z: 100.0 * (z[..., 0] < x - 4) + 0.1 * z[..., 1],
        lambda x: 100 * ndtr(x - 4),
        inner_dim=2,
    ),
    "rare loss, and noisier paths": independent_dates(
        lambda x, z: np.where(x > 0, 100.0 * (z[..., 0] < x - 4), x + 15 * z[..., 0]),
        lambda x: np.where(x > 0, 100 * ndtr(x - 4), x),
    ),
    "lognormal, skew 33": independent_dates(
        lambda x, z: np.exp(x + 1.5 * z[..., 0] - 1.125), np.exp
    ),
    "most paths just safe": step(-0.03, 1.0),
    "every breach just over": step(-1.0, 0.01),
}


def replicate(case, method, seeds, **options):
    options |= {"threshold": case.threshold, "method": method, "backend": "numpy"}
    return [gr.breach_probability(case.problem, seed=seed, **options) for seed in seeds]


def covers(result, probability):
    return result.interval is not None and result.interval[0] <= probability <= result.interval[1]


def p_value(hits, confidence=0.95):
    """Of the hypothesis that coverage is at least nominal."""
    return binomtest(sum(hits), len(hits), confidence, alternative="less").pvalue


def table(cases, budget, runs):
    rows, pooled = [], {method: [] for method in METHODS}
    for number, (name, case) in enumerate(cases.items()):
        cells = []
        for method in METHODS:
            seeds = range(number * runs, (number + 1) * runs)
            results = replicate(case, method, seeds, budget=budget)
            hits = [covers(result, case.probability) for result in results]
            width = np.median([np.ptp(result.interval or (0, 1)) for result in results])
            cells.append(f"{sum(hits)}/{runs}, {width:.2g}")
            pooled[method] += hits
        rows.append([name, f"{case.probability:.4g}", *cells])
    totals = [f"{np.mean(hits):.1%}, p = {p_value(hits):.2g}" for hits in pooled.values()]
    rows.append(["all, and binomial test", "target 95%", *totals])
    harness.print_table(["problem", "probability", *METHODS], rows)


def main():
    options = harness.start(__doc__, budget=1_000_000, runs=6, table_size=100)
    print(f"Runs that cover, and their median width, from {options.budget:,} payoffs.\n")
    print("Sampled paths:\n")
    table(CASES, options.budget, options.runs)
    print(f"A fixed table of {options.table_size:,} paths:\n")
    fixed = {name: case.as_table(options.table_size) for name, case in CASES.items()}
    table(fixed, options.budget, max(options.runs // 3, 1))


if __name__ == "__main__":
    main()
