"""From a tally to a result, with its doubts."""

import math

import numpy as np

from gpurisk.breach.batches import SMALL_BUDGET, Batches
from gpurisk.breach.result import BreachResult
from gpurisk.breach.tally import Tally

FEW_PATHS = 100
# Fewer payoffs than this may all be alike only because what differs is rare.
_PROOF_OF_NO_NOISE = 100_000
# An inner level that leaves more than this share of the estimate in doubt deserves a warning.
_TOLERABLE_DOUBT = 0.25


def report(batches: Batches, tally: Tally, confidence: float) -> BreachResult:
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
    dates = simulator.problem.details.dates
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
    simulator, estimate, count = batches.simulator, tally.estimate, tally.paths
    warn, quiet = simulator.warn, not (batches.exact or batches.jumps.any_noise)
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
    if abs(tally.bias.value) > max(2 * math.sqrt(estimate * (1 - estimate) / count), 1 / count):
        warn(
            f"inner noise has moved the estimate by about {tally.bias.value:+.2g}, more than twice "
            f"its standard error. The interval allows for that; to remove it, {_cure(batches)}"
        )
    if estimate in (0, 1):
        seen, side, limit = (
            ("all", "above", interval[0]) if estimate else ("none", "below", interval[1])
        )
        warn(
            f"{seen} of the {count:,} paths breached, which shows only that the probability is "
            f"{side} {limit:.6g}; more paths would say more"
        )
    elif count < FEW_PATHS:
        warn(f"the estimate rests on only {count:,} paths; raise the budget or n_scenarios")


def _cure(batches: Batches) -> str:
    return "raise the budget" + (", or use fewer scenarios" if batches.sampled else "")
