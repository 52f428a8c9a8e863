"""What the methods on independent draws share (Lesnevski, Nelson and Staum 2004, §2)."""

import math

import numpy as np

from gpurisk.arrays import Flags, Floats
from gpurisk.coherent import budget, first_stage
from gpurisk.coherent.method import Plan
from gpurisk.coherent.precision import Precision, Request, t_above
from gpurisk.simulation import Sample, Simulator
from gpurisk.stats.allocation import cautious_variances
from gpurisk.stats.controls import controlled
from gpurisk_backends import Array

_USUAL_FIRST_STAGE = 1000


class IndependentRun:
    """Takes a first stage, which fixes every scenario's final size; then screens when asked.

    `screening_error` is the part of the upper error that all screening together may spend.
    `variances` and `sizes` have an entry for every scenario, and `rows` are the survivors.
    """

    def __init__(
        self,
        simulator: Simulator,
        x: Array,
        request: Request,
        first_stage_size: int | None,
        screening_error: float = 0.0,
    ) -> None:
        self.simulator, self.request, self.rows = simulator, request, np.arange(len(x))
        size = first_stage_size or first_stage.estimation_size(simulator, x, _USUAL_FIRST_STAGE)
        self.sample = sample = Sample(simulator, x, controls=True)
        self.first_size = first_stage.take(
            sample, sample.add, size, may_grow=first_stage_size is None, estimating=True
        )
        simulator.record("first stage", scenarios=len(x), sample_size=self.first_size)
        fit = controlled(sample)
        self.variances = cautious_variances(fit.residual_variance)
        self.precision = Precision(
            request.width,
            lower_error=split_error(request.lower_error, len(x)),
            upper_error=(request.upper_error - screening_error) / (1 - screening_error),
            degrees_of_freedom=int(fit.degrees_of_freedom.min()),
            n_controls=fit.n_controls,
        )
        self.sizes = np.maximum(self.precision.sizes(self.variances), self.first_size)

    def screen(self, sizes: Floats | int, error: float) -> None:
        """Bring the survivors up to `sizes`, one for each scenario, and drop those beaten."""
        rows, sample = self.rows, self.sample
        if len(rows) == 1:
            return
        have, final = sample.count[rows], self.sizes[rows]
        reach = np.clip(np.broadcast_to(sizes, self.sizes.shape)[rows], have, final)
        least = (reach - have).sum() + (final - reach).min()
        budget.require(self.simulator, self.request, least, (final - have).sum())
        sample.add(reach - have, rows)

        fit = controlled(sample, rows)
        variances = np.maximum(self.variances[rows], fit.residual_variance) * fit.variance_factor
        each = split_error(error, len(self.sizes) - 1)
        threshold = t_above(each, self.precision.degrees_of_freedom)
        self.rows = rows[unbeaten(fit.mean, variances, threshold)]
        self.simulator.record(
            "screening", scenarios=len(rows), sample_size=int(reach.max()), survivors=len(self.rows)
        )

    def plan(self) -> Plan:
        return Plan(
            sample=self.sample,
            rows=self.rows,
            scenarios=self.rows,
            sizes=self.sizes[self.rows],
            precision=self.precision,
        )


def split_error(error: float, parts: int) -> float:
    """The error for each of so many independent parts: 1 - (1 - error)^(1 / parts)."""
    return -math.expm1(math.log1p(-error) / parts)


def unbeaten(means: Floats, variances: Floats, threshold: float) -> Flags:
    """Which independent means exceed no other by `threshold` standard errors of the difference."""
    order = np.argsort(means, kind="stable")
    # A rival adds nothing if another has both a lower mean and no more variance.
    steadiest = np.minimum.accumulate(variances[order])
    kept = np.ones(len(means), np.bool_)
    for rival in order[np.diff(steadiest, prepend=np.inf) < 0]:
        kept &= means - means[rival] <= threshold * np.sqrt(variances + variances[rival])
    return kept
