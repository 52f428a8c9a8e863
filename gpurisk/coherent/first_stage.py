"""First stages that are large enough for their variances to be believed."""

from collections.abc import Callable

import numpy as np

from gpurisk.arrays import Integers
from gpurisk.errors import BudgetError
from gpurisk.simulation import Sample, Simulator
from gpurisk.stats.controls import controlled
from gpurisk.stats.first_stage import USUAL_FIRST_STAGE, trusted_first_stage
from gpurisk_backends import Array

# A default first stage stops growing here, and sooner if all scenarios together pass the total.
_LARGEST, _LARGEST_TOTAL = 2**14, 2**24
# Screening has error to spare, but a variance that sets the final size passes its error on.
_ESTIMATION_FACTOR = 8
_PAYOFFS_PER_CONTROL = 10
# Controls that leave less of the variance than this have explained every payoff so far.
_EXPLAINED = 1e-9
# Standard errors added to a loss, in looking for the scenario that could be the worst.
_WIDE = 10


def screening_size(simulator: Simulator, x: Array) -> int:
    return trusted_first_stage(simulator, x, USUAL_FIRST_STAGE, _affordable(simulator, len(x)))


def estimation_size(simulator: Simulator, x: Array, least: int = USUAL_FIRST_STAGE) -> int:
    wanted = max(least, _ESTIMATION_FACTOR * screening_size(simulator, x))
    return min(wanted, _affordable(simulator, len(x)))


def take(
    sample: Sample, extend: Callable[[int], object], size: int, *, may_grow: bool, estimating: bool
) -> int:
    """Give every scenario `size` payoffs through `extend`, or more, and return how many."""
    simulator, k = sample.simulator, len(sample.count)
    if k * size > simulator.remaining:
        raise BudgetError(
            f"a budget of {simulator.budget:,} payoffs is too small: a first stage of {size:,} for "
            f"{k:,} scenario(s) would need {simulator.used + k * size:,} alone; raise the budget "
            "well above that, or leave it out"
        )
    extend(size)
    if simulator.problem.details.exact:
        return size
    if may_grow and (wanted := _on_second_thoughts(sample, size, estimating)) > size:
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


def size_when_explained(sample: Sample, rows: Integers) -> int:
    """What an estimating stage would grow to if the controls explain a row exactly; else 0."""
    left = controlled(sample, rows).residual_variance
    explained = (left <= _EXPLAINED * sample.variance[rows]).any()
    return _affordable(sample.simulator, len(rows)) if explained else 0


def _on_second_thoughts(sample: Sample, size: int, estimating: bool) -> int:
    """The size that suits the typical scenario is too small if a few others rarely pay.

    One that has not varied at all may be such a scenario; when `estimating`, so may one that the
    controls explain exactly. One that has paid stands out by its wide error bar.
    """
    simulator, fit = sample.simulator, controlled(sample)
    most = _affordable(simulator, len(sample.count), int(sample.count.sum()))
    left = fit.residual_variance if estimating else sample.variance
    if size >= most or (left <= _EXPLAINED * sample.variance).any():
        return most
    if len(sample.count) > 1:
        threat = np.argmax(_WIDE * np.sqrt(sample.variance / size) - sample.mean, keepdims=True)
        wanted = trusted_first_stage(
            simulator, simulator.take(sample.x, threat), USUAL_FIRST_STAGE, most
        )
        wanted *= _ESTIMATION_FACTOR if estimating else 1
        # One scenario's pilot is noisy, so only a clear shortfall counts.
        size = wanted if wanted > 2 * size else size
    return min(most, max(size, estimating * _PAYOFFS_PER_CONTROL * fit.n_controls))


def _limit(k: int) -> int:
    return min(_LARGEST, max(_LARGEST // 8, _LARGEST_TOTAL // k))


def _affordable(simulator: Simulator, k: int, taken: int = 0) -> int:
    return max(USUAL_FIRST_STAGE, min(_limit(k), (simulator.remaining + taken) // (4 * k)))
