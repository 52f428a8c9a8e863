"""What an expected-shortfall method is given, and what it gives back."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from gpurisk.arrays import Floats
from gpurisk.errors import BudgetError
from gpurisk.problem import fixed_size
from gpurisk.shortfall.findings import Findings
from gpurisk.simulation import Simulator
from gpurisk.stats.tail import fewest_scenarios, outer_variance


@dataclass(frozen=True)
class Request:
    level: float
    confidence: float
    # The size of a fixed table, or the user's choice, or None for the method to choose.
    n_scenarios: int | None
    # A half-width relative to the estimate. If given, the budget is only a cap.
    rtol: float | None = None
    # Whether the figure wanted is the value at risk, and not the shortfall.
    quantile: bool = False


class ShortfallMethod(ABC):
    """A method's settings, as a frozen dataclass."""

    name: ClassVar[str]
    # Whether it can work to `Request.rtol`. The others spend a fixed budget.
    _meets_rtol: ClassVar[bool] = False

    @abstractmethod
    def _run(self, simulator: Simulator, request: Request) -> Findings: ...


def default_scenarios(budget: int, request: Request) -> int:
    """The count asked for; else 2 sqrt(budget), which is Liu's 4,000 at four million."""
    if request.n_scenarios is not None:
        return request.n_scenarios
    affordable = min(fewest_scenarios(request.level, 10), budget // 100)
    return max(round(2 * math.sqrt(budget)), affordable, fewest_scenarios(request.level))


def require_budget(simulator: Simulator, needed: int, n_scenarios: int) -> None:
    if simulator.remaining < needed:
        raise BudgetError(
            f"a budget of {simulator.ceiling:,} payoffs is too small for {n_scenarios:,} "
            f"scenarios; raise it to at least {simulator.budget_for(needed):,}, "
            "or use fewer scenarios"
        )


def standard_error(
    simulator: Simulator,
    level: float,
    k: int,
    inner_variance: float,
    losses: Floats,
    weights: Floats,
) -> float:
    """The inner level's error, and the outer level's too where the k scenarios were sampled."""
    sampled = fixed_size(simulator.problem) is None
    return math.sqrt(inner_variance + sampled * outer_variance(losses, weights, k, level))
