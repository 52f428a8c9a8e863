"""What every procedure returns."""

import dataclasses
import html
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpurisk.text import figure, percent, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Stage = Mapping[str, Any]


class Summary(ABC):
    """Shows itself as text in a terminal and as a table in a notebook; also as plots and a page."""

    def plot(self, kind: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw on the Matplotlib axes `ax`, or on a new pyplot figure, and give the axes.

        Parameters
        ----------
        kind
            By default, the first of these that the result has.

            - Expected shortfall: "losses", "tail", "contributions", "surface", "survivors".
            - Coherent risk: "worst", "survivors".
            - Breach probability: "dates".
            - Prices: "values".
            - Metamodels: "validation", "predictions".
            - Whatever was simulated: "budget".

        Examples
        --------
        >>> import gpurisk as gr
        >>> from matplotlib.figure import Figure
        >>> losses = gr.Problem(lambda x, z: -x[..., 0] + z[..., 0], range(100), inner_dim=1)
        >>> result = gr.expected_shortfall(losses, level=0.9, budget=1e5, seed=1)
        >>> result.plot("budget", ax=Figure().subplots()).get_xlabel()
        'Payoffs'
        """
        from gpurisk.report.plots import plot

        return plot(self, kind, ax)

    def tables(self) -> "dict[str, DataFrame]":
        """The figures as DataFrames by name, beginning with "summary", which is one row.

        Examples
        --------
        >>> import gpurisk as gr
        >>> losses = gr.Problem(lambda x, z: -x[..., 0] + 0 * z[..., 0], range(5), inner_dim=1)
        >>> gr.expected_shortfall(losses, level=0.6, seed=1).tables()["tail"].index.tolist()
        [4, 3]
        """
        from gpurisk.report.tables import tables

        return tables(self)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the figures, their error, plots, tables and warnings.

        It has no script and needs no other file, so it can be sent on as it is.
        """
        from gpurisk.report import write_report

        write_report(self, path)

    @abstractmethod
    def _rows(self) -> list[tuple[str, str]]: ...

    def __repr__(self) -> str:
        rows = [(printable(name), text) for name, text in self._rows()]
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {printable(text)}" for name, text in rows)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'
        safe = ([html.escape(printable(text)) for text in row] for row in self._rows())
        rows = (
            f"<tr>{cell.format('th', name)}{cell.format('td', text)}</tr>" for name, text in safe
        )
        # The classes keep notebooks from typesetting text between dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Summary):
    """An estimate, its error, and how it was obtained. Risk figures are losses.

    Attributes
    ----------
    estimate, standard_error
        The standard error is None where the method cannot estimate one.
    interval, confidence
        ``(low, high)`` and its level, or None where the method has no valid interval.
    error_covers
        In words, which sources of error the standard error and the interval allow for.
    payoffs_used, budget
        Payoff replications simulated, pilots included, and the ceiling on them.
    seed
        Repeats the run, together with `budget`.
    warnings
        Doubts about this result.
    notes
        For a book: its horizon and scenarios, and the prices and dates that were used.
    kernel
        "compiled", or why a function ran as array code, which is slower, with its line.
    history
        One mapping for each stage of the method.
    """

    estimate: float
    interval: tuple[float, float] | None
    confidence: float | None
    standard_error: float | None
    error_covers: str
    payoffs_used: int
    budget: int
    seconds: float
    method: str
    backend: str
    seed: int
    warnings: tuple[str, ...]
    history: tuple[Stage, ...]
    notes: tuple[str, ...] = ()
    kernel: str = "compiled"

    def to_dict(self) -> dict[str, Any]:
        """Every field, as values that JSON can hold."""
        names = (field.name for field in dataclasses.fields(self))
        return {name: plain(getattr(self, name)) for name in names if not name.startswith("_")}

    def _headline(self) -> str:
        return "estimate"

    def _details(self) -> list[tuple[str, str]]:
        return []

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(self._headline(), figure(self.estimate))]
        if self.interval is not None and self.confidence is not None:
            low, high = map(figure, self.interval)
            rows.append((f"{percent(self.confidence)} interval", f"{low} to {high}"))
        if self.standard_error is not None:
            rows.append(("standard error", figure(self.standard_error, 3)))
        return [
            *rows,
            ("error covers", self.error_covers),
            *self._details(),
            ("method", self.method),
            ("payoffs", f"{self.payoffs_used:,} in {self.seconds:.2f} s on {self.backend}"),
            *[("kernel", self.kernel)] * (self.kernel != "compiled"),
            ("seed", str(self.seed)),
            *(("note", note) for note in self.notes),
            *(("warning", warning) for warning in self.warnings),
        ]


def plain(value: Any) -> Any:
    """Lists, dicts and Python scalars. JSON has no infinity or NaN, so those become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
