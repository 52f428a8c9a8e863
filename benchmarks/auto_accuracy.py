"""The error and coverage of `auto` with default settings, beside the best named method."""

import os

import numpy as np

from benchmarks import harness
from benchmarks.auto_problems import CASES, HEADLINE, OTHERS
from benchmarks.repeats import coverage, repeated, workers

NAMED = ("standard", "screening", "interval", "kriging", "regression", "jackknife")
RTOL_CASES = ("quadratic", "call book, 4,000 scenarios", "heavy tails", "worst of five")
COLUMNS = ["problem", "payoffs", "RMSE", "relative", "covered", "p", "arms"]


def measured(pool, name, budget, seeds):
    runs = repeated(pool, name, seeds, budget=budget)[0]
    error = f"{runs.rmse * abs(CASES[name].truth):.3g}", f"{runs.rmse:.3%}"
    return runs.rmse, [name, f"{budget:,}", *error, *coverage(runs.covered), runs.arms]


def headline_rows(pool, options):
    for name in HEADLINE:
        fixed = name.startswith("call book")
        row = measured(pool, name, 4_000_000 if fixed else 1_000_000, options.seeds)[1]
        yield [*row, "RMSE 0.067" if fixed else "0.6%"]


def other_rows(pool, options):
    for name in OTHERS:
        error, row = measured(pool, name, options.budget, options.seeds)
        rivals = {}
        for method in NAMED:
            seeds = options.kriging_seeds if method == "kriging" else options.named_seeds
            runs = repeated(pool, name, seeds, budget=options.budget, method=method)[0]
            if not np.isnan(runs.rmse):
                rivals[method] = runs.rmse
        best = min(rivals, key=rivals.get)
        yield [*row, best, f"{error / rivals[best]:.2f}"]


def rtol_rows(pool, options):
    for name in RTOL_CASES:
        runs = repeated(pool, name, options.seeds, rtol=options.rtol)[0]
        yield [name, *coverage(abs(runs.errors) <= options.rtol), f"{np.median(runs.used):,.0f}"]


def main():
    options = harness.start(
        __doc__,
        seeds=100,
        named_seeds=12,
        kriging_seeds=8,
        budget=200_000,
        rtol=0.02,
        processes=os.cpu_count(),
        tables="headline,others,rtol",
    )
    print(
        f"auto: {options.seeds} seeds. Named methods: {options.named_seeds} (kriging "
        f"{options.kriging_seeds}). p is a one-sided binomial test of 95% coverage.\n"
    )
    tables = options.tables.split(",")
    with workers(options.processes) as pool:
        if "headline" in tables:
            harness.print_table([*COLUMNS, "target"], list(headline_rows(pool, options)))
        if "others" in tables:
            header = [*COLUMNS, "best named method", "RMSE ratio"]
            harness.print_table(header, list(other_rows(pool, options)))
        if "rtol" in tables:
            header = ["problem", f"within {options.rtol:.0%}", "p", "median payoffs"]
            harness.print_table(header, list(rtol_rows(pool, options)))


if __name__ == "__main__":
    main()
