"""Screen on common draws, restart, then screen and estimate (Lesnevski, Nelson and Staum 2006)."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Integers
from gpurisk.coherent import budget, first_stage
from gpurisk.coherent.method import Plan, ScreeningMethod
from gpurisk.coherent.precision import Precision, Request, t_above
from gpurisk.simulation import PairedSample, Simulator
from gpurisk.stats.allocation import cautious_variances
from gpurisk.stats.controls import Controlled, controlled
from gpurisk.stats.screening import survivors
from gpurisk_backends import Array

# Early variances are rough, so only a need this many times the budget ends the run at once.
_HOPELESS = 2
# Ties cannot be broken, so only this part of the restart's first stage is staked on trying.
_SHARE_OF_RESTART = 0.1


@dataclass(frozen=True, kw_only=True)
class Adaptive(ScreeningMethod):
    """Screen on common draws while that pays, then restart (Lesnevski, Nelson and Staum 2006).

    Parameters
    ----------
    first_stage_size
        Payoffs for every scenario before any is dropped (n0). By default 30, and more if the
        payoff rarely pays.
    growth
        The factor by which the sample grows from stage to stage (R).
    stages
        The most stages before the restart (m).
    upper_share
        The part of ``1 - confidence`` that is the chance of the risk lying above the interval.
    screening_share
        The part of that chance spent on dropping the worst scenario by mistake.

    Examples
    --------
    >>> Adaptive(first_stage_size=1000, growth=2).growth
    2
    """

    name = "adaptive"
    growth: float = 1.5
    stages: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.within("growth", self.growth, 1.01, 100)
        object.__setattr__(self, "stages", checks.whole("stages", self.stages, 1, 1000))

    def _plan(self, simulator: Simulator, x: Array, request: Request) -> Plan:
        kept, discarded = (
            (np.arange(1), 0) if len(x) == 1 else self._prescreen(simulator, x, request)
        )
        paired = self._restart(simulator, simulator.take(x, kept), discarded)
        sample, first_size = paired.sample, paired.count
        fit = controlled(sample)
        precision = self._precision(request, len(kept), fit, int(fit.degrees_of_freedom.min()))
        sizes = np.maximum(precision.sizes(cautious_variances(fit.residual_variance)), first_size)

        # Counting the discarded payoffs, the sample goes on growing at the same rate.
        total = discarded + first_size
        stages = math.ceil(math.log((discarded + sizes.max()) / total, self.growth))
        error = self.screening_share * request.upper_error / 2
        finished: list[int] = []
        for stage in range(stages):
            size = math.ceil(total * self.growth**stage) - discarded
            done = sizes[paired.rows] <= size
            finished += paired.rows[done].tolist()
            paired.keep(~done)
            if len(paired) < 2:
                break
            cost, left = len(paired) * (size - paired.count), sizes[paired.rows] - size
            cost += (sizes - sample.count)[finished].sum()
            budget.require(simulator, request, cost + left.min(), cost + left.sum())
            if size > paired.count:
                paired.extend(size - paired.count)
            screen(paired, error / (stages * (len(kept) - 1)), "screening")
        rows = np.sort(np.append(np.array(finished, np.int64), paired.rows))
        return Plan(
            sample=sample, rows=rows, scenarios=kept[rows], sizes=sizes[rows], precision=precision
        )

    def _prescreen(self, simulator: Simulator, x: Array, request: Request) -> tuple[Integers, int]:
        """Phase I: the scenarios that are left, and how many payoffs each has had."""
        size = self.first_stage_size or first_stage.screening_size(simulator, x)
        paired = PairedSample(simulator, x, controls=True)
        may_grow = self.first_stage_size is None
        size = first_stage.take(
            paired.sample, paired.extend, size, may_grow=may_grow, estimating=False
        )
        error = self.screening_share * request.upper_error / (2 * self.stages * (len(x) - 1))
        for stage in range(1, self.stages + 1):
            screen(paired, error, "pre-screening")
            more = max(1, math.ceil(size * self.growth**stage) - paired.count)
            if stage == self.stages or not self._worth_another_stage(paired, more, request):
                break
            paired.extend(more)
        return np.sort(paired.rows), paired.count

    def _worth_another_stage(self, paired: PairedSample, more: int, request: Request) -> bool:
        """Whether it costs less than it would save by leaving one scenario (inequality 2)."""
        simulator, fit = paired.simulator, controlled(paired.sample, paired.rows)
        alone = self._precision(request, 1, fit).sizes(fit.residual_variance)
        together = self._precision(request, len(paired), fit).sizes(fit.residual_variance)
        saving = together.max() - alone.max()
        if alone.min() > _HOPELESS * simulator.remaining:
            raise budget.out_of_reach(simulator, request, alone.min(), together.sum() + saving)
        if self.first_stage_size is None and saving < len(paired) * more:
            # Each scenario dropped now is also spared a long first stage after the restart.
            spared = first_stage.size_when_explained(paired.sample, paired.rows)
            saving += _SHARE_OF_RESTART * spared * (len(paired) - 1)
        return bool(len(paired) * more <= min(saving, simulator.remaining - alone.min()))

    def _restart(self, simulator: Simulator, x: Array, discarded: int) -> PairedSample:
        """The first stage of Phase II, on fresh draws."""
        next_size = min(math.ceil(discarded * self.growth), simulator.remaining // len(x))
        size = max(next_size, self.first_stage_size or first_stage.estimation_size(simulator, x))
        paired = PairedSample(simulator, x, controls=True)
        may_grow = self.first_stage_size is None
        first_stage.take(paired.sample, paired.extend, size, may_grow=may_grow, estimating=True)
        simulator.record("restart", scenarios=len(x), sample_size=paired.count)
        return paired

    def _precision(
        self, request: Request, scenarios: int, fit: Controlled, freedom: float = math.inf
    ) -> Precision:
        return Precision(
            request.width,
            lower_error=request.lower_error / scenarios,
            upper_error=(1 - self.screening_share) * request.upper_error,
            degrees_of_freedom=freedom,
            n_controls=fit.n_controls,
        )


def screen(paired: PairedSample, error: float, stage: str) -> None:
    """Drop the scenarios that a paired t-test at this level finds to lose less than another."""
    before = len(paired)
    paired.sort()
    paired.keep(survivors(paired.pairs(0), 1, t_above(error, paired.count - 1)))
    paired.simulator.record(
        stage, scenarios=before, sample_size=paired.count, survivors=len(paired)
    )
