"""Which plots a result has, and drawing one."""

from matplotlib.axes import Axes

from gpurisk.book.pricing import PriceResult
from gpurisk.breach.result import BreachResult
from gpurisk.coherent.result import CoherentResult
from gpurisk.errors import InputError
from gpurisk.metamodel.model import Metamodel
from gpurisk.report import metamodel_plots, risk_plots, shortfall_plots, stage_plots
from gpurisk.report.drawing import Plot
from gpurisk.report.tables import outcome
from gpurisk.result import Summary
from gpurisk.shortfall.result import ShortfallResult


def plots(result: Summary) -> dict[str, Plot]:
    """By kind, the most useful first."""
    result, own = outcome(result), {}
    match result:
        case ShortfallResult():
            own = shortfall_plots.plots(result)
        case CoherentResult():
            own = {"worst": risk_plots.worst(result)}
        case BreachResult():
            own = {"dates": risk_plots.dates(result)}
        case PriceResult():
            own = {"values": risk_plots.values(result)}
        case Metamodel():
            own = metamodel_plots.plots(result)
    return own | stage_plots.plots(result)


def plot(result: Summary, kind: str | None, ax: Axes | None) -> Axes:
    available = plots(result)
    kind = next(iter(available), "") if kind is None else kind
    if not isinstance(kind, str) or kind not in available:
        why = ""
        if isinstance(result, ShortfallResult) and kind == "losses":
            why = ", as its method did not value every scenario precisely enough"
        raise InputError(
            f"this result has no {kind!r} plot{why}; choose from {', '.join(map(repr, available))}"
        )
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    draw(available[kind], ax)
    ax.set_title(available[kind].title, loc="left", usetex=False)
    return ax


def draw(chosen: Plot, ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    chosen.draw(ax)
