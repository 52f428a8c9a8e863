"""What the plots share: colours, number formats, and users' names as plain text."""

import functools
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from gpurisk.report.outcomes import Estimate
from gpurisk.text import figure, percent, printable

# They differ in lightness too, for print and for colour-blind readers.
BLUE, PALE, RED, GREY, FAINT = "#2f6690", "#a9c6de", "#b5382a", "#6b7280", "#e5e7eb"
MOST_BARS = 12
_LONGEST_NAME, _LEGEND_WIDTH = 22, 54
_UNITS = ((1e9, "bn"), (1e6, "M"), (1e3, "k"))


@dataclass(frozen=True)
class Plot:
    title: str
    # How to read it, for the report.
    caption: str
    draw: Callable[[Axes], None]


def shortened(name: str, most: int = _LONGEST_NAME) -> str:
    """Cut in the middle, because long names often differ only at the end."""
    name = printable(name)
    if any(unicodedata.east_asian_width(c) in "WF" for c in name):
        most = 2 * most // 3
    return name if len(name) <= most else f"{name[: most - most // 3 - 1]}…{name[-(most // 3) :]}"


def as_typed(text: str) -> dict[str, Any]:
    """Text properties with which neither mathtext nor TeX reads `text`, and a font has it."""
    families = [
        *rcParams["font.family"],
        *_fallbacks(frozenset(c for c in text if not c.isascii())),
    ]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label the rows 0, 1, ... from the top down."""
    labels = [shortened(name) for name in names]
    ax.set_yticks(range(len(labels)), labels, **as_typed("".join(labels)))
    ax.tick_params(axis="y", length=0)
    spare = max(0, 4 - len(labels)) / 2  # a lone bar would fill the plot
    ax.set_ylim(len(labels) - 0.4 + spare, -0.6 - spare)


def amounts(axis: Axis) -> None:
    """Few ticks, with thousands separated and no offset to overlook."""

    def tick(value: float, _: int) -> str:
        reach = np.abs(axis.get_view_interval()).max()
        size, unit = next((u for u in _UNITS if reach >= max(u[0], 1e5)), (1, ""))
        return f"{value / size:,.10g}{unit}" if abs(value) > 1e-12 * reach else "0"

    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(tick))


def logarithmic(axis: Axis, form: Callable[[float], str]) -> None:
    """Plain numbers on a log scale, at 1, 2 and 5 where it spans few decades."""
    low, high = sorted(np.log10(axis.get_view_interval()))
    powers = 10.0 ** np.arange(np.floor(low), np.ceil(high) + 1, max(1, (high - low) // 4))
    ticks = np.outer(powers, [1, 2, 5] if high - low < 2.2 else [1]).ravel()
    ticks = ticks[(ticks >= 10**low) & (ticks <= 10**high)]
    axis.set_ticks(ticks, [form(tick) for tick in ticks])
    axis.set_ticks([], minor=True)


def mark_estimate(ax: Axes, result: Estimate, name: str) -> None:
    """A line up the plot at the estimate, in a band for its interval if it has one."""
    low, high = result.interval or (0, 1)
    digits = next((n for n in range(4, 8) if figure(low, n) != figure(high, n)), 4)
    label = f"{name} {figure(result.estimate, digits)}"
    ax.axvline(result.estimate, color=RED, linewidth=1.2, label=label)
    if result.interval is not None and result.confidence is not None:
        ends = f"{figure(low, digits)} to {figure(high, digits)}"
        label = f"{percent(result.confidence)} interval {ends}"
        if np.isfinite(high - low):
            ax.axvspan(low, high, color=RED, alpha=0.16, linewidth=0, label=label)


def legend(ax: Axes) -> None:
    """Below the axis's label, where it cannot hide anything."""
    inches = 3 * float(ax.xaxis.label.get_fontsize()) / 72
    below = ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    lengths = sorted(map(len, ax.get_legend_handles_labels()[1]))
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        ncols=2 if sum(lengths[-2:]) <= _LEGEND_WIDTH else 1,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
        handlelength=1.6,
    )


def bars(
    ax: Axes, names: Sequence[str], values: ArrayLike, texts: Sequence[str], color: Any
) -> None:
    """Named bars, with their values in a column on the right."""
    ax.barh(range(len(names)), values, height=0.68, color=color)
    ax.axvline(0, color=GREY, linewidth=0.8)
    name_rows(ax, names)
    amounts(ax.xaxis)
    ax.spines["left"].set_visible(False)
    for row, text in enumerate(texts):
        place: dict[str, Any] = {
            "xycoords": ax.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        ax.annotate(text, (1, row), (4, 0), va="center", fontsize="small", usetex=False, **place)


def largest_bars(
    ax: Axes, amount_of: dict[str, float], label: str, colors: tuple[str, str]
) -> None:
    """The positions that are largest either way; `colors` are for above zero and below it."""
    by_size = sorted(amount_of, key=lambda name: -abs(amount_of[name]))
    shown = sorted(by_size[:MOST_BARS], key=lambda name: -amount_of[name])
    values = [amount_of[name] for name in shown]
    bars(ax, shown, values, [figure(v, 4) for v in values], [colors[v < 0] for v in values])
    # As one bar, the rest of a large book would dwarf the others.
    if rest := by_size[MOST_BARS:]:
        label += f"\nNot shown: {len(rest):,} more, netting to "
        label += figure(sum(amount_of[name] for name in rest), 4)
    ax.set_xlabel(label)


@functools.lru_cache(maxsize=64)
def _fallbacks(characters: frozenset[str]) -> tuple[str, ...]:
    """Installed fonts for the characters that the default one lacks, such as Chinese."""
    default = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    missing = {c for c in characters if not default.get_char_index(ord(c))}
    found = []
    for entry in font_manager.fontManager.ttflist:
        if not missing:
            break
        if entry.style != "normal" or entry.weight != 400 or "Last" in entry.name:
            continue
        try:
            font = font_manager.get_font(entry.fname)
        except (OSError, RuntimeError):  # removed since Matplotlib listed it, or not scalable
            continue
        if covered := {c for c in missing if font.get_char_index(ord(c))}:
            found.append(entry.name)
            missing -= covered
    return tuple(found)
