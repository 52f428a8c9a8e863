"""The weekly short put: its breach probabilities, and Juneja and Ramprasath's Figure 1."""

import numpy as np

import gpurisk as gr
from benchmarks import harness
from gpurisk.examples import weekly_put

ANSWERS = {10: 0.1115, 15: 0.01963}
BUDGETS = (480, 1200, 2400, 4800)
# Each trial is held to its own budget, from the paper's first stage.
SCHEMES = {
    "equal": gr.Equal(),
    "large-deviations": gr.LargeDeviations(first_stage=20, pooled=False),
    "sequential": gr.Sequential(first_stage=20, pooled=False, error_rate=0.05),
}
# Between the threshold and the peak loss. It makes equal allocation right about 60% of the time.
MARGIN = 0.15

PEAK_MEMORY = """
import gpurisk as gr
from gpurisk.examples import weekly_put
gr.breach_probability(
    weekly_put.as_function(), threshold=10, n_scenarios={paths}, budget={paths} * 12 * 4, seed=1
)"""


def path_with_one_peak():
    """The first sampled path whose loss peaks above 10 by week 8, 2 above any other week's."""
    paths = weekly_put.paths(np.random.default_rng(0).standard_normal((10_000, 12)))
    losses = -weekly_put.exact_gain(paths)
    second, peak = np.sort(losses)[:, -2:].T
    row = np.argmax((peak > 10) & (peak > second + 2) & (losses.argmax(axis=1) < 8))
    return paths[row], peak[row]


def identification(method, budget, trials, margin=MARGIN):
    """The share of trials with the right verdict, when the peak is `margin` over the threshold."""
    path, peak = path_with_one_peak()
    problem = gr.Problem(weekly_put.payoff, np.tile(path, (trials, 1, 1)), inner_dim=1)
    found = gr.breach_probability(
        problem, threshold=peak - margin, budget=budget * trials, method=method, seed=budget
    )
    return found.estimate if margin > 0 else 1 - found.estimate


def probabilities(budget):
    rows = []
    for threshold, answer in ANSWERS.items():
        for method in SCHEMES:
            found = gr.breach_probability(
                weekly_put.as_function(), threshold=threshold, budget=budget, method=method, seed=1
            )
            rows.append(
                [
                    threshold,
                    method,
                    answer,
                    f"{found.estimate:.5f}",
                    "{:.5f} to {:.5f}".format(*found.interval),
                    f"{found.inner_bias:+.5f}",
                    f"{found.n_scenarios:,}",
                    f"{found.seconds:.1f}",
                ]
            )
    print(f"Breach probabilities from {budget:,} payoffs.\n")
    header = ["threshold", "method", "exact", "estimate", "95% interval", "inner bias", "paths"]
    harness.print_table([*header, "seconds"], rows)


def figure_one(trials):
    print(
        f"Correct verdicts in {trials:,} trials on one path (standard error at most "
        f"{0.5 / trials**0.5:.1%}). The paper has about 60% for equal allocation, and the "
        "target is that both adaptive schemes do better.\n"
    )
    rows = []
    for margin in (MARGIN, -MARGIN):
        for budget in BUDGETS:
            equal, *others = (identification(m, budget, trials, margin) for m in SCHEMES.values())
            shares = [f"{share:.1%}" for share in (equal, *others)]
            rows.append([f"{margin:+}", budget, *shares, "yes" if min(others) > equal else "NO"])
    harness.print_table(["peak less threshold", "budget", *SCHEMES, "both ahead"], rows)


def memory(paths):
    rows = [
        [f"{count:,}", f"{harness.peak_gigabytes(PEAK_MEMORY.format(paths=count)):.2f}"]
        for count in (paths // 10, paths)
    ]
    print("Peak memory, which should not grow with the number of paths.\n")
    harness.print_table(["paths of 12 dates", "GB"], rows)


def main():
    options = harness.start(__doc__, budget=20_000_000, trials=5_000, paths=400_000)
    probabilities(options.budget)
    figure_one(options.trials)
    memory(options.paths)


if __name__ == "__main__":
    main()
