"""A budget in seconds: runs of growing size, each a complete run that its budget repeats."""

import time
from collections.abc import Callable
from dataclasses import replace

from gpurisk.errors import BudgetError
from gpurisk.simulation.simulator import Finished

# Aim this far short of the limit, and allow that time may grow faster than the budget.
_CAUTION, _EXPONENT = 0.8, 1.15
# The most that a time is extrapolated, and the least gain that is worth another run.
_LEAP, _LEAST_GAIN = 12, 1.3
_MOST_RUNS = 40
# The share of the limit by which a run may be late with no warning.
_LATE = 0.5


def within_time(
    run: Callable[[int], Finished],
    seconds: float,
    first: int,
    cap: int,
    good_enough: Callable[[Finished], bool],
) -> Finished:
    """The last result. The clock starts after the first, small run, which may have to compile."""
    result = _smallest(run, min(first, cap), cap)
    deadline = time.perf_counter() + seconds
    # A first run that took long may have been compiling, or may show that the book is slow.
    factor = 4.0 if 4 * result.seconds < seconds else 1.0
    for _ in range(_MOST_RUNS):
        if good_enough(result) or result.budget >= cap:
            break
        result = run(min(int(factor * result.budget), cap))
        room = _CAUTION * max(deadline - time.perf_counter(), 0) / result.seconds
        factor = room ** (1 / _EXPONENT)
        if factor < _LEAST_GAIN:
            break
        if factor > _LEAP:
            factor = min(_LEAP, max(2, factor / _LEAP))
    if (late := time.perf_counter() - deadline) > _LATE * seconds:
        doubt = (
            f"time_limit={seconds:g} was passed by {late:.2g} s; give a budget to bound the work"
        )
        return replace(result, warnings=(*result.warnings, doubt))
    return result


def _smallest(run: Callable[[int], Finished], budget: int, cap: int) -> Finished:
    while True:
        try:
            return run(budget)
        except BudgetError:
            if budget >= cap:
                raise
            budget = min(4 * budget, cap)
