"""`expected_shortfall`: checks the request, runs a method and reports."""

import dataclasses
import time
from importlib import import_module
from typing import Any

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats
from gpurisk.errors import InputError
from gpurisk.problem import Details, Problem, fixed_size
from gpurisk.shortfall.contributions import Contributions
from gpurisk.shortfall.findings import QUANTILES_KEPT, Findings
from gpurisk.shortfall.method import Request, ShortfallMethod
from gpurisk.shortfall.result import ShortfallResult
from gpurisk.shortfall.timing import within_time
from gpurisk.simulation import Simulator, simulating
from gpurisk.simulation.run import (
    checked_budget,
    checked_problem,
    chosen_seed,
    issue,
    scenario_count,
)
from gpurisk_backends.kernels.draws import MAX_REPLICATIONS

# Each is the class of that name in the module of that name, loaded on first use.
METHODS = ("auto", "standard", "screening", "interval", "kriging", "regression", "jackknife")
_DEFAULT_RTOL = 0.01
# Where precision is the target, the cap is this many default budgets.
_GENEROUS_CAP = 50
_SURFACE_POINTS = 4_000


def expected_shortfall(
    problem: Problem,
    *,
    level: float = 0.99,
    budget: float | None = None,
    n_scenarios: int | None = None,
    confidence: float = 0.95,
    rtol: float | None = None,
    time_limit: float | None = None,
    method: str | ShortfallMethod = "auto",
    seed: int | None = None,
    backend: str = "auto",
    memory_limit: int | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> ShortfallResult:
    """The mean loss in the worst ``1 - level`` of scenarios, and the value at risk.

    Parameters
    ----------
    budget
        Payoff replications, pilots included; never exceeded. With `rtol` or `time_limit` it is
        only a cap. A method other than "auto" that is given none chooses one and reports it.
    n_scenarios
        How many scenarios to sample. By default the method chooses.
    confidence
        The level of the interval, and of `rtol`.
    rtol
        For "auto": the interval's half-width, relative to the estimate. It is 0.01 when there is
        no budget and no time limit.
    time_limit
        Seconds, apart from compiling on the first run. The result's `budget` and `seed` repeat it.
    method
        "auto", "standard", "screening", "interval", "kriging", "regression" or "jackknife"; or
        the class of that name with its settings, such as ``Screening(first_stage_size=300)``.
    seed
        Fixes the result, for any thread count and memory cap. By default one is drawn.
    backend
        "numpy", "cupy", "cupy:1" for a device, or "auto" for a GPU where one works.
    memory_limit
        Bytes for working arrays. By default 1 GB on a CPU, and a share of what a GPU has free.
    progress
        Whether to show a bar. By default only terminals and notebooks get one.
    client
        A ``dask.distributed.Client``, whose workers then do the simulating.

    Examples
    --------
    >>> import gpurisk as gr
    >>> losses = gr.Problem(lambda x, z: -x[..., 0] + 0 * z[..., 0], range(5), inner_dim=1)
    >>> round(expected_shortfall(losses, level=0.75, budget=1000).estimate, 9)
    3.8
    """
    began, problem, seed = time.perf_counter(), checked_problem(problem), chosen_seed(seed)
    chosen = _method(method)
    if rtol is None and budget is None and time_limit is None and chosen._meets_rtol:
        rtol = _DEFAULT_RTOL
    request = Request(
        level=checks.probability_level("level", level),
        confidence=checks.probability_level("confidence", confidence),
        n_scenarios=scenario_count(problem, n_scenarios),
        rtol=None if rtol is None else _tolerance(rtol, chosen),
    )

    def run(payoffs: int) -> ShortfallResult:
        with simulating(
            problem,
            budget=payoffs,
            seed=seed,
            backend=backend,
            memory_limit=memory_limit,
            progress=progress,
            client=client,
            budget_is_cap=rtol is not None,
            quiet=True,
        ) as simulator:
            return simulator.vouched(_run(simulator, request, chosen))

    if time_limit is None:
        result = run(
            _default_budget(problem, request) if budget is None else checked_budget(budget)
        )
    else:
        result = within_time(
            run,
            checks.positive("time_limit", time_limit),
            first=max(1000, min(5000, 2**22 // problem.inner_dim)),
            cap=MAX_REPLICATIONS if budget is None else checked_budget(budget),
            good_enough=lambda trial: _precise(trial, request.rtol or 0.0),
        )
    issue(result.warnings)
    return dataclasses.replace(result, seconds=time.perf_counter() - began)


def _method(method: str | ShortfallMethod) -> ShortfallMethod:
    if isinstance(method, ShortfallMethod):
        return method
    name = checks.one_of("method", method, METHODS)
    made: ShortfallMethod = getattr(import_module(f"gpurisk.shortfall.{name}"), name.title())()
    return made


def _tolerance(rtol: float, method: ShortfallMethod) -> float:
    if not method._meets_rtol:
        raise InputError(
            f"the {method.name} method spends a fixed budget and cannot work to rtol; "
            "give budget or time_limit, or use the auto method"
        )
    return checks.relative_tolerance("rtol", rtol)


def _precise(result: ShortfallResult, rtol: float) -> bool:
    low, high = result.interval or (-np.inf, np.inf)
    return high - low <= 2 * rtol * abs(result.estimate)


def _default_budget(problem: Problem, request: Request) -> int:
    """About a few seconds' work on a CPU."""
    by_cost = min(20_000_000, max(100_000, 2**28 // problem.inner_dim))
    return max(by_cost, 200 * (request.n_scenarios or 0)) * (_GENEROUS_CAP if request.rtol else 1)


def _run(simulator: Simulator, request: Request, method: ShortfallMethod) -> ShortfallResult:
    book, fixed = simulator.problem.details, fixed_size(simulator.problem) is not None
    shares = Contributions(simulator.problem, simulator.budget)
    with simulator.holding_back(shares.reserve):
        found = method._run(simulator, request)
    simulator.check_price_gap(found.estimate)
    contributions = shares.of(simulator, found)
    covers = "the inner level only, as the scenarios are fixed" if fixed else "both levels"
    return ShortfallResult(
        estimate=found.estimate,
        interval=found.interval,
        confidence=None if found.interval is None else request.confidence,
        standard_error=found.standard_error,
        error_covers="; ".join(filter(None, [covers, found.caveat])),
        method=method.name,
        level=request.level,
        value_at_risk=found.value_at_risk,
        value_at_risk_interval=found.value_at_risk_interval,
        n_scenarios=len(found.scenarios),
        choices=found.choices,
        contributions=contributions,
        **_tail(simulator, found, book),
        _losses=None if found.losses is None else _quantiles(found.losses),
        _design_points=found.design_points,
        _surface=_surface(simulator, found),
        **simulator.result_fields(),
    )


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
