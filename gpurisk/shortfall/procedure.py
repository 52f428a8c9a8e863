"""`expected_shortfall`: checks the request, runs a method and reports."""

from importlib import import_module

from gpurisk import checks
from gpurisk.errors import InputError
from gpurisk.problem import Problem, fixed_size
from gpurisk.shortfall.method import Findings, Request, ShortfallMethod
from gpurisk.shortfall.result import ShortfallResult
from gpurisk.simulation import Simulator, simulating
from gpurisk.simulation.run import checked_problem

# Each is the class of that name in the module of that name, loaded on first use.
METHODS = ("auto", "standard", "screening", "interval", "kriging", "regression", "jackknife")
_DEFAULT_RTOL = 0.01
_GENEROUS_CAP = 50


def expected_shortfall(
    problem: Problem,
    *,
    level: float = 0.99,
    budget: float | None = None,
    n_scenarios: int | None = None,
    confidence: float = 0.95,
    rtol: float | None = None,
    method: str | ShortfallMethod = "auto",
    seed: int | None = None,
    backend: str = "auto",
    memory_limit: int | None = None,
    progress: bool | None = None,
) -> ShortfallResult:
    """The mean loss in the worst ``1 - level`` of scenarios, and the value at risk."""
    problem = checked_problem(problem)
    if not isinstance(method, ShortfallMethod):
        name = checks.one_of("method", method, METHODS)
        method = getattr(import_module(f"gpurisk.shortfall.{name}"), name.title())()
    if rtol is None and budget is None and method._meets_rtol:
        rtol = _DEFAULT_RTOL
    request = Request(
        rtol=rtol,
        level=checks.probability_level("level", level),
        confidence=checks.probability_level("confidence", confidence),
        n_scenarios=_scenario_count(problem, n_scenarios),
    )
    with simulating(
        problem,
        budget=_default_budget(problem, request) if budget is None else budget,
        seed=seed,
        backend=backend,
        memory_limit=memory_limit,
        progress=progress,
    ) as simulator:
        return _report(simulator, request, method, method._run(simulator, request))


def _scenario_count(problem: Problem, asked: int | None) -> int | None:
    size = fixed_size(problem)
    count = size if asked is None else checks.whole("n_scenarios", asked)
    if size is not None and count != size:
        raise InputError(
            f"n_scenarios is {count:,}, but the scenarios are a fixed table of {size:,}; "
            "leave n_scenarios out"
        )
    return count


def _default_budget(problem: Problem, request: Request) -> int:
    """About a few seconds' work on a CPU."""
    by_cost = min(20_000_000, max(100_000, 2**28 // problem.inner_dim))
    return max(by_cost, 200 * (request.n_scenarios or 0)) * (_GENEROUS_CAP if request.rtol else 1)


def _report(
    simulator: Simulator, request: Request, method: ShortfallMethod, found: Findings
) -> ShortfallResult:
    fixed = fixed_size(simulator.problem) is not None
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
        n_scenarios=len(found.scenarios),
        tail_indices=found.tail,
        tail_scenarios=simulator.backend.to_host(simulator.take(found.scenarios, found.tail)),
        tail_losses=found.tail_losses,
        tail_weights=found.weights,
        choices=found.choices,
        **simulator.result_fields(),
    )
