"""The last stage of every method: bring the survivors to their final sample sizes."""

import numpy as np

from gpurisk.coherent import budget
from gpurisk.coherent.method import Plan
from gpurisk.coherent.precision import Request
from gpurisk.stats.controls import Controlled, controlled

_MOST_TOP_UPS = 12
# Aiming a little past the need keeps one top-up from leading to another.
_OVERSHOOT = 1.02


def estimate(plan: Plan, request: Request) -> Controlled:
    """The survivors' mean payoffs, each as precise as the limits require.

    The papers stop at the sizes set by the first stage. Skewed payoffs often show too little
    variance there, so a scenario goes on if its whole sample says so. For normal payoffs that
    keeps the guarantee, because sample variances are independent of the mean.
    """
    sample, rows, sizes, stage = plan.sample, plan.rows, plan.sizes, "estimation"
    simulator = sample.simulator
    for _ in range(1 + _MOST_TOP_UPS):
        more = np.maximum(sizes - sample.count[rows], 0)
        budget.require(simulator, request, more.sum(), more.sum())
        counts = sample.add(more, rows).count[rows]
        simulator.record(stage, scenarios=len(rows), sample_size=int(counts.max()))
        fit = controlled(sample, rows)
        excess = plan.precision.excess_variance(fit.standard_error)
        if excess.max() <= 1:
            break
        sizes, stage = np.where(excess > 1, np.ceil(_OVERSHOOT * excess * counts), 0), "top-up"
    else:
        simulator.warn(
            "the payoff's variance kept rising as the sample grew, so the interval may be too "
            "narrow; check that the variance is finite"
        )
    worst = int(np.argmin(fit.mean))
    if sample.variance[rows[worst]] == 0 and not simulator.problem.details.exact:
        simulator.warn(
            f"the worst scenario paid the same in all of its {counts[worst]:,} payoffs; "
            "if it can pay anything else, raise first_stage_size"
        )
    if len(wrong := np.flatnonzero(fit.off_centre.any(axis=0))):
        simulator.warn(
            f"control(s) {', '.join(map(str, wrong))} (counting from 0) averaged far from 0 and "
            "were left out: either the mean is not 0, or it comes from events too rare to have "
            "been seen, in which case raise first_stage_size"
        )
    return fit
