"""Screen after each of many stages (Lesnevski, Nelson and Staum 2004, §2.2)."""

from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.coherent.independent import IndependentRun, split_error
from gpurisk.coherent.method import Plan, ScreeningMethod
from gpurisk.coherent.precision import Request
from gpurisk.simulation import Simulator
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class Multistage(ScreeningMethod):
    """Screen repeatedly on independent draws (Lesnevski, Nelson and Staum 2004, §2.2).

    Parameters
    ----------
    first_stage_size
        Payoffs for every scenario before any is dropped (n0). By default 1,000, and more if the
        payoff rarely pays.
    stages
        How many times to screen (m).
    upper_share
        The part of ``1 - confidence`` that is the chance of the risk lying above the interval.
    screening_share
        The part of that chance spent on dropping the worst scenario by mistake.

    Examples
    --------
    >>> Multistage(stages=10).stages
    10
    """

    name = "multistage"
    stages: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "stages", checks.whole("stages", self.stages, 2, 1000))

    def _plan(self, simulator: Simulator, x: Array, request: Request) -> Plan:
        error = self.screening_share * request.upper_error
        each = split_error(error, self.stages)
        run = IndependentRun(simulator, x, request, self.first_stage_size, error)
        run.screen(run.first_size, each)
        # Final sizes have equal standard errors, so fixed fractions of them do too. This is the
        # paper's C^(2 (m - 1)), except that a loose width takes it below 1.
        growth = run.sizes[run.rows].min() / run.first_size
        if growth == 1:
            growth = run.sizes[run.rows].max() / run.first_size
        for stage in range(1, self.stages if growth > 1 else 1):
            fraction = growth ** ((stage - self.stages) / (self.stages - 1))
            run.screen(np.ceil(fraction * run.sizes), each)
        return run.plan()
