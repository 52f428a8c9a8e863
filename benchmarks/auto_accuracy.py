"""The error and coverage of `auto` with default settings, beside the best named method."""

import os

import numpy as np
from scipy.stats import binomtest

from benchmarks import harness
from benchmarks.auto_problems import CASES, HEADLINE, HELD_OUT, TUNING, repeated, workers

NAMED = ("standard", "screening", "interval", "kriging", "regression", "jackknife")
RTOL_CASES = ("quadratic", "call book, 4,000 scenarios", "heavy tails", "worst of five")
COLUMNS = ["problem", "payoffs", "RMSE", "relative", "covered", "p", "half-width / RMSE"]


def coverage(covered):
    """The count, and the chance of so few were the true coverage 95%."""
    hits, runs = int(covered.sum()), len(covered)
    chance = binomtest(hits, runs, 0.95, alternative="less").pvalue if runs else np.nan
    return f"{hits}/{runs}", f"{chance:.2f}"


def measured(pool, name, budget, seeds):
    errors, low, high, _ = repeated(pool, name, seeds, budget=budget)
    error, given = harness.rmse(errors)[0], ~np.isnan(low)
    width = np.mean((high - low)[given]) / 2 / error if given.any() else np.nan
    relative = f"{error / abs(CASES[name].truth):.3%}"
    covered = coverage(((low <= 0) & (high >= 0))[given])
    return error, [name, f"{budget:,}", f"{error:.3g}", relative, *covered, f"{width:.1f}"]


def headline_rows(pool, options):
    for name in HEADLINE:
        fixed = name.startswith("call book")
        row = measured(pool, name, 4_000_000 if fixed else 1_000_000, options.seeds)[1]
        yield [*row, "RMSE 0.067" if fixed else "0.6%"]


def set_rows(pool, cases, options):
    for name in cases:
        error, row = measured(pool, name, options.budget, options.seeds)
        rivals = {}
        for method in NAMED:
            seeds = options.kriging_seeds if method == "kriging" else options.named_seeds
            errors = repeated(pool, name, seeds, budget=options.budget, method=method)[0]
            if not np.isnan(errors).any():
                rivals[method] = np.sqrt(np.mean(errors**2))
        best = min(rivals, key=rivals.get)
        yield [*row, best, f"{error / rivals[best]:.2f}"]


def rtol_rows(pool, options):
    for name in RTOL_CASES:
        errors, _, _, used = repeated(pool, name, options.seeds, rtol=options.rtol)
        within = abs(errors) <= options.rtol * abs(CASES[name].truth)
        yield [name, *coverage(within), f"{np.median(used):,.0f}"]


def main():
    options = harness.start(
        __doc__,
        seeds=100,
        named_seeds=12,
        kriging_seeds=8,
        budget=200_000,
        rtol=0.02,
        processes=os.cpu_count(),
        tables="headline,tuning,held-out,rtol",
    )
    print(
        f"auto: {options.seeds} seeds. Named methods: {options.named_seeds} (kriging "
        f"{options.kriging_seeds}). p is a one-sided binomial test of 95% coverage.\n"
    )
    tables = options.tables.split(",")
    with workers(options.processes) as pool:
        if "headline" in tables:
            harness.print_table([*COLUMNS, "target"], list(headline_rows(pool, options)))
        for title, cases in (("tuning", TUNING), ("held-out", HELD_OUT)):
            if title in tables:
                print(f"The {title} set. Targets: half-width / RMSE under 4, ratio at most 1.5.\n")
                header = [*COLUMNS, "best named method", "RMSE ratio"]
                harness.print_table(header, list(set_rows(pool, cases, options)))
        if "rtol" in tables:
            header = ["problem", f"within {options.rtol:.0%}", "p", "median payoffs"]
            harness.print_table(header, list(rtol_rows(pool, options)))


if __name__ == "__main__":
    main()
