"""`breach_probability`: checks the request, runs a method and reports."""

from typing import Any

from gpurisk import checks
from gpurisk.breach.batches import Batches
from gpurisk.breach.equal import Equal
from gpurisk.breach.large_deviations import LargeDeviations
from gpurisk.breach.method import BreachMethod
from gpurisk.breach.report import FEW_PATHS, report
from gpurisk.breach.result import BreachResult
from gpurisk.breach.sequential import Sequential
from gpurisk.breach.split import run_at_best_split, sampled_error_rate
from gpurisk.errors import BudgetError
from gpurisk.problem import Problem
from gpurisk.simulation import simulating
from gpurisk.simulation.run import checked_problem, scenario_count
from gpurisk_backends.kernels.draws import MAX_REPLICATIONS

METHODS: dict[str, type[BreachMethod]] = {
    method.name: method for method in (LargeDeviations, Sequential, Equal)
}


def breach_probability(
    problem: Problem,
    *,
    threshold: float,
    budget: float | None = None,
    n_scenarios: int | None = None,
    confidence: float = 0.95,
    method: str | LargeDeviations | Sequential | Equal = "large-deviations",
    seed: int | None = None,
    backend: str = "auto",
    memory_limit: int | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> BreachResult:
    """The probability that the loss, -E[payoff], exceeds `threshold` on at least one date.

    Parameters
    ----------
    problem
        Its scenarios are paths of shape (k, dates, d), sampled or a fixed table. `payoff` sees
        one date's state in each row, so a model that needs the time keeps it in a column.
    threshold
        The limit on the loss. Losses are positive, and one equal to the limit is no breach.
    budget
        The most payoffs to simulate, pilot included. By default, a few seconds' work.
    n_scenarios
        The number of paths to sample. By default a pilot chooses it.
    confidence
        The level of the interval. It covers both levels and the inner bias for sampled paths,
        and the inner level only for a fixed table.
    method
        How a path's payoffs are shared among its dates: ``"large-deviations"``, ``"sequential"``
        or ``"equal"``, or a `LargeDeviations`, `Sequential` or `Equal` with its settings.
    seed
        Repeats a run. By default one is drawn, and reported.
    backend
        ``"auto"``, ``"numpy"``, ``"cupy"`` or ``"cupy:N"``.
    memory_limit
        Bytes for the arrays of draws and payoffs. It does not change the result.
    progress
        Whether to show a progress bar. By default, in terminals and notebooks.
    client
        A ``dask.distributed.Client``, whose workers then do the simulating.

    Returns
    -------
    BreachResult
        The estimate, its interval and inner bias, and the distribution of the first breach date.

    References
    ----------
    Juneja and Ramprasath (2009), Nested simulation for estimating portfolio losses within a time
    horizon.

    Examples
    --------
    A loss that is a random walk passes zero within two steps with probability 5/8.

    >>> problem = Problem(
    ...     lambda x, z: z[..., 0] - x[..., 0],
    ...     lambda z: z.cumsum(axis=1)[..., None],
    ...     inner_dim=1,
    ...     outer_dim=2,
    ... )
    >>> result = breach_probability(problem, threshold=0, budget=1e6, seed=1)
    >>> result.interval[0] < 5 / 8 < result.interval[1]
    True
    >>> result.first_breach.round(1)
    array([0.5, 0.1])
    """
    problem = checked_problem(problem)
    threshold = checks.finite("threshold", threshold)
    confidence = checks.probability_level("confidence", confidence)
    scheme = (
        method
        if isinstance(method, BreachMethod)
        else METHODS[checks.one_of("method", method, METHODS)]()
    )
    count = scenario_count(problem, n_scenarios)
    with simulating(
        problem,
        budget=MAX_REPLICATIONS if budget is None else budget,
        seed=seed,
        backend=backend,
        memory_limit=memory_limit,
        progress=progress,
        client=client,
        budget_is_cap=budget is None,
    ) as simulator:
        batches = Batches(simulator, scheme, threshold)
        if budget is None:
            # The number of dates is known only once a path has been sampled.
            simulator.budget = _default_budget(batches, count)
        _require_budget(batches, count or 1)
        if count is None:
            tally = run_at_best_split(batches)
        else:
            # A fixed table's interval fails only if one of its paths settles wrongly.
            rate = sampled_error_rate(count) if batches.sampled else (1 - confidence) / count
            tally = batches.run(count, simulator.remaining, rate)
        stages = {f"{stage}_payoffs": payoffs for stage, payoffs in tally.payoffs.items()}
        simulator.record("paths", scenarios=tally.paths, error_rate=tally.error_rate, **stages)
        simulator.check_price_gap(threshold)
        return simulator.vouched(report(batches, tally, confidence))


def _default_budget(batches: Batches, count: int | None) -> int:
    """A few seconds' work on a CPU, or more if that is too little for the paths asked for."""
    cells = batches.dates * (count or FEW_PATHS)
    if batches.exact:
        return cells if count else max(4_000_000, cells)
    by_cost = min(50_000_000, max(100_000, 2**27 // batches.simulator.problem.inner_dim))
    wanted = max(by_cost, cells * max(100, 2 * batches.method._least_per_date))
    return min(wanted, MAX_REPLICATIONS)


def _require_budget(batches: Batches, count: int) -> None:
    each = 1 if batches.exact else batches.method._least_per_date
    needed = count * batches.dates * each
    if batches.simulator.budget < needed:
        raise BudgetError(
            f"a budget of {batches.simulator.budget:,} payoffs is too small for {each:,} on each "
            f"of {batches.dates:,} dates of {count:,} path{'s' * (count > 1)}; "
            f"raise it to at least {needed:,}"
        )
