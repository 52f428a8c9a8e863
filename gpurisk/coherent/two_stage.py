"""Screen once, then estimate the survivors (Lesnevski, Nelson and Staum 2004, §2.1)."""

from dataclasses import dataclass

import numpy as np

from gpurisk.coherent.independent import IndependentRun
from gpurisk.coherent.method import Plan, ScreeningMethod
from gpurisk.coherent.precision import Request
from gpurisk.simulation import Simulator
from gpurisk_backends import Array

# The best first stages in the paper's tables are about this part of a final sample.
_SHARE_OF_FINAL_SIZE = 1 / 30


@dataclass(frozen=True, kw_only=True)
class TwoStage(ScreeningMethod):
    """Screen once on independent draws, then estimate (Lesnevski, Nelson and Staum 2004, §2.1).

    Parameters
    ----------
    first_stage_size
        Payoffs for every scenario before screening (n0). By default a thirtieth of a typical
        final sample, and at least 1,000.
    upper_share
        The part of ``1 - confidence`` that is the chance of the risk lying above the interval.
    screening_share
        The part of that chance spent on dropping the worst scenario by mistake.

    Examples
    --------
    >>> TwoStage(first_stage_size=50_000).first_stage_size
    50000
    """

    name = "two-stage"

    def _plan(self, simulator: Simulator, x: Array, request: Request) -> Plan:
        error = self.screening_share * request.upper_error
        run = IndependentRun(simulator, x, request, self.first_stage_size, error)
        typical = int(_SHARE_OF_FINAL_SIZE * np.median(run.sizes))
        run.screen(self.first_stage_size or min(typical, simulator.budget // (2 * len(x))), error)
        return run.plan()
