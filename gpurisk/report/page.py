"""The HTML report: one file, with no script, that asks for nothing else."""

import base64
import io
import threading
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import jinja2
from markupsafe import Markup
from matplotlib import style
from matplotlib.figure import Figure

from gpurisk.report import provenance, wording
from gpurisk.report.drawing import Plot
from gpurisk.report.listings import listings
from gpurisk.report.outcomes import Validation, outcome
from gpurisk.report.plots import draw, plots
from gpurisk.text import printable

# Inches. Small, so that the text is legible at a phone's width; wider screens get two abreast.
_SIZE = (4.8, 3.5)
_STYLE = {
    # Text stays text, so the reader's fonts supply scripts that this machine's may lack.
    "svg.fonttype": "none",
    "svg.hashsalt": "gpurisk",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.edgecolor": "#6b7280",
    "savefig.dpi": 200,
}
# The plot that stands beside a table.
_BESIDE = {
    "contributions": "contributions",
    "survivors": "worst",
    "first_breach": "dates",
    "position_values": "values",
}
_ABOUT_THE_RUN = ("surface", "survivors", "budget")
# Matplotlib's settings belong to the whole process.
_TURN = threading.Lock()


def page(result: object, command: Sequence[str] | None) -> str:
    result = outcome(result)
    backend = result.fitted_on if isinstance(result, Validation) else result.backend
    shown = plots(result)
    if len(result.history) < 2:
        shown.pop("budget", None)  # it would be a single bar
    pictures = {kind: (plot, _picture(plot)) for kind, plot in shown.items()}
    beside = {name: pictures.pop(kind) for name, kind in _BESIDE.items() if kind in pictures}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gpurisk.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        result=result,
        headline=wording.headline(result),
        coverage=wording.coverage(result),
        notes=getattr(result, "notes", ()),
        choices=getattr(result, "choices", ()),
        method=getattr(result, "method", "stochastic kriging"),
        backend=backend,
        risk_plots=[each for kind, each in pictures.items() if kind not in _ABOUT_THE_RUN],
        run_plots=[each for kind, each in pictures.items() if kind in _ABOUT_THE_RUN],
        listings=listings(result),
        beside=beside,
        command=command and provenance.repeating(command, result.seed, result.budget),
        digests=provenance.input_digests(command or ()),
        versions=provenance.versions(backend),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )


def _picture(plot: Plot) -> str:
    """SVG in base 64. As an image it is kept apart from the page, whatever its text says."""
    svg = io.BytesIO()
    with _TURN, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(_SIZE, layout="constrained")
        draw(plot, figure.add_subplot())
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return base64.b64encode(svg.getvalue()).decode()
