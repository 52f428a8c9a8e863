"""`breach_probability`: checks the request, runs a method and reports."""

import math

import numpy as np

from gpurisk import checks
from gpurisk.breach.batches import SMALL_BUDGET, Batches
from gpurisk.breach.equal import Equal
from gpurisk.breach.large_deviations import LargeDeviations
from gpurisk.breach.method import BreachMethod
from gpurisk.breach.result import BreachResult
from gpurisk.breach.sequential import Sequential
from gpurisk.breach.split import run_at_best_split, sampled_error_rate
from gpurisk.breach.tally import Tally
from gpurisk.errors import InputError
from gpurisk.problem import Problem, book_details, fixed_size
from gpurisk.simulation import simulating
from gpurisk.simulation.run import checked_problem
from gpurisk_backends.base import MAX_REPLICATIONS

METHODS: dict[str, type[BreachMethod]] = {
    method.name: method for method in (LargeDeviations, Sequential, Equal)
}
_FEW_PATHS = 100
# Fewer payoffs than this may all be alike only because what differs is rare.
_PROOF_OF_NO_NOISE = 100_000
# An inner level that leaves more than this share of the estimate in doubt deserves a warning.
_TOLERABLE_DOUBT = 0.25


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
    count = _scenario_count(problem, n_scenarios)
    with simulating(
        problem,
        budget=MAX_REPLICATIONS if budget is None else budget,
        seed=seed,
        backend=backend,
        memory_limit=memory_limit,
        progress=progress,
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
        return _report(batches, tally, confidence)


def _scenario_count(problem: Problem, asked: int | None) -> int | None:
    size = fixed_size(problem)
    count = size if asked is None else checks.whole("n_scenarios", asked)
    if size is not None and count != size:
        raise InputError(
            f"n_scenarios is {count:,}, but the scenarios are a fixed table of {size:,}; "
            "leave n_scenarios out"
        )
    return count


def _default_budget(batches: Batches, count: int | None) -> int:
    """A few seconds' work on a CPU, or more if that is too little for the paths asked for."""
    cells = batches.dates * (count or _FEW_PATHS)
    if batches.exact:
        return cells if count else max(4_000_000, cells)
    by_cost = min(50_000_000, max(100_000, 2**28 // batches.simulator.problem.inner_dim))
    wanted = max(by_cost, cells * max(100, 2 * batches.method._least_per_date))
    return min(wanted, MAX_REPLICATIONS)


def _require_budget(batches: Batches, count: int) -> None:
    each = 1 if batches.exact else batches.method._least_per_date
    needed = count * batches.dates * each
    if batches.simulator.budget < needed:
        raise InputError(
            f"a budget of {batches.simulator.budget:,} payoffs is too small for {each:,} on each "
            f"of {batches.dates:,} dates of {count:,} path{'s' * (count > 1)}; "
            f"raise it to at least {needed:,}"
        )


def _report(batches: Batches, tally: Tally, confidence: float) -> BreachResult:
    simulator, estimate, count = batches.simulator, tally.estimate, tally.paths
    if not batches.jumps.any_noise:
        tally.error_rate = 0.0
    if batches.sampled:
        interval = tally.interval(confidence)
        # With every verdict alike, the binomial formula would claim that there is no error.
        error = math.sqrt(estimate * (1 - estimate) / count) or None
        covers = "both levels; the interval allows for the inner bias too"
    else:
        interval, error = tally.inner_interval(), math.sqrt(tally.inner_variance) / count
        covers = "the inner level only, as the scenarios are fixed"
    if not (batches.exact or batches.jumps.any_noise):
        covers += "; no payoff varied, so each is taken as exact"
    supported = _supports_interval(batches, tally)
    if supported:
        _warn_of_doubts(batches, tally, interval)
    dates = book_details(simulator.problem).dates
    return BreachResult(
        estimate=estimate,
        interval=interval if supported else None,
        confidence=confidence if supported else None,
        standard_error=error if supported else None,
        error_covers=covers if supported else "nothing",
        method=batches.method.name,
        threshold=batches.threshold,
        first_breach=tally.first_breaches / count,
        dates=np.array(dates, np.float64) if dates else None,
        inner_bias=tally.bias.value if batches.sampled and supported else None,
        n_scenarios=count,
        n_open=tally.open_paths,
        **simulator.result_fields(),
    )


def _supports_interval(batches: Batches, tally: Tally) -> bool:
    if not batches.exact and tally.payoffs["first_stage"] < 2 * tally.paths * batches.dates:
        reason = "one payoff for each date says nothing of its noise"
    elif batches.surprised:
        reason = "late paths had payoffs far larger than any that the early ones were tested for"
    else:
        return True
    batches.simulator.warn(f"there is no interval: {reason}; {_cure(batches)}")
    return False


def _warn_of_doubts(batches: Batches, tally: Tally, interval: tuple[float, float]) -> None:
    warn, estimate, count = batches.simulator.warn, tally.estimate, tally.paths
    simulator, quiet = batches.simulator, not (batches.exact or batches.jumps.any_noise)
    if quiet and simulator.used < _PROOF_OF_NO_NOISE:
        warn(
            f"none of {simulator.used:,} payoffs varied, so the interval takes them as exact; "
            "if the payoff only pays rarely, raise the budget"
        )
    elif simulator.budget < SMALL_BUDGET and not batches.exact:
        warn(
            f"a budget under {SMALL_BUDGET:,} is too small to look for rare, large payoffs; "
            "if there are any, the interval may be too narrow"
        )
    doubt = tally.allowance if batches.sampled else tally.open_paths / (2 * count)
    if doubt > _TOLERABLE_DOUBT * max(min(estimate, 1 - estimate), 4 * batches.sampled / count):
        warn(
            f"inner noise leaves {tally.open_paths:,} of {count:,} paths too close to the "
            f"threshold to call, so rely on the interval and not the estimate; {_cure(batches)}"
        )
    if not batches.sampled:
        return
    if estimate in (0, 1):
        seen, side, limit = (
            ("all", "above", interval[0]) if estimate else ("none", "below", interval[1])
        )
        warn(
            f"{seen} of the {count:,} paths breached, which shows only that the probability is "
            f"{side} {limit:.6g}; more paths would say more"
        )
    elif count < _FEW_PATHS:
        warn(f"the estimate rests on only {count:,} paths; raise the budget or n_scenarios")


def _cure(batches: Batches) -> str:
    return "raise the budget" + (", or use fewer scenarios" if batches.sampled else "")
