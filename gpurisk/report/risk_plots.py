"""Plots of coherent risk, breach probabilities and prices."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpurisk.report import drawing
from gpurisk.report.drawing import BLUE, MOST_BARS, PALE, RED, Plot
from gpurisk.report.outcomes import Breach, Prices, WorstLoss
from gpurisk.text import figure, percent


def worst(result: WorstLoss) -> Plot:
    def draw(ax: Axes) -> None:
        names, losses = result.survivor_names[:MOST_BARS], result.survivor_losses[:MOST_BARS]
        drawing.bars(ax, names, losses, [figure(loss, 4) for loss in losses], PALE)
        drawing.mark_estimate(ax, result, "worst")
        count = len(result.survivors)
        ax.set_xlabel(
            "Expected loss" + f" (the top {MOST_BARS} of {count:,})" * (count > MOST_BARS)
        )
        drawing.legend(ax)

    return Plot(
        "Scenarios that may be the worst",
        f"Of {result.n_scenarios:,} scenarios, {len(result.survivors):,} could not be ruled out. "
        "The others were dropped before their losses were known precisely.",
        draw,
    )


def dates(result: Breach) -> Plot:
    def draw(ax: Axes) -> None:
        first = result.first_breach
        when = np.arange(1.0, len(first) + 1) if result.dates is None else result.dates
        width = 0.7 * np.diff(when, prepend=0).min()
        ax.bar(when, first, width, color=PALE, label="first breach on the date")
        times, total = np.append(0, when), np.append(0, first.cumsum())
        ax.step(times, total, where="post", color=BLUE, label="breached by the date")
        ax.plot(when[-1], result.estimate, "o", color=RED, markersize=5, zorder=3)
        if result.interval is not None and result.confidence is not None:
            label = f"{percent(result.confidence)} interval"
            ax.plot(when[[-1, -1]], result.interval, "_-", color=RED, label=label)
        ax.set_xlabel("Monitoring date" if result.dates is None else "Years from today")
        ax.xaxis.set_major_locator(
            MaxNLocator(6, integer=result.dates is None, steps=[1, 2, 5, 10])
        )
        ax.set_ylabel("Probability")
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter(lambda chance, _: percent(chance))
        drawing.legend(ax)

    return Plot(
        "When the limit is first breached",
        f"The chance that the loss first passes {figure(result.threshold)} on each monitoring "
        "date, and by each. The interval is for the whole horizon alone.",
        draw,
    )


def values(result: Prices) -> Plot:
    value_of = {row["id"]: row["value"] for row in result.positions}
    return Plot(
        "Value by position",
        "Each holding at today's model price. A negative value is a liability.",
        lambda ax: drawing.largest_bars(ax, value_of, "Value today", (BLUE, RED)),
    )
