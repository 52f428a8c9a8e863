"""Whether `auto` understates risk: on pockets, jumps and heavy tails, and on random problems.

The random problems numbered below 400 were used in its design, so these start from 1,000.
"""

import os

import numpy as np

from benchmarks import harness
from benchmarks.auto_problems import HARD
from benchmarks.repeats import coverage, gathered, repeated, workers

FIGURES = "shortfall", "its value at risk", "`value_at_risk`"
BUDGETS = 100_000, 300_000, 1_000_000


def hard_rows(pool, seeds, **options):
    for name in HARD:
        alone = repeated(pool, name, seeds, quantile=True, **options)[1]
        every = *repeated(pool, name, seeds, **options), alone
        for figure, runs in zip(FIGURES, every, strict=True):
            error = f"{runs.rmse:.3%}", f"{runs.errors.mean() / runs.rmse:+.2f}"
            cost = f"{np.median(runs.used) / 1e6:.1f}M", f"{np.median(runs.seconds):.2f}"
            cells = *error, *coverage(runs.covered), runs.arms, *cost, int(runs.warned.sum())
            yield [name, figure, *cells]


def random_rows(pool, first, count):
    def jobs(**options):
        numbers = range(first, first + count)
        return [(n, n, {"budget": BUDGETS[n % len(BUDGETS)], **options}) for n in numbers]

    every = *gathered(pool, jobs()), gathered(pool, jobs(quantile=True))[1]
    for figure, runs in zip(FIGURES, every, strict=True):
        gross = (runs.errors < -1.5 * (runs.high - runs.low) - 1e-6).sum()
        misses = (runs.high < -1e-6).sum(), (runs.low > 1e-6).sum(), gross
        given, error = len(runs.covered), f"{np.median(abs(runs.errors)):.2%}"
        yield [figure, f"{given:,}", f"{runs.covered.mean():.1%}", *misses, error, runs.arms]


def main():
    options = harness.start(
        __doc__,
        seeds=200,
        first=1000,
        problems=2000,
        processes=os.cpu_count(),
        tables="budget,default,random",
    )
    hard = ["problem", "figure", "RMSE", "bias / RMSE", "covered", "p", "arms", "payoffs"]
    with workers(options.processes) as pool:
        for title, settings in ("budget", {"budget": 1_000_000}), ("default", {}):
            if title in options.tables:
                rows = hard_rows(pool, options.seeds, **settings)
                harness.print_table([*hard, "seconds", "warned"], rows)
        if "random" in options.tables:
            header = ["figure", "intervals", "covered", "too low", "too high"]
            header += ["low by over three half-widths", "median error", "arms"]
            harness.print_table(header, random_rows(pool, options.first, options.problems))


if __name__ == "__main__":
    main()
