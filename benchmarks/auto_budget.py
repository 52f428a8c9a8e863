"""Error against budget for every method. Draws docs/images/error-against-budget.png."""

import os

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from benchmarks import harness
from benchmarks.repeats import repeated, workers
from gpurisk.shortfall.procedure import METHODS

PROBLEMS = ("call book, 4,000 scenarios", "barrier book", "ten-asset barriers")
BUDGETS = (30_000, 100_000, 300_000, 1_000_000)
# Okabe and Ito's colours, and markers, so that the lines can be told apart without colour.
COLOURS = ("#000000", "#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00")
MARKERS = "os^vDPX"


def relative_errors(pool, name, method, seeds):
    runs = (repeated(pool, name, seeds, budget=budget, method=method)[0] for budget in BUDGETS)
    return np.array([each.rmse for each in runs])


def draw(errors, note, path):
    figure = Figure((11, 4.2), layout="constrained")
    panels = figure.subplots(1, len(PROBLEMS), sharey=True)
    for panel, name in zip(panels, PROBLEMS, strict=True):
        for method, colour, marker in zip(METHODS, COLOURS, MARKERS, strict=True):
            width = 2.5 if method == "auto" else 1.3
            style = {"color": colour, "marker": marker, "linewidth": width, "markersize": 5}
            panel.loglog(BUDGETS, errors[name, method], label=method, **style)
        panel.set(title=name, xlabel="budget (payoffs)")
        panel.grid(color="0.9")
    panels[0].set_ylabel(f"relative RMSE ({note})")
    panels[0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:,g}%"))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(path, dpi=110)


def main():
    picture = str(harness.ROOT / "docs" / "images" / "error-against-budget.png")
    options = harness.start(__doc__, seeds=8, processes=os.cpu_count(), picture=picture)
    with workers(options.processes) as pool:
        errors = {
            (name, method): relative_errors(pool, name, method, options.seeds)
            for name in PROBLEMS
            for method in METHODS
        }
    print(f"Relative RMSE over {options.seeds} seeds.\n")
    rows = [
        [*key, *("refused" if np.isnan(each) else f"{each:.2%}" for each in found)]
        for key, found in errors.items()
    ]
    harness.print_table(["problem", "method", *(f"{budget:,}" for budget in BUDGETS)], rows)
    draw(errors, f"{options.seeds} seeds", options.picture)


if __name__ == "__main__":
    main()
