"""Plots of a run's history: the survivors of screening, and where the budget went."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpurisk.report import drawing
from gpurisk.report.drawing import BLUE, Plot
from gpurisk.report.outcomes import Outcome, Stage

_MOST_MARKERS = 40


def plots(result: Outcome) -> dict[str, Plot]:
    found = {}
    if len(counts := _survivor_counts(result.history)) > 1:
        found["survivors"] = Plot(
            "Survivors by stage",
            "Screening sets a scenario aside once its place is clear, which leaves the payoffs "
            "to those still in contention.",
            partial(_survivors, counts),
        )
    if spent := _spending(result):
        found["budget"] = Plot(
            "Where the budget went",
            f"{result.payoffs_used:,} payoffs were simulated, by stage of the method.",
            partial(_budget, spent),
        )
    return found


def _survivor_counts(history: Sequence[Stage]) -> list[int]:
    """The scenarios that entered each stage, in the attempt that gave the result."""
    ends = [at for at, stage in enumerate(history) if stage["stage"] == "attempt"]
    last = history[ends[-2] + 1 :] if len(ends) > 1 else history
    stages = [stage for stage in last if stage["stage"].endswith("screening")]
    if stages and "survivors" in stages[0]:
        return [stages[0]["scenarios"], *(stage["survivors"] for stage in stages)]
    return [stage["scenarios"] for stage in stages]


def _spending(result: Outcome) -> dict[str, int]:
    """Payoffs by stage, or by the parts that a stage lists as PART_payoffs."""
    spent, before = Counter[str](), 0
    for stage in result.history:
        parts = {
            key.removesuffix("_payoffs").replace("_", " "): count
            for key, count in stage.items()
            if key.endswith("_payoffs")
        }
        spent.update(parts)
        spent[stage["stage"]] += stage["payoffs_used"] - before - sum(parts.values())
        before = stage["payoffs_used"]
    spent["other"] += result.payoffs_used - before
    return dict(+spent)


def _survivors(counts: list[int], ax: Axes) -> None:
    stages, form = range(1, len(counts) + 1), "o-" if len(counts) <= _MOST_MARKERS else "-"
    ax.plot(stages, counts, form, color=BLUE, markersize=4)
    ax.set_yscale("log")
    ax.set_ylim(max(min(counts), 1) / 1.6, max(counts) * 1.6)
    drawing.logarithmic(ax.yaxis, lambda count: f"{count:,.0f}" if count >= 1 else "")
    for at in (0, -1):
        ax.annotate(f"{counts[at]:,}", (stages[at], counts[at]), (5, 4), textcoords="offset points")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlim(0.7, 1.08 * len(counts))
    ax.set_xlabel("Stage")
    ax.set_ylabel("Scenarios entering the stage")


def _budget(spent: dict[str, int], ax: Axes) -> None:
    shares = [count / sum(spent.values()) for count in spent.values()]
    texts = [f"{share:.0%}" if share >= 0.01 else "<1%" for share in shares]
    drawing.bars(ax, list(spent), list(spent.values()), texts, BLUE)
    ax.set_xlabel("Payoffs")
