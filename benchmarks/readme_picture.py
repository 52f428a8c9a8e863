"""Draws docs/images/shortfall.png from the synthetic sample book."""

from matplotlib.figure import Figure

import gpurisk as gr
from benchmarks.harness import ROOT
from gpurisk.examples.sample_files import SAMPLES


def main():
    problem = gr.portfolio_problem(SAMPLES / "positions.csv", SAMPLES / "market.toml")
    result = gr.expected_shortfall(problem, seed=1, backend="numpy")
    figure = Figure((10, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    result.plot("losses", left).set_title("synthetic book, one day", loc="right", size="small")
    result.plot("contributions", right)
    path = ROOT / "docs" / "images" / "shortfall.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=150)
    print(f"{result}\n\nWrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
