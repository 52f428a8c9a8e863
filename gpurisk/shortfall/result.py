"""The results of `expected_shortfall` and `value_at_risk`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpurisk.result import Result
from gpurisk.text import figure, percent

_CONTRIBUTIONS_SHOWN = 5


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ShortfallResult(Result):
    """Expected shortfall as `estimate`, with the fields of `Result` and these.

    Attributes
    ----------
    value_at_risk, value_at_risk_interval
        The loss at the tail's edge: of k equally likely scenarios, the ceil(k (1 - level))-th
        worst. Only "auto" gives it an interval.
    tail_indices, tail_scenarios, tail_losses, tail_weights
        For each tail scenario, worst first: its place among the `n_scenarios`, its row, its
        estimated loss, and its weight in the estimate. Of a large tail of weighted scenarios, they
        are a weighted sample.
    tail_labels, scenario_columns
        The tail's dates or row names where the scenarios have them, and the columns' names.
    contributions, contribution_errors
        For a book, each position's mean loss over the tail, by id, and its standard error. The
        losses sum to `estimate`.
    choices
        What a method that adapts chose, and why.
    """

    level: float
    value_at_risk: float
    value_at_risk_interval: tuple[float, float] | None = None
    n_scenarios: int
    choices: tuple[str, ...]
    contributions: dict[str, float] | None
    contribution_errors: dict[str, float] | None = None
    scenario_columns: tuple[str, ...]
    tail_indices: NDArray[np.int64]
    tail_labels: tuple[str, ...] | None
    tail_scenarios: NDArray[np.float64]
    tail_losses: NDArray[np.float64]
    tail_weights: NDArray[np.float64]
    # For plots: equally likely losses in order, if the method has any fit to show.
    _losses: NDArray[np.float64] | None = None
    _design_points: NDArray[np.float64] | None = None
    # Where a surface was fitted: some scenarios, each followed by its fitted loss.
    _surface: NDArray[np.float64] | None = None

    def _headline(self) -> str:
        return f"{percent(self.level)} expected shortfall"

    def _details(self) -> list[tuple[str, str]]:
        limits = self.value_at_risk_interval
        within = f" ({figure(limits[0])} to {figure(limits[1])})" if limits else ""
        rows = [
            (f"{percent(self.level)} value at risk", figure(self.value_at_risk) + within),
            ("scenarios", f"{self.n_scenarios:,}, of which {len(self.tail_weights):,} in the tail"),
        ]
        if len(shares := self.contributions or {}) > 1:
            largest = sorted(shares, key=lambda name: -abs(shares[name]))[:_CONTRIBUTIONS_SHOWN]
            listed = ", ".join(f"{name} {figure(shares[name], 4)}" for name in largest)
            rows.append(("largest contributions", listed))
        return rows + [("choice", choice) for choice in self.choices]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ValueAtRiskResult(Result):
    """Value at risk as `estimate`, with the fields of `Result` and these.

    Attributes
    ----------
    level, n_scenarios
        The quantile's level, and the scenarios that it was taken from.
    choices
        What the method chose, and why.
    """

    level: float
    n_scenarios: int
    choices: tuple[str, ...]

    def _headline(self) -> str:
        return f"{percent(self.level)} value at risk"

    def _details(self) -> list[tuple[str, str]]:
        return [("scenarios", f"{self.n_scenarios:,}"), *(("choice", c) for c in self.choices)]
