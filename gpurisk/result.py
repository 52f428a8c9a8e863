"""What every procedure returns."""

import dataclasses
import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpurisk.text import figure as figure
from gpurisk.text import percent as percent
from gpurisk.text import printable as printable

Stage = Mapping[str, Any]


class Summary(ABC):
    """Shows its rows as text in a terminal, and as a table in a notebook."""

    @abstractmethod
    def _rows(self) -> list[tuple[str, str]]: ...

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {printable(text)}" for name, text in rows)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'
        rows = (
            f"<tr>{cell.format('th', html.escape(name))}{cell.format('td', html.escape(text))}</tr>"
            for name, text in self._rows()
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
        For a book on a price history: which columns and dates were used.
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
