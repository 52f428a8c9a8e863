"""How large a first stage must be before its variances can be trusted."""

import numpy as np

from gpurisk.simulation import Simulator
from gpurisk.simulation.sample import pilot_payoffs
from gpurisk_backends import Array

# Payoffs whose mean is usually close enough to normal.
USUAL_FIRST_STAGE = 30
_PILOT_SCENARIOS = 16
# 30 normal payoffs have an effective count of 10.
_EFFECTIVE_COUNT = 8


def trusted_first_stage(simulator: Simulator, x: Array, least: int, most: int) -> int:
    """A size from `least` to `most`, doubled until enough payoffs bear on each variance.

    That effective count is n over the kurtosis: for a payoff that rarely pays, the number of times
    it paid. A pilot on a few of the scenarios `x` measures it, and costs at most a twentieth of
    the remaining budget.
    """
    rows = np.unique(np.linspace(0, len(x) - 1, _PILOT_SCENARIOS).astype(np.int64))
    probes, allowance = simulator.take(x, rows), simulator.remaining // (20 * len(rows))
    size, payoffs = least, np.empty((len(rows), 0))
    while size < most and size <= allowance:
        payoffs = np.hstack([payoffs, pilot_payoffs(simulator, probes, size - payoffs.shape[1])])
        varied = payoffs[np.ptp(payoffs, axis=1) > 0]
        if len(varied):
            deviations = varied - varied.mean(axis=1, keepdims=True)
            squares = (deviations / abs(deviations).max(axis=1, keepdims=True)) ** 2
            if np.median(squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1)) >= _EFFECTIVE_COUNT:
                break
        size = min(2 * size, most)
    return size
