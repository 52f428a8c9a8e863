"""Two stages and no screening (Chen and Dudewicz 1976)."""

from dataclasses import dataclass

from gpurisk.coherent.independent import IndependentRun
from gpurisk.coherent.method import CoherentMethod, Plan
from gpurisk.coherent.precision import Request
from gpurisk.simulation import Simulator
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class ChenDudewicz(CoherentMethod):
    """Estimate every scenario to the full precision (Chen and Dudewicz 1976).

    The plain procedure, against which the others are measured.

    Parameters
    ----------
    first_stage_size
        Payoffs for every scenario, whose variances set the final sizes (n0). By default 1,000,
        and more if the payoff rarely pays.
    upper_share
        The part of ``1 - confidence`` that is the chance of the risk lying above the interval.

    Examples
    --------
    >>> ChenDudewicz(upper_share=0.5)
    ChenDudewicz(first_stage_size=None, upper_share=0.5)
    """

    name = "chen-dudewicz"

    def _plan(self, simulator: Simulator, x: Array, request: Request) -> Plan:
        return IndependentRun(simulator, x, request, self.first_stage_size).plan()
