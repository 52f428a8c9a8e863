"""Sharing the budget between paths and the payoffs on each (Juneja and Ramprasath, §2.2)."""

import math

from gpurisk.breach.batches import Batches
from gpurisk.breach.method import FIRST_STAGE
from gpurisk.breach.tally import Tally

# A pilot that leaves too many paths open is followed by one with more payoffs for each date.
_PILOT_SHARES, _PILOT_GROWTH, _TOLERABLY_OPEN = (0.06, 0.04, 0.04, 0.04), 3, 0.25
_HEADROOM = 1.5
_FEWEST_PILOT_PATHS, _MOST_PILOT_PATHS = 25, 20_000
# A first stage, and as much again to steer and to audit.
_FEWEST_PER_DATE = 2 * FIRST_STAGE
# Where the pilot met no noise: enough to notice some.
_NOISELESS_PER_DATE = 24
_FEWEST_PATHS = 10
# Relative to the probability, at the pilot's size.
_PLAUSIBLE_BIAS = 0.05
_MOST_TOP_UPS, _LEAST_TOP_UP = 4, 0.05
# Wrongly settled paths may widen the interval by this much of a standard error.
_TOLERATED_ERRORS = 0.2
_HIGHEST_ERROR_RATE = 0.005


def optimal_inner_size(budget: int, dates: int, probability: float, bias_constant: float) -> float:
    """The payoffs for each date, m*, that minimise the mean squared error when the bias is c / m.

    >>> round(optimal_inner_size(10**6, 8, 0.5, 1.0))
    100
    """
    return math.cbrt(2 * bias_constant**2 * budget / (probability * (1 - probability) * dates))


def sampled_error_rate(paths: int, probability: float = 0.0) -> float:
    """The chance of settling a path wrongly that is small beside the outer level's error."""
    outer_error = math.sqrt(probability * (1 - probability) / paths)
    return min(max(_TOLERATED_ERRORS * outer_error, 0.5 / paths), _HIGHEST_ERROR_RATE)


def run_at_best_split(batches: Batches) -> Tally:
    """Decide as many paths as the budget allows, at the size for each date that a pilot finds."""
    simulator = batches.simulator
    per_date, probability = (1, 0.0) if batches.exact else _piloted_size(batches)
    per_path = per_date * batches.dates
    count = max(simulator.remaining // per_path, 1)
    simulator.record("split", scenarios=count, payoffs_per_date=per_date)
    tally = batches.run(count, simulator.remaining, sampled_error_rate(count, probability))
    # Paths that settle early leave payoffs over, which buy more paths.
    for _ in range(_MOST_TOP_UPS):
        more = simulator.remaining // per_path
        if more < max(_LEAST_TOP_UP * count, _FEWEST_PILOT_PATHS):
            break
        batches.extend(tally, more, simulator.remaining)
    return tally


def _piloted_size(batches: Batches) -> tuple[int, float]:
    """Payoffs for each date, and the pilot's estimate. A small budget gets no pilot."""
    simulator, dates, method = batches.simulator, batches.dates, batches.method
    least = max(2 * method._least_per_date, _FEWEST_PER_DATE)
    # m* with its constants left out.
    size = max(round(math.cbrt(simulator.remaining / dates)), least)
    best, estimate = size, 0.0
    for share in _PILOT_SHARES:
        count = min(int(share * simulator.budget) // (dates * size), _MOST_PILOT_PATHS)
        if count < _FEWEST_PILOT_PATHS:
            break
        pilot = batches.run(count, count * dates * size, _HIGHEST_ERROR_RATE, pilot=True)
        estimate, best = pilot.estimate, _best_size(batches, pilot)
        if not batches.jumps.any_noise:
            return max(method._least_per_date, _NOISELESS_PER_DATE), estimate
        # Below what a typical path takes to settle, the doubt is no longer c / m but everything.
        best = max(best, least, min(round(_HEADROOM * pilot.typical_size), size))
        if pilot.open_paths <= _TOLERABLY_OPEN * count:
            break
        size *= _PILOT_GROWTH
    return max(min(best, simulator.remaining // (dates * _FEWEST_PATHS)), least), estimate


def _best_size(batches: Batches, pilot: Tally) -> int:
    simulator, count = batches.simulator, pilot.paths
    per_date = sum(pilot.payoffs.values()) / (count * batches.dates)
    probability = (pilot.estimate * count + 1) / (count + 2)
    # A bias that the pilot could have missed, or that its audit cannot rule out, counts too.
    missed = min(1 / count, _PLAUSIBLE_BIAS * probability * (1 - probability))
    constant = per_date * math.hypot(pilot.bias.value, pilot.bias.error, missed, pilot.allowance)
    simulator.record(
        "pilot",
        scenarios=count,
        payoffs_per_date=per_date,
        open_paths=pilot.open_paths,
        probability=pilot.estimate,
        bias=pilot.bias.value,
        bias_constant=constant,
    )
    return round(optimal_inner_size(simulator.remaining, batches.dates, probability, constant))
