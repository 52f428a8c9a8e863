"""Screening on the call book: time beside the standard procedure in plain NumPy, and memory."""

import time

import numpy as np

import gpurisk as gr
from benchmarks import harness
from benchmarks.liu_table import drawn_book
from gpurisk.examples import call_book
from gpurisk.stats.tail import exact_shortfall

LARGE_RUN = """
import gpurisk as gr
from benchmarks.liu_table import drawn_book
gr.expected_shortfall(drawn_book(0, {k})[0], budget={budget}, method="screening", seed=0)
"""


def plain_standard(table, budget):
    """A scenario at a time, in double precision, with each option's draws contiguous."""
    rng, payoff = np.random.default_rng(0), call_book.as_function().payoff
    shape = (len(call_book.CALLS), budget // len(table))
    means = [payoff(spots, rng.standard_normal(shape).T).mean() for spots in table]
    return exact_shortfall(np.array(means), 0.99)


def speed_rows(budget, seeds, rounds):
    table = call_book.drawn_spots(4000, 0)
    problems = {"fused book": drawn_book(0)[0], "user's function": call_book.as_function(table)}
    jobs = {"plain": lambda: plain_standard(table, budget)}
    for name, problem in problems.items():
        gr.expected_shortfall(problem, budget=budget // 10, method="screening", seed=0)
        for seed in range(seeds):
            jobs[name, seed] = lambda problem=problem, seed=seed: gr.expected_shortfall(
                problem, budget=budget, method="screening", seed=seed
            )
    seconds = harness.best_seconds(jobs, rounds)
    yield "standard, plain NumPy", f"{seconds['plain']:.2f}", "", "", ""
    for name, target in zip(problems, ["under 0.5", ""], strict=True):
        each = np.array([seconds[name, seed] for seed in range(seeds)])
        ratios = (f"{value / seconds['plain']:.2f}" for value in (each.mean(), each.max()))
        yield f"screening, {name}", f"{each.mean():.2f}", *ratios, target


def main():
    options = harness.start(
        __doc__, budget=16_000_000, seeds=4, rounds=2, large_k=100_000, large_budget=100_000_000
    )
    print(f"k = 4,000, {options.budget:,} payoffs, warm, {options.seeds} seeds\n")
    harness.print_table(
        ["procedure", "seconds", "ratio to plain", "slowest seed's ratio", "target"],
        speed_rows(options.budget, options.seeds, options.rounds),
    )
    began = time.perf_counter()
    peak = harness.peak_gigabytes(LARGE_RUN.format(k=options.large_k, budget=options.large_budget))
    seconds = time.perf_counter() - began
    harness.print_table(
        ["scenarios", "payoffs", "seconds, with start-up", "peak GB", "target"],
        [
            [
                f"{options.large_k:,}",
                f"{options.large_budget:,}",
                f"{seconds:.1f}",
                f"{peak:.2f}",
                "under 2",
            ]
        ],
    )


if __name__ == "__main__":
    main()
