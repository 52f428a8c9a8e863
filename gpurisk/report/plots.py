"""Which plots a result has, and drawing one."""

from matplotlib.axes import Axes

from gpurisk.errors import InputError
from gpurisk.report import metamodel_plots, risk_plots, shortfall_plots, stage_plots
from gpurisk.report.drawing import Plot
from gpurisk.report.outcomes import Breach, Prices, Shortfall, Validation, WorstLoss, outcome


def plots(result: object) -> dict[str, Plot]:
    """By kind, the most useful first."""
    result, own = outcome(result), {}
    match result:
        case Shortfall():
            own = shortfall_plots.plots(result)
        case WorstLoss():
            own = {"worst": risk_plots.worst(result)}
        case Breach():
            own = {"dates": risk_plots.dates(result)}
        case Prices():
            own = {"values": risk_plots.values(result)}
        case Validation():
            own = metamodel_plots.plots(result)
    return own | stage_plots.plots(result)


def plot(result: object, kind: str | None, ax: Axes | None) -> Axes:
    available = plots(result)
    kind = next(iter(available), "") if kind is None else kind
    if not isinstance(kind, str) or kind not in available:
        why = ""
        if isinstance(result, Shortfall) and kind == "losses":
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
