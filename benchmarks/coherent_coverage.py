"""How often each coherent-risk method misses the true value, on problems chosen to be hard."""

from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest, norm

import gpurisk as gr
from benchmarks.harness import print_table, start

METHODS = ("adaptive", "multistage", "two-stage", "chen-dudewicz")
RARE = norm.isf(0.01)


class Case(NamedTuple):
    """Every case's largest expected loss is 1."""

    problem: gr.Problem
    width: float


def normal(losses, width):
    """Unequal variances, and independent draws so that tied scenarios really compete."""
    table = np.column_stack([losses, np.resize([1.0, 0.8, 1.2], len(losses))])

    def payoff(x, z):
        return x[..., 1] * z[..., 0] - x[..., 0]

    return Case(gr.Problem(payoff, table, inner_dim=1, common_draws=False), width)


def tied(best):
    return normal([1.0] * best + [0.95, 0.8, 0.5, 0.0], 0.12)


def rare(losses, width, steady=()):
    """Losses that are zero 99 times in 100 and skewed otherwise, beside `steady` normal ones."""
    scale = 1 / (norm.pdf(RARE) - 0.01 * RARE)
    table = [[scale * loss, 0, 0] for loss in losses] + [[0, loss, 0.1] for loss in steady]

    def payoff(x, z):
        return x[..., 2] * z[..., 0] - x[..., 1] - x[..., 0] * np.maximum(z[..., 0] - RARE, 0)

    return Case(gr.Problem(payoff, table, inner_dim=1, common_draws=False), width)


CASES = {
    "one scenario": normal([1.0], 0.08),
    "2 best": tied(2),
    "4 best": tied(4),
    "16 best": tied(16),
    "2,000 scenarios": normal(np.minimum(np.linspace(-30, 1.5, 2000), 1), 0.3),
    "rare, one scenario": rare([1.0], 0.45),
    "rare, 2 best": rare([1.0, 1.0, 0.7], 0.5),
    "rare among steady": rare([1.0], 0.45, steady=[0.7, 0.6, 0.5]),
}


def misses(case, method, runs, confidence):
    """How many intervals lie wholly above the true value, and how many wholly below it."""
    options = {"width": case.width, "confidence": confidence, "method": method, "backend": "numpy"}
    low, high = np.transpose(
        [gr.coherent_risk(case.problem, seed=seed, **options).interval for seed in range(runs)]
    )
    return int((low > 1).sum()), int((high < 1).sum())


def main():
    options = start(__doc__, runs=100, confidence=0.95)
    error = 1 - options.confidence
    print(
        f"Coverage in {options.runs} runs (a fifth as many for 2,000 scenarios), and the share of "
        f"runs with the risk below / above the interval. Nominal: {options.confidence:.1%} "
        f"({0.8 * error:.1%} / {0.2 * error:.1%}). * fails a binomial test at 1%.\n"
    )
    rows = []
    for name, case in CASES.items():
        runs = max(1, options.runs // 5) if len(case.problem.scenarios) > 100 else options.runs
        rows.append([name])
        for method in METHODS:
            below, above = misses(case, method, runs, options.confidence)
            failed = binomtest(below + above, runs, error, alternative="greater").pvalue < 0.01
            covered = f"{1 - (below + above) / runs:.1%}{'*' * int(failed)}"
            rows[-1].append(f"{covered} ({below / runs:.1%} / {above / runs:.1%})")
    print_table(["problem", *METHODS], rows)


if __name__ == "__main__":
    main()
