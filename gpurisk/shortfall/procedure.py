"""`expected_shortfall` and `value_at_risk`: they check the request, run a method and report."""

import dataclasses
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from gpurisk import checks
from gpurisk.errors import InputError
from gpurisk.problem import Problem
from gpurisk.result import Result
from gpurisk.shortfall.method import Request, ShortfallMethod
from gpurisk.shortfall.reporting import quantile_result, shortfall_result
from gpurisk.shortfall.result import ShortfallResult, ValueAtRiskResult
from gpurisk.shortfall.scaling import in_scale
from gpurisk.shortfall.timing import within_time
from gpurisk.simulation import Simulator, simulating
from gpurisk.simulation.run import (
    checked_budget,
    checked_problem,
    chosen_seed,
    issue,
    scenario_count,
)
from gpurisk.simulation.simulator import Finished
from gpurisk_backends.kernels.draws import MAX_REPLICATIONS

# Each is the class of that name in the module of that name, loaded on first use.
METHODS = ("auto", "standard", "screening", "interval", "kriging", "regression", "jackknife")
_DEFAULT_RTOL = 0.01
# Where precision is the target, the cap is this many default budgets.
_GENEROUS_CAP = 50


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
        For "auto": the interval's longer arm, relative to the estimate. It is 0.01 when there is
        no budget and no time limit.
    time_limit
        Seconds, apart from compiling on the first run. The result's `budget` and `seed` repeat it.
    method
        "auto", "standard", "screening", "interval", "kriging", "regression" or "jackknife"; or
        the class of that name with its settings, such as ``Screening(first_stage_size=300)``.
    seed
        Fixes the result, for any thread count. By default one is drawn.
    backend
        "numpy", "cupy", "cupy:1" for a device, or "auto" for a GPU where one works.
    memory_limit
        Bytes for working arrays, and for the scenarios that "auto" chooses to sample. By default
        1 GB on a CPU, and a share of what a GPU has free.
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
    chosen = _method(method)
    request = _request(problem, chosen, level, confidence, n_scenarios, rtol, budget, time_limit)
    where = {"backend": backend, "memory_limit": memory_limit, "progress": progress}
    return _measured(
        lambda simulator: shortfall_result(simulator, request, chosen),
        problem,
        request,
        budget,
        time_limit,
        seed,
        {**where, "client": client},
    )


def value_at_risk(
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
) -> ValueAtRiskResult:
    """The loss that is reached in the worst ``1 - level`` of scenarios, with an interval.

    The arguments are those of `expected_shortfall`, but scenarios and payoffs go to the edge of the
    tail and not to all of it, and `rtol` is for the value at risk. Of k fixed scenarios it is the
    ceil(k (1 - level))-th worst loss.

    Parameters
    ----------
    method
        "auto", or ``Auto(...)`` with its settings. The other methods are for shortfall.

    Examples
    --------
    >>> import gpurisk as gr
    >>> payoff = lambda x, z: x[..., 0] + z[..., 0]
    >>> normal = gr.Problem(payoff, lambda z: z, inner_dim=1, outer_dim=1)
    >>> round(value_at_risk(normal, level=0.995, seed=1).estimate, 2)
    2.58
    """
    if not (chosen := _method(method))._meets_rtol:
        raise InputError(
            f"the {chosen.name} method is for expected shortfall, whose result has a value_at_risk "
            "too; here, use the auto method"
        )
    request = _request(problem, chosen, level, confidence, n_scenarios, rtol, budget, time_limit)
    request = dataclasses.replace(request, quantile=True)
    where = {"backend": backend, "memory_limit": memory_limit, "progress": progress}
    return _measured(
        lambda simulator: quantile_result(simulator, request, chosen),
        problem,
        request,
        budget,
        time_limit,
        seed,
        {**where, "client": client},
    )


def _request(
    problem: Problem,
    method: ShortfallMethod,
    level: float,
    confidence: float,
    n_scenarios: int | None,
    rtol: float | None,
    budget: float | None,
    time_limit: float | None,
) -> Request:
    if rtol is None and budget is None and time_limit is None and method._meets_rtol:
        rtol = _DEFAULT_RTOL
    return Request(
        n_scenarios=scenario_count(checked_problem(problem), n_scenarios),
        level=checks.probability_level("level", level),
        confidence=checks.probability_level("confidence", confidence),
        rtol=None if rtol is None else _tolerance(rtol, method),
    )


def _measured(
    measure: Callable[[Simulator], Finished],
    problem: Problem,
    request: Request,
    budget: float | None,
    time_limit: float | None,
    seed: int | None,
    where: dict[str, Any],
) -> Finished:
    began, seed, is_cap = time.perf_counter(), chosen_seed(seed), request.rtol is not None

    def run(payoffs: int) -> Finished:
        def once(problem: Problem) -> Finished:
            with simulating(
                problem, budget=payoffs, seed=seed, budget_is_cap=is_cap, quiet=True, **where
            ) as simulator:
                # A book's amounts are bounded, and its payoff is not one function.
                simulator.watches_scale = problem.details.simulated is None
                return simulator.vouched(measure(simulator))

        return in_scale(once, problem)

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
    issue(result.warnings, depth=2)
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


def _precise(result: Result, rtol: float) -> bool:
    low, high = result.interval or (-np.inf, np.inf)
    return high - low <= 2 * rtol * abs(result.estimate)


def _default_budget(problem: Problem, request: Request) -> int:
    """About a few seconds' work on a CPU."""
    by_cost = min(20_000_000, max(100_000, 2**28 // problem.inner_dim))
    usual = max(by_cost, 200 * (request.n_scenarios or 0))
    return min(usual * (_GENEROUS_CAP if request.rtol else 1), MAX_REPLICATIONS)
