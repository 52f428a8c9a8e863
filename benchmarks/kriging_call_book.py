"""Shortfall by kriging on Liu's (2010) call books, beside the standard and screening methods.

Errors are against the exact shortfall of the scenarios drawn, which differ from run to run.
"""

import numpy as np

import gpurisk as gr
from benchmarks.harness import peak_gigabytes, print_table, rmse, start
from gpurisk.examples import call_book
from gpurisk.stats.tail import exact_shortfall

BUDGETS = (500_000, 1_000_000, 2_000_000, 4_000_000)
PAPER_KRIGING = gr.Kriging(first_points=50, tail_points=40, first_stage_size=5000, rounds=1)
PAPER_SCREENING = gr.Screening(first_stage_size=30, growth=1.1)

MILLION = """
import gpurisk as gr
from gpurisk.examples import call_book
table = call_book.drawn_spots({k}, 1)
problem = gr.portfolio_problem(
    call_book.positions(3), call_book.market(), horizon=call_book.HORIZON, scenarios=table
)
result = gr.expected_shortfall(problem, budget=4e6, method="kriging", seed=1, backend="numpy")
"""


def runs(chapter, k, budget, method, seeds):
    """Errors, standard errors and seconds, one of each for every seed."""
    figures = []
    for seed in range(seeds):
        table = call_book.drawn_spots(k, seed)
        problem = gr.portfolio_problem(
            call_book.positions(chapter),
            call_book.market(),
            horizon=call_book.HORIZON,
            scenarios=table,
        )
        found = gr.expected_shortfall(
            problem, budget=budget, method=method, seed=seed, backend="numpy"
        )
        exact = exact_shortfall(call_book.exact_gain(table, chapter), 0.99)
        figures.append((found.estimate - exact, found.standard_error or np.nan, found.seconds))
    return np.array(figures).T


def shown(errors):
    return "{:.3g} ± {:.2g}".format(*rmse(errors))


def against_the_others(seeds):
    rows = []
    for budget in BUDGETS:
        methods = {"kriging": "kriging", "standard": "standard", "screening": "screening"}
        if budget == BUDGETS[0]:
            methods["screening, paper's settings"] = PAPER_SCREENING
        if budget == 2_000_000:
            methods["kriging, paper's settings"] = PAPER_KRIGING
        for name, method in methods.items():
            # The standard method's error is nearly all bias, which a few runs measure well.
            count = min(seeds, 5) if name == "standard" else seeds
            errors, deviations, seconds = runs(3, 3000, budget, method, count)
            if name == "kriging":
                base = rmse(errors)[0]
            claims = {"standard": " (at least 24)"}
            if budget == BUDGETS[0] and name.startswith("screening"):
                claims[name] = " (about 3)"
            rows.append([
                f"{budget / 1e6:g}M",
                name,
                shown(errors),
                f"{rmse(errors)[0] / base:.1f}{claims.get(name, '')}",
                f"{np.mean(abs(errors) < 1.96 * deviations):.0%} of {count}",
                f"{np.median(seconds):.2f} s",
            ])  # fmt: skip
    print("Chapter 3 book, 3,000 scenarios:\n")
    header = ["budget", "method", "RMSE", "times kriging's (paper)", "within 1.96 errors", "time"]
    print_table(header, rows)


def separate_regions(seeds):
    errors, deviations, _ = runs(2, 4000, 2_000_000, "kriging", seeds)
    print("Chapter 2 book, whose tail lies in separate regions; 4,000 scenarios, 2M payoffs:\n")
    covered = f"{np.mean(abs(errors) < 1.96 * deviations):.0%} of {seeds}"
    print_table(["RMSE", "target", "within 1.96 errors"], [[shown(errors), "at most 3.5", covered]])


def many_scenarios(k):
    (error,), (deviation,), (seconds,) = runs(3, k, 4_000_000, "kriging", 1)
    peak = peak_gigabytes(MILLION.format(k=k))
    print("Chapter 3 book, 4M payoffs:\n")
    print_table(
        ["scenarios", "error", "standard error", "time", "peak memory", "target"],
        [[f"{k:,}", f"{error:.2f}", f"{deviation:.2f}", f"{seconds:.1f} s", f"{peak:.2f} GB",
          "under 2 GB"]],
    )  # fmt: skip


def main():
    options = start(__doc__, seeds=30, many=1_000_000)
    against_the_others(options.seeds)
    separate_regions(options.seeds)
    many_scenarios(options.many)


if __name__ == "__main__":
    main()
