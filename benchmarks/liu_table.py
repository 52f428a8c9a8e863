"""Liu's Table 2.3 (the call book) and Figure 2.4 (Pareto), for `standard` and `screening`."""

import gpurisk as gr
from benchmarks import harness
from gpurisk.examples import call_book, pareto
from gpurisk.stats.tail import exact_shortfall

# Budget, n0, and the paper's RMSE with its standard error for each of the two methods.
TABLE = (
    (4_000_000, 612, "109 ± 0.40", "6.7 ± 1.6"),
    (8_000_000, 1217, "69 ± 0.30", "1.4 ± 0.11"),
    (16_000_000, 2557, "41 ± 0.23", "0.9 ± 0.07"),
)


def drawn_book(seed, k=4000):
    """The call book on k drawn scenarios, and the exact shortfall of those scenarios."""
    table = call_book.drawn_spots(k, seed)
    book = gr.portfolio_problem(
        call_book.positions(), call_book.market(), horizon=call_book.HORIZON, scenarios=table
    )
    return book, exact_shortfall(call_book.exact_gain(table), 0.99)


def rmse(cases, method, budget):
    errors = [
        gr.expected_shortfall(problem, budget=budget, method=method, seed=seed).estimate - truth
        for seed, (problem, truth) in enumerate(cases)
    ]
    return "{:.3g} ± {:.2g}".format(*harness.rmse(errors))


def call_book_rows(seeds):
    cases = [drawn_book(seed) for seed in range(seeds)]
    for budget, size, standard, screening in TABLE:
        yield (
            f"{budget // 10**6}M",
            size,
            rmse(cases, "standard", budget),
            standard,
            rmse(cases, gr.Screening(first_stage_size=size), budget),
            rmse(cases, "screening", budget),
            screening,
        )


def pareto_rows(seeds):
    for scale in pareto.OTHER_SCALES:
        cases = [(pareto.as_function(scale), pareto.SHORTFALL)] * seeds
        methods = ("standard", gr.Screening(first_stage_size=300), "screening")
        gap = (scale - pareto.TAIL_SCALE) / (pareto.SHAPE - 1)
        yield f"{gap:.2f}", *(rmse(cases, method, 4_000_000) for method in methods), "under 0.44"


def main():
    options = harness.start(__doc__, seeds=30, pareto_seeds=20)
    screening = ["screening, paper's n0", "screening, default n0", "paper"]
    if options.seeds:
        print(f"Call book, k = 4,000: RMSE ± its standard error over {options.seeds} runs\n")
        header = ["budget", "paper's n0", "standard", "paper", *screening]
        harness.print_table(header, call_book_rows(options.seeds))
    if options.pareto_seeds:
        print(f"Pareto, 4M payoffs: RMSE ± its standard error over {options.pareto_seeds} runs\n")
        harness.print_table(["δ", "standard", *screening], pareto_rows(options.pareto_seeds))


if __name__ == "__main__":
    main()
