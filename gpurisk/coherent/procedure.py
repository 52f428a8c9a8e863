"""`coherent_risk`: checks the request, runs a method and reports."""

from typing import Any

import numpy as np

from gpurisk import checks
from gpurisk.coherent import estimation, pilot
from gpurisk.coherent.adaptive import Adaptive
from gpurisk.coherent.chen_dudewicz import ChenDudewicz
from gpurisk.coherent.method import CoherentMethod, Plan
from gpurisk.coherent.multistage import Multistage
from gpurisk.coherent.precision import Request
from gpurisk.coherent.result import CoherentResult
from gpurisk.coherent.two_stage import TwoStage
from gpurisk.errors import FieldError, InputError
from gpurisk.problem import Problem, fixed_size
from gpurisk.simulation import Simulator, simulating
from gpurisk.simulation.run import checked_problem

METHODS = {kind.name: kind for kind in (Adaptive, Multistage, TwoStage, ChenDudewicz)}
_DEFAULT_RTOL = 0.01
# The default budget is this many normal draws: a few minutes on a CPU.
_GENEROUS_DRAWS, _SMALLEST_DEFAULT_BUDGET = 10**10, 10**7


def coherent_risk(
    problem: Problem,
    *,
    width: float | None = None,
    rtol: float | None = None,
    confidence: float = 0.95,
    budget: float | None = None,
    method: str | CoherentMethod = "adaptive",
    seed: int | None = None,
    backend: str = "auto",
    memory_limit: int | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> CoherentResult:
    """The largest expected loss over a table of generalised scenarios, to a set precision.

    Each row of the problem's table stands for one probability measure, under which the expected
    loss is ``-E[payoff]``. The largest of these is a coherent measure of risk.

    Parameters
    ----------
    problem
        With a fixed (k, d) table of scenarios, such as `stress_problem` makes. Its `controls`
        are used if it has any.
    width
        Of the whole interval, in money.
    rtol
        Half the width, relative to the estimate; a pilot turns it into a width. Give this or
        `width`. With neither it is 0.01.
    confidence
        A fifth of ``1 - confidence`` goes to the upper limit, unless the method's `upper_share`
        says otherwise.
    budget
        A cap on payoffs, pilot included. By default 10^10 / `inner_dim`, and at least 10^7.
    method
        "adaptive", "multistage", "two-stage" or "chen-dudewicz"; or, to change its settings, an
        `Adaptive`, `Multistage`, `TwoStage` or `ChenDudewicz`.
    seed, backend, memory_limit, progress, client
        As for `expected_shortfall`.

    Raises
    ------
    InputError
        As soon as the budget is seen to fall short, with the payoffs that would be needed.

    References
    ----------
    Chen and Dudewicz (1976); Lesnevski, Nelson and Staum (2004, 2006).

    Examples
    --------
    Gains with three means and standard deviations, of which the second loses most:

    >>> table = [[0.0, 1.0], [-2.0, 3.0], [-1.0, 2.0]]
    >>> problem = Problem(lambda x, z: x[..., 0] + x[..., 1] * z[..., 0], table, inner_dim=1)
    >>> result = coherent_risk(problem, width=0.05, seed=1)
    >>> round(result.estimate, 1), result.survivors.tolist()
    (2.0, [1])
    """
    problem = checked_problem(problem)
    if fixed_size(problem) is None:
        raise InputError(
            "coherent_risk needs a fixed table with one generalised scenario in each row, but this "
            "problem samples its scenarios; give Problem a table, or use stress_problem for a book"
        )
    if not isinstance(method, CoherentMethod):
        method = METHODS[checks.one_of("method", method, METHODS)]()
    confidence = checks.probability_level("confidence", confidence)
    errors = (1 - confidence) * (1 - method.upper_share), (1 - confidence) * method.upper_share
    if width is None:
        rtol = _checked_rtol(_DEFAULT_RTOL if rtol is None else rtol)
    elif rtol is None:
        width = checks.positive("width", width)
    else:
        raise InputError("give width (in money) or rtol (relative to the estimate), not both")
    if budget is None:
        budget = max(_SMALLEST_DEFAULT_BUDGET, _GENEROUS_DRAWS // problem.inner_dim)
    with simulating(
        problem,
        budget=budget,
        seed=seed,
        backend=backend,
        memory_limit=memory_limit,
        progress=progress,
        client=client,
        budget_is_cap=True,
    ) as simulator:
        x = simulator.scenarios()
        if width is None:
            assert rtol is not None
            width = pilot.width_for(simulator, x, rtol, errors)
        request = Request(width, *errors, rtol)
        plan = method._plan(simulator, x, request)
        return simulator.vouched(_report(simulator, request, plan, method.name, confidence, len(x)))


def _checked_rtol(rtol: float) -> float:
    if checks.positive("rtol", rtol) >= 1:
        raise FieldError("rtol", f"must be below 1, not {rtol:g}; write 0.01 for 1%")
    return float(rtol)


def _report(
    simulator: Simulator, request: Request, plan: Plan, method: str, confidence: float, k: int
) -> CoherentResult:
    fit = estimation.estimate(plan, request)
    order = np.argsort(fit.mean, kind="stable")
    losses = 0.0 - fit.mean[order]
    estimate = float(losses[0])
    # Whenever the limits hold by the papers' argument, the worst scenario is within one width.
    close = losses >= estimate - request.width
    survivors = plan.scenarios[order[close]]
    names = simulator.problem.details.rows
    simulator.check_price_gap(estimate)
    if request.rtol and request.width > 2 * request.rtol * abs(estimate):
        simulator.warn(
            f"the pilot overstated the risk, so the interval is wider than an rtol of "
            f"{request.rtol:g}; run again with width={2 * request.rtol * abs(estimate):.3g}"
        )
    return CoherentResult(
        estimate=estimate,
        interval=(estimate - plan.precision.below, estimate + plan.precision.above),
        confidence=confidence,
        standard_error=float(fit.standard_error[order[0]]),
        error_covers="simulation within the given scenarios, which are fixed",
        method=method,
        width=request.width,
        lower_error=request.lower_error,
        upper_error=request.upper_error,
        n_scenarios=k,
        survivors=survivors,
        survivor_names=tuple(names[row] if names else str(row) for row in survivors),
        survivor_losses=losses[close],
        **simulator.result_fields(),
    )
