"""Payoffs saved on the basket put, beside Lesnevski, Nelson and Staum's tables (2004, 2006)."""

from dataclasses import replace

import numpy as np

import gpurisk as gr
from benchmarks.harness import print_table, start
from gpurisk.coherent.precision import Request
from gpurisk.examples import basket_put
from gpurisk.simulation import simulating
from gpurisk.stats.controls import controlled

TRUE_VALUE = 3.8774
# By confidence: the widths in percent, and each row by its two-stage n0 (None is multi-stage).
TABLES_2004 = {
    0.99: (
        (0.1, 0.2, 0.5, 1),
        {
            50_000: (9.7, 9.1, 9.1, 7.8),
            100_000: (13, 14, 12, 8.3),
            200_000: (22, 17, 14, 6.3),
            500_000: (39, 29, 9.8, 3.4),
            1_000_000: (35, 22, 6.0, 1.7),
            None: (43, 42, 36, 27),
        },
    ),
    0.95: (
        (0.5, 1, 2, 5),
        {
            5_000: (2.6, 2.7, 2.6, 2.3),
            10_000: (4.0, 4.1, 3.8, 2.5),
            20_000: (6.3, 5.8, 4.8, 2.0),
            50_000: (9.6, 7.8, 4.1, 1.0),
            100_000: (14, 7.6, 2.7, 0.5),
            200_000: (12, 5.0, 1.5, 0.3),
            None: (36, 24, 13, 4.5),
        },
    ),
}
# Where the first stage is nearly the whole cost, a ratio is just the mean final size over n0. The
# paper's figures there imply final sizes this many times those of its own formula.
LARGER = 4 / 3
WIDTHS_2006 = (0.3, 1, 5)
# By the number tied for best: Table 1, then Table 2.
TABLES_2006 = {
    1: ((208, 158, 22), (1.1, 1.4, 10)),
    2: ((85, 76, 19), (1.2, 1.3, 5.4)),
    4: ((40, 38, 15), (1.2, 1.2, 3.2)),
    16: ((11, 10, 6.7), (1.1, 1.1, 1.7)),
}


def planned(problem, method, percents, confidence, seeds):
    """Mean payoffs at each width, with the last stage counted and not simulated.

    Several widths share a run, which is right only if the width has no say in the screening.
    """
    widths = TRUE_VALUE * np.array(percents) / 100
    request = Request(widths[0], 0.8 * (1 - confidence), 0.2 * (1 - confidence))
    totals = []
    for seed in range(seeds):
        with simulating(problem, budget=1e13, seed=seed, progress=False) as simulator:
            plan = method._plan(simulator, simulator.scenarios(), request)
        sizes = [plan.sizes]
        if len(widths) > 1:
            variances = controlled(plan.sample, plan.rows).residual_variance
            sizes = [replace(plan.precision, width=width).sizes(variances) for width in widths]
        more = np.maximum(sizes - plan.sample.count[plan.rows], 0).sum(axis=1)
        totals.append(simulator.used + more)
    return np.mean(totals, axis=0)


def beside(ours, papers):
    """Ours (the paper's), with a star if they differ by over a quarter."""
    pairs = zip(ours, papers, strict=True)
    return [f"{a:.3g} ({b:g}){' *' if abs(a / b - 1) > 0.25 else ''}" for a, b in pairs]


def table_2004(confidence, seeds, payoffs_per_row):
    percents, paper = TABLES_2004[confidence]
    both = [*percents, *(percent / np.sqrt(LARGER) for percent in percents)]
    problem = basket_put.as_function(with_controls=False, dtype=np.float32)
    plain = planned(problem, gr.ChenDudewicz(first_stage_size=1000), both, confidence, seeds)
    rows, larger, count = [], [], len(percents)
    for size, figures in paper.items():
        if size is None:
            method = gr.Multistage(first_stage_size=1000)
            used = [planned(problem, method, [p], confidence, seeds)[0] for p in percents]
            rows.append(["multi-stage", seeds, *beside(plain[:count] / used, figures)])
            continue
        label, runs = f"two-stage, n0 = {size:,}", payoffs_per_row // (64 * size)
        runs = int(np.clip(runs, 1, 3 * seeds))
        ratios = plain / planned(
            problem, gr.TwoStage(first_stage_size=size), both, confidence, runs
        )
        rows.append([label, runs, *beside(ratios[:count], figures)])
        larger.append([label, runs, *beside(ratios[count:], figures)])
    header = ["method", "runs", *(f"width {percent}%" for percent in percents)]
    print(f"2004, {confidence:.0%} confidence: Chen-Dudewicz's payoffs over the method's\n")
    print_table(header, rows)
    print("The same runs, with every final sample a third larger than equation (6) makes it\n")
    print_table(header, larger)


def simulated(problem, method, seeds):
    """Mean payoffs of whole runs at each width, and whether each run covered the true value."""
    options = {"confidence": 0.99, "method": method, "progress": False}
    results = [
        [
            gr.coherent_risk(problem, width=TRUE_VALUE * percent / 100, seed=seed, **options)
            for percent in WIDTHS_2006
        ]
        for seed in range(seeds)
    ]
    covered = [r.interval[0] <= TRUE_VALUE <= r.interval[1] for row in results for r in row]
    return np.mean([[r.payoffs_used for r in row] for row in results], axis=0), covered


def tables_2006(seeds):
    standard, first, second, covered = gr.ChenDudewicz(first_stage_size=30), [], [], []
    cases = [(best, f"{best} best", gr.Adaptive(first_stage_size=30)) for best in TABLES_2006]
    for best, label, method in [*cases, (1, "1 best, default first stage", gr.Adaptive())]:
        problem = basket_put.as_function(best=best, dtype=np.float32)
        tied = gr.Problem(
            problem.payoff, problem.scenarios[63:], inner_dim=3, controls=problem.controls
        )
        plain = planned(problem, standard, WIDTHS_2006, 0.99, 5 * seeds)
        clairvoyant = planned(tied, standard, WIDTHS_2006, 0.99, 50 * seeds // best or 1)
        used, hits = simulated(problem, method, max(1, 2 * seeds // max(best, 2)))
        first.append([label, *beside(plain / used, TABLES_2006[best][0])])
        second.append([label, *beside(used / clairvoyant, TABLES_2006[best][1])])
        covered += hits
    header = ["configuration", *(f"width {percent}%" for percent in WIDTHS_2006)]
    print("2006, Table 1: the standard procedure's payoffs over the adaptive one's\n")
    print_table(header, first)
    print("2006, Table 2: the adaptive procedure's payoffs over the clairvoyant one's\n")
    print_table(header, second)
    print(f"{sum(covered)} of {len(covered)} adaptive 99% intervals covered {TRUE_VALUE}.")


def main():
    options = start(__doc__, seeds=12, payoffs_per_row=256_000_000, year=0)
    print(
        "Ours, then the paper's in brackets; * marks a difference of over 25%. Adaptive runs are\n"
        "simulated in full. For the other procedures the final sizes follow from the stages\n"
        "before, so the last stage is counted and not simulated, and has no top-up.\n"
    )
    if options.year != 2006:
        for confidence in TABLES_2004:
            table_2004(confidence, options.seeds, options.payoffs_per_row)
    if options.year != 2004:
        tables_2006(2 * options.seeds)


if __name__ == "__main__":
    main()
