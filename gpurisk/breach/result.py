"""The result of `breach_probability`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpurisk.result import Result
from gpurisk.text import figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BreachResult(Result):
    """The probability of a breach as `estimate`, with the fields of `Result` and these.

    Attributes
    ----------
    threshold
        The loss that a breach exceeds.
    first_breach
        Shape (dates,): the probability that the first breach falls on each date. It sums to
        `estimate`, and its cumulative sums are the estimates for shorter horizons.
    dates
        Shape (dates,), in years, for a book. None for other problems, whose dates have no times.
    inner_bias
        The estimated amount by which inner noise has raised `estimate`. It is allowed for in
        the interval. None for a fixed table, where the interval counts the open paths instead.
    n_scenarios, n_open
        The number of paths, and of those that were too close to the threshold to settle.
    """

    threshold: float
    first_breach: NDArray[np.float64]
    dates: NDArray[np.float64] | None
    inner_bias: float | None
    n_scenarios: int
    n_open: int

    def _headline(self) -> str:
        return f"P(loss above {figure(self.threshold)})"

    def _details(self) -> list[tuple[str, str]]:
        dates = len(self.first_breach)
        rows = [] if self.inner_bias is None else [("inner bias", f"{self.inner_bias:+.2g}")]
        if dates > 1 and self.estimate > 0:
            median = int(np.searchsorted(np.cumsum(self.first_breach), self.estimate / 2 - 1e-12))
            when = "" if self.dates is None else f" ({figure(self.dates[median], 4)} years)"
            rows.append(("first breach", f"half of them by date {median + 1} of {dates}{when}"))
        return [*rows, ("paths", f"{self.n_scenarios:,}, of which {self.n_open:,} left open")]
