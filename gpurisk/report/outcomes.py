"""What a report reads of each kind of result.

Results call on this package to show themselves, so it knows them by these fields alone. Their own
classes say what the fields mean.
"""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

from gpurisk.arrays import Flags, Floats, Integers

Stage = Mapping[str, Any]


@runtime_checkable
class Outcome(Protocol):
    payoffs_used: int
    budget: int
    backend: str
    seed: int
    history: tuple[Stage, ...]


@runtime_checkable
class Estimate(Outcome, Protocol):
    estimate: float
    interval: tuple[float, float] | None
    confidence: float | None
    standard_error: float | None
    error_covers: str
    method: str


@runtime_checkable
class TailRisk(Estimate, Protocol):
    """A value at risk, unless it is a `Shortfall` too."""

    level: float
    n_scenarios: int


@runtime_checkable
class Shortfall(TailRisk, Protocol):
    value_at_risk: float
    value_at_risk_interval: tuple[float, float] | None
    contributions: dict[str, float] | None
    contribution_errors: dict[str, float] | None
    scenario_columns: tuple[str, ...]
    tail_indices: Integers
    tail_labels: tuple[str, ...] | None
    tail_scenarios: Floats
    tail_losses: Floats
    tail_weights: Floats
    _losses: Floats | None
    _design_points: Floats | None
    _surface: Floats | None


@runtime_checkable
class WorstLoss(Estimate, Protocol):
    lower_error: float
    upper_error: float
    n_scenarios: int
    survivors: Integers
    survivor_names: tuple[str, ...]
    survivor_losses: Floats


@runtime_checkable
class Breach(Estimate, Protocol):
    threshold: float
    first_breach: Floats
    dates: Floats | None
    n_scenarios: int
    n_open: int


@runtime_checkable
class Prices(Estimate, Protocol):
    positions: tuple[dict[str, Any], ...]


@runtime_checkable
class Validation(Outcome, Protocol):
    status: str
    rtol: float
    atol: float
    fitted_on: str
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    output_status: tuple[str, ...]
    design_points: Floats
    sample_sizes: Integers
    interior: Flags
    means: Floats
    standard_errors: Floats
    loo_predictions: Floats
    loo_standard_errors: Floats
    loo_errors: Floats

    @property
    def largest_error(self) -> float | None: ...


def outcome(result: object) -> Estimate | Validation:
    if not isinstance(result, Estimate | Validation):
        raise TypeError(f"{type(result).__name__} is not the result of a procedure")
    return result
