"""Plots of a metamodel's leave-one-out cross-validation."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from gpurisk.report import drawing
from gpurisk.report.drawing import BLUE, FAINT, GREY, MOST_BARS, PALE, RED, Plot
from gpurisk.report.outcomes import Validation
from gpurisk.text import percent

# Bounds further than this factor from rtol are drawn at the edge. Some are 0, or infinite.
_REACH = 100


def plots(model: Validation) -> dict[str, Plot]:
    return {
        "validation": Plot(
            "Cross-validation by output",
            "Each dot is an interior design point, left out of the fit and predicted by the "
            "others. An output passes when all its dots are left of the line.",
            partial(_validation, model),
        ),
        "predictions": Plot(
            "Left-out predictions",
            "Every output at every design point, scaled so that its simulated means run from 0 "
            "to 1. Points on the boundary are extrapolated when left out, and are not tested.",
            partial(_predictions, model),
        ),
    }


def _validation(model: Validation, ax: Axes) -> None:
    errors = np.nan_to_num(model.loo_errors[model.interior], nan=np.inf)
    worthless = np.array(model.output_status) == "worthless"
    shown = np.lexsort((-errors.max(axis=0), worthless))[:MOST_BARS]
    errors = np.clip(errors, model.rtol / _REACH, model.rtol * _REACH)
    for row, output in enumerate(shown):
        if worthless[output]:
            along = ax.get_yaxis_transform()
            ax.text(0.02, row, "worthless", color=GREY, va="center", transform=along)
            continue
        bounds = errors[:, output]
        colors = np.where(bounds > model.rtol, RED, BLUE)
        ax.scatter(bounds, np.full(len(bounds), row), 16, colors, alpha=0.6, linewidths=0)
    ax.axvline(model.rtol, color=RED, linewidth=1.2, label=f"rtol {percent(model.rtol)}")
    drawing.name_rows(ax, [model.output_names[output] for output in shown])
    ax.grid(axis="y", color=FAINT)
    ax.set_xscale("log")
    counted = np.append(errors[:, ~worthless], [model.rtol / 4, model.rtol * 1.5])
    ax.set_xlim(counted.min() / 1.3, counted.max() * 1.3)
    drawing.logarithmic(ax.xaxis, percent)
    outputs = len(worthless)
    ax.set_xlabel("Error bound" + f" (worst {MOST_BARS} of {outputs:,})" * (outputs > MOST_BARS))
    drawing.legend(ax)


def _predictions(model: Validation, ax: Axes) -> None:
    low, span = model.means.min(axis=0), np.ptp(model.means, axis=0)
    means, predictions = (np.array([model.means, model.loo_predictions]) - low) / (
        span + (span == 0)
    )
    ax.axline((0, 0), (1, 1), color=GREY, linewidth=0.8)
    for rows, color, label in (
        (~model.interior, PALE, "boundary"),
        (model.interior, BLUE, "interior"),
    ):
        points = means[rows].ravel(), predictions[rows].ravel()
        ax.scatter(*points, 12, color, linewidths=0, label=f"{label} point", rasterized=True)
    ax.set_xlabel("Simulated mean, scaled")
    ax.set_ylabel("Prediction when left out")
    drawing.legend(ax)
