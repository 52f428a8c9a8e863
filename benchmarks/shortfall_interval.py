"""The shortfall interval: the short put of Lan, Nelson and Staum, and Liu's Table 2.3."""

import numpy as np
from scipy import stats

import gpurisk as gr
from benchmarks import harness
from gpurisk.examples import call_book, short_put

PUT_SHORTFALL, BOOK_SHORTFALL = 3.391360, 32.52
PAYOFFS_EACH = 200
# Budget, n0, and the paper's half-width with its standard error.
TABLE = (
    (4_000_000, 612, "164 ± 1.0"),
    (8_000_000, 1217, "104 ± 1.6"),
    (16_000_000, 2557, "49 ± 2.3"),
)


def fused(example):
    return gr.portfolio_problem(example.positions(), example.market(), horizon=example.HORIZON)


def interval(problem, budget, k, method="interval", seed=0):
    options = {"budget": budget, "n_scenarios": k, "confidence": 0.9, "seed": seed}
    return gr.expected_shortfall(problem, method=method, **options).interval


def large_put(k, method="interval"):
    return interval(fused(short_put), PAYOFFS_EACH * k, k, method)


def plain_simulation(k):
    """As many independent payoffs and their means, in tiles that stay in cache."""
    rng = np.random.default_rng(0)
    spots = short_put.spots(rng.standard_normal((k, 1, 1)))
    return [
        short_put.payoff(x, rng.standard_normal((len(x), PAYOFFS_EACH, 1))).mean(axis=1)
        for x in np.array_split(spots, max(1, k // 100))
    ]


def put_rows(k, rounds):
    width, plain_width = (np.ptp(large_put(k, gr.Interval(plain=plain))) for plain in (False, True))
    jobs = {"ours": lambda: large_put(k), "plain": lambda: plain_simulation(k)}
    ours, plain = harness.best_seconds(jobs, rounds).values()
    peak = harness.peak_gigabytes(
        f"from benchmarks.shortfall_interval import large_put; large_put({k})"
    )
    yield "width", f"{width:.4f}", "at most 0.045 (paper: 0.0427)"
    yield "width, plain procedure", f"{plain_width:.4f}", ""
    yield "peak GB", f"{peak:.2f}", "under 2"
    yield "seconds", f"{ours:.2f}", ""
    yield "seconds for plain NumPy to simulate the payoffs", f"{plain:.2f}", ""
    yield "ratio", f"{ours / plain:.2f}", "under 1"


def summary(problem, truth, runs, *settings):
    """The mean half-width with its standard error, and how many intervals cover the truth."""
    low, high = np.array([interval(problem, *settings, seed=seed) for seed in range(runs)]).T
    half = (high - low) / 2
    return f"{half.mean():.3g} ± {stats.sem(half):.2g}", int(
        ((low <= truth) & (truth <= high)).sum()
    )


def book_rows(runs):
    book = fused(call_book)
    for budget, size, paper in TABLE:
        (given, hits), (chosen, more_hits) = (
            summary(book, BOOK_SHORTFALL, runs, budget, 4000, gr.Interval(first_stage_size=first))
            for first in (size, None)
        )
        yield f"{budget // 10**6}M", size, given, chosen, paper, f"{hits + more_hits} of {2 * runs}"


def coverage_rows(runs):
    put = fused(short_put)
    for name, k, method in [
        ("k = 4,000", 4000, "interval"),
        ("k from the pilot", None, "interval"),
        ("plain, k = 4,000", 4000, gr.Interval(plain=True)),
    ]:
        half, hits = summary(put, PUT_SHORTFALL, runs, 1_000_000, k, method)
        chance = stats.binomtest(hits, runs, 0.9, alternative="less").pvalue
        yield name, half, f"{hits} of {runs}", f"{chance:.2f}"


def main():
    options = harness.start(__doc__, k=600_000, rounds=2, seeds=8, coverage_runs=150)
    print(f"Short put, k = {options.k:,}, {PAYOFFS_EACH * options.k:,} payoffs, 90%\n")
    harness.print_table(["", "ours", "target"], put_rows(options.k, options.rounds))
    print(f"Call book, k = 4,000, 90%: mean half-width over {options.seeds} runs\n")
    harness.print_table(
        ["budget", "paper's n0", "with that n0", "n0 from the pilot", "paper", "covered"],
        book_rows(options.seeds),
    )
    print("Short put, 1M payoffs, 90%: coverage\n")
    harness.print_table(
        ["setting", "half-width", "covered", "p-value for under 90%"],
        coverage_rows(options.coverage_runs),
    )


if __name__ == "__main__":
    main()
