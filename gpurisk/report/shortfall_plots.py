"""Plots of an expected shortfall."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from gpurisk.arrays import Floats
from gpurisk.report import drawing
from gpurisk.report.drawing import BLUE, FAINT, GREY, MOST_BARS, PALE, RED, Plot
from gpurisk.report.outcomes import Shortfall
from gpurisk.report.tables import scenario_names
from gpurisk.text import figure, percent

_MOST_MARKERS = 60
_LOSS_COLORS = LinearSegmentedColormap.from_list("loss", ["#dce8f2", PALE, "#eeb27e", RED])


def plots(result: Shortfall) -> dict[str, Plot]:
    found, tail = {}, f"{len(result.tail_losses):,} of {result.n_scenarios:,}"
    if (losses := result._losses) is not None:
        caption = "Gains are negative. Expected shortfall is the mean of the red tail."
        if result.method != "auto" or _has_stage(result, "fit", "screening"):
            caption += " Losses are estimated most closely near the tail; the rest is approximate."
        found["losses"] = Plot("Loss distribution", caption, partial(_losses, result, losses))
    found["tail"] = Plot(
        "The tail only, by noisy means" if tail_caveat(result) else "The tail only",
        f"The worst {tail} scenarios, and not the whole loss distribution. {tail_caveat(result)}",
        partial(_tail, result),
    )
    if shares := result.contributions:
        found["contributions"] = Plot(
            "Contributions by position",
            "Each position's mean loss over the tail. They sum to the expected shortfall, and a "
            "negative one is a hedge.",
            lambda ax: drawing.largest_bars(ax, shares, "Mean loss over the tail", (RED, BLUE)),
        )
    if result._surface is not None and result._design_points is not None:
        found["surface"] = Plot(
            "Fitted loss and design points",
            "The book was simulated at the design points alone, and the loss elsewhere is "
            "interpolated. The points should be dense where the loss is high.",
            partial(_surface, result, result._surface, result._design_points),
        )
    return found


def tail_caveat(result: Shortfall) -> str:
    """A caution where the same equal share of payoffs both chose the tail and valued it."""
    if not _has_stage(result, "sampling"):
        return ""
    partly = " The jackknife has removed only part of that." if result.method == "jackknife" else ""
    return f"The losses are noisy means, ranked on their own noise, so they run high.{partly}"


def _has_stage(result: Shortfall, *names: str) -> bool:
    return any(stage["stage"] in names for stage in result.history)


def _losses(result: Shortfall, losses: Floats, ax: Axes) -> None:
    # A few extreme scenarios would squeeze the rest into one bar.
    low, high = np.quantile(losses, [0.001, 0.999])
    low, high = np.clip([losses.min(), losses.max()], low - (high - low) / 2, high + (high - low))
    low, high = min(low, result.value_at_risk), max(high, result.estimate)
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0
    step = span / np.clip(np.sqrt(len(losses)), 10, 70)
    # One edge is at the value at risk, so that no bar is partly in the tail.
    first, last = np.floor((np.array([low, high]) - result.value_at_risk) / step)
    edges = result.value_at_risk + step * np.arange(first - 1, last + 2)
    counts = np.histogram(losses, edges)[0]
    colors = np.where(edges[:-1] >= result.value_at_risk, RED, PALE)
    ax.bar(edges[:-1], counts / len(losses), step, align="edge", color=colors, linewidth=0)
    outside = 1 - int(counts.sum()) / len(losses)
    ax.set_xlabel(
        "Loss" + f" ({100 * outside:.1g}% of scenarios are off the scale)" * (outside > 0)
    )
    ax.set_ylabel("Share of scenarios")
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda share, _: percent(share))
    _mark_risk(result, ax)


def _tail(result: Shortfall, ax: Axes) -> None:
    losses = result.tail_losses
    named = result.tail_labels if len(losses) <= MOST_BARS else None
    ranks = np.arange(len(losses)) + (0 if named else 1)
    ax.plot(losses, ranks, "o" if len(losses) <= _MOST_MARKERS else "-", color=BLUE, markersize=4)
    if named:
        drawing.name_rows(ax, named)
        ax.grid(axis="y", color=FAINT)
    else:
        ax.set_ylim(len(losses) + 0.5 + 0.03 * len(losses), 0.5 - 0.03 * len(losses))
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(lambda rank, _: f"{rank:,.0f}" if rank >= 1 else "")
        ax.set_ylabel(f"Rank among {result.n_scenarios:,} scenarios")
    ax.set_xlabel("Noisy mean loss, biased upward" if tail_caveat(result) else "Estimated loss")
    _mark_risk(result, ax)


def _mark_risk(result: Shortfall, ax: Axes) -> None:
    level = percent(result.level)
    label = f"{level} value at risk {figure(result.value_at_risk, 4)}"
    ax.axvline(result.value_at_risk, color=GREY, linestyle="--", linewidth=1.2, label=label)
    drawing.mark_estimate(ax, result, f"{level} shortfall")
    drawing.amounts(ax.xaxis)
    drawing.legend(ax)


def _surface(result: Shortfall, surface: Floats, design: Floats, ax: Axes) -> None:
    surface = surface[np.argsort(surface[:, -1])]  # the worst are drawn last, on top
    x, losses = surface[:, :-1], surface[:, -1]
    ranked = _by_influence(x, losses)
    across, *up = sorted(ranked[:2])
    names = [drawing.shortened(name, 32) for name in scenario_names(result)]
    if up:
        dots = ax.scatter(
            x[:, across], x[:, up[0]], 9, losses, cmap=_LOSS_COLORS, linewidths=0, rasterized=True
        )
        scale = ax.figure.colorbar(dots, ax=ax, label="Fitted loss", aspect=30, pad=0.02)
        drawing.amounts(scale.ax.yaxis)
        places = design[:, up[0]]
        ax.plot(design[:, across], places, "+", color="black", ms=4, mew=0.7, label="design point")
        ax.set_ylabel(names[up[0]], **drawing.as_typed(names[up[0]]))
    else:
        order = np.argsort(x[:, across])
        ax.plot(x[order, across], losses[order], color=BLUE, label="fitted loss")
        ax.margins(y=0.12)
        rug = np.full(len(design), 0.03)
        along = ax.get_xaxis_transform()
        ax.plot(design[:, across], rug, "|", color="black", transform=along, label="design point")
        ax.axhline(result.value_at_risk, color=GREY, linestyle="--", label="value at risk")
        ax.set_ylabel("Loss")
    label = names[across] + f" (2 main inputs of {len(ranked)})" * (len(ranked) > 2)
    ax.set_xlabel(label, **drawing.as_typed(label))
    drawing.amounts(ax.xaxis)
    drawing.amounts(ax.yaxis)
    drawing.legend(ax)


def _by_influence(x: Floats, losses: Floats) -> list[int]:
    """The columns that vary, led by the one whose cubic explains most of the loss, and the one
    that explains most of what is left. So a copy of the first is not the second."""

    def residual(column: int, target: Floats) -> Floats:
        scaled = (x[:, column] - x[:, column].mean()) / x[:, column].std()
        basis = np.vander(scaled, 4)
        return np.asarray(target - basis @ np.linalg.lstsq(basis, target)[0])

    columns: list[int] = np.flatnonzero(np.ptp(x, axis=0)).tolist()
    if len(columns) <= 2:
        return columns or [0]
    first = min(columns, key=lambda column: float(residual(column, losses).var()))
    columns.remove(first)
    left = residual(first, losses)
    return [first, *sorted(columns, key=lambda column: float(residual(column, left).var()))]
