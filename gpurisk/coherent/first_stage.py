"""First stages that are large enough for their variances to be believed."""

from collections.abc import Callable

from gpurisk.errors import InputError
from gpurisk.problem import book_details
from gpurisk.simulation import Sample, Simulator
from gpurisk.stats.controls import controlled
from gpurisk.stats.first_stage import trusted_first_stage
from gpurisk_backends import Array

SMALLEST = 30
# A default first stage stops growing here, and sooner if all scenarios together pass the total.
_LARGEST, _LARGEST_TOTAL = 2**14, 2**24
# Screening has error to spare, but a variance that sets the final size passes its error on.
_ESTIMATION_FACTOR = 8
_PAYOFFS_PER_CONTROL = 10
# Controls that leave less of the variance than this have explained every payoff so far.
_EXPLAINED = 1e-9


def screening_size(simulator: Simulator, x: Array) -> int:
    return trusted_first_stage(simulator, x, SMALLEST, _affordable(simulator, len(x)))


def estimation_size(simulator: Simulator, x: Array, least: int = SMALLEST) -> int:
    wanted = max(least, _ESTIMATION_FACTOR * screening_size(simulator, x))
    return min(wanted, _affordable(simulator, len(x)))


def take(
    sample: Sample, extend: Callable[[int], object], size: int, *, may_grow: bool, estimating: bool
) -> int:
    """Give every scenario `size` payoffs through `extend`, or more, and return how many.

    A scenario that has not varied at all may be one that rarely pays, so the stage then grows to
    its limit. When `estimating`, the same goes for the part that the controls leave.
    """
    simulator, k = sample.simulator, len(sample.count)
    if k * size > simulator.remaining:
        raise InputError(
            f"a budget of {simulator.budget:,} payoffs is too small: a first stage of {size:,} for "
            f"{k:,} scenario(s) would need {simulator.used + k * size:,} alone; raise the budget "
            "well above that, or leave it out"
        )
    most = _affordable(simulator, k)
    extend(size)
    if book_details(simulator.problem).exact:
        return size
    if may_grow:
        fit = controlled(sample)
        left = fit.residual_variance if estimating else sample.variance
        quiet = (left <= _EXPLAINED * sample.variance).any()
        wanted = most if quiet else min(most, estimating * _PAYOFFS_PER_CONTROL * fit.n_controls)
        if wanted > size:
            extend(wanted - size)
            size = wanted
    constant = int((sample.variance == 0).sum())
    if constant and size < _limit(k):
        setting = "the budget" if may_grow else "first_stage_size"
        simulator.warn(
            f"{constant:,} scenario(s) paid the same in all of their first {size:,} payoffs, so a "
            f"rare loss may have been missed; raise {setting}"
        )
    return size


def _limit(k: int) -> int:
    return min(_LARGEST, max(_LARGEST // 8, _LARGEST_TOTAL // k))


def _affordable(simulator: Simulator, k: int) -> int:
    return max(SMALLEST, min(_limit(k), simulator.remaining // (4 * k)))
