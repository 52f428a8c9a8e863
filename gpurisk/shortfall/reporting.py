"""A method's findings as a result."""

from typing import Any

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.problem import Details, fixed_size
from gpurisk.shortfall.contributions import Contributions
from gpurisk.shortfall.findings import QUANTILES_KEPT, Findings
from gpurisk.shortfall.method import Request, ShortfallMethod
from gpurisk.shortfall.result import ShortfallResult, ValueAtRiskResult
from gpurisk.simulation import Simulator

_SURFACE_POINTS = 4_000


def shortfall_result(
    simulator: Simulator, request: Request, method: ShortfallMethod
) -> ShortfallResult:
    book = simulator.problem.details
    contributions = Contributions(simulator.problem, simulator.budget)
    with simulator.holding_back(contributions.reserve):
        found = method._run(simulator, request)
    simulator.check_price_gap(found.estimate)
    shares = contributions.of(simulator, found)
    # Like the interval, these rest on the contract that a user's function may have broken.
    sound = not simulator.vetting.slips
    return ShortfallResult(
        estimate=found.estimate,
        value_at_risk=found.value_at_risk,
        value_at_risk_interval=found.value_at_risk_interval if sound else None,
        contributions=shares.losses,
        contribution_errors=shares.errors if sound else None,
        **_tail(simulator, found, book),
        _losses=None if found.losses is None else _quantiles(found.losses),
        _design_points=found.design_points,
        _surface=_surface(simulator, found),
        **_common(simulator, request, method, found, found.interval),
    )


def quantile_result(
    simulator: Simulator, request: Request, method: ShortfallMethod
) -> ValueAtRiskResult:
    found = method._run(simulator, request)
    simulator.check_price_gap(found.value_at_risk)
    common = _common(simulator, request, method, found, found.value_at_risk_interval)
    return ValueAtRiskResult(estimate=found.value_at_risk, **common)


def _common(
    simulator: Simulator,
    request: Request,
    method: ShortfallMethod,
    found: Findings,
    interval: tuple[float, float] | None,
) -> dict[str, Any]:
    fixed = fixed_size(simulator.problem) is not None
    covers = "the inner level only, as the scenarios are fixed" if fixed else "both levels"
    return {
        "interval": interval,
        "confidence": None if interval is None else request.confidence,
        "standard_error": found.standard_error,
        "error_covers": "; ".join(filter(None, [covers, found.caveat])),
        "method": method.name,
        "level": request.level,
        "n_scenarios": len(found.scenarios),
        "choices": found.choices,
        **simulator.result_fields(),
    }


def _tail(simulator: Simulator, found: Findings, book: Details) -> dict[str, Any]:
    scenarios = simulator.backend.to_host(simulator.take(found.scenarios, found.tail))
    return {
        "tail_indices": found.tail,
        "tail_labels": tuple(book.rows[row] for row in found.tail) if book.rows else None,
        "tail_scenarios": scenarios,
        "scenario_columns": book.columns or tuple(f"x{i}" for i in range(scenarios.shape[1])),
        "tail_losses": found.tail_losses,
        "tail_weights": found.weights,
    }


def _quantiles(losses: Floats) -> Floats:
    """Sorted and equally likely, but few enough to keep on a result."""
    count = min(len(losses), QUANTILES_KEPT)
    return np.sort(losses)[((np.arange(count) + 0.5) * (len(losses) / count)).astype(np.int64)]


def _surface(simulator: Simulator, found: Findings) -> Floats | None:
    if found.design_points is None or found.losses is None:
        return None
    rows = np.unique(np.linspace(0, len(found.losses) - 1, _SURFACE_POINTS).astype(np.int64))
    scenarios = simulator.backend.to_host(simulator.take(found.scenarios, rows))
    return np.column_stack([scenarios, found.losses[rows]])
