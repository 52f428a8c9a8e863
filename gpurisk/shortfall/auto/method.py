"""`Auto`: its settings, and which way a run goes."""

import math
from dataclasses import dataclass, replace

from gpurisk.errors import BudgetError, InputError
from gpurisk.problem import fixed_size
from gpurisk.shortfall.auto.precision import first_budget
from gpurisk.shortfall.auto.run import Run
from gpurisk.shortfall.auto.sampling import Settings
from gpurisk.shortfall.auto.shoestring import on_a_shoestring
from gpurisk.shortfall.auto.source import Source
from gpurisk.shortfall.auto.summary import findings_of
from gpurisk.shortfall.draws import check_switches, require_controls
from gpurisk.shortfall.findings import Findings
from gpurisk.shortfall.method import Request, ShortfallMethod, require_budget
from gpurisk.shortfall.pool import Pool, fixed_pool
from gpurisk.simulation import Simulator
from gpurisk.stats.tail import fewest_scenarios, tail_weights

# Below this, the pilots would leave too little for the smallest rounds and valuation.
_SMALLEST_BUDGET = 4000


@dataclass(frozen=True, kw_only=True)
class Auto(ShortfallMethod):
    """The default method, which needs no tuning and gives an interval.

    A fitted proxy says where to draw scenarios and spend payoffs. Every region keeps a known chance
    of a closer look, fresh draws value the tail, and the interval allows for what the looks could
    have missed. `ShortfallResult.choices` says what was chosen and why.

    Parameters
    ----------
    sobol
        Scrambled Sobol points at both levels (Matoušek 1998). False gives independent draws.
    antithetic
        Whether inner draws come in pairs z and -z. By default a trial decides.
    controls
        Whether to use the problem's control variates. By default a trial decides.

    Examples
    --------
    >>> import gpurisk as gr
    >>> problem = gr.Problem(lambda x, z: z[..., 0] - x[..., 0], range(5), inner_dim=1)
    >>> method = gr.Auto(antithetic=True)
    >>> round(gr.expected_shortfall(problem, level=0.75, method=method, seed=1).estimate, 6)
    3.8
    """

    name = "auto"
    _meets_rtol = True
    sobol: bool = True
    antithetic: bool | None = None
    controls: bool | None = None

    def __post_init__(self) -> None:
        check_switches(self, optional=("antithetic", "controls"))

    def _run(self, simulator: Simulator, request: Request) -> Findings:
        require_controls(simulator, self.controls)
        opening = _use_closed_forms(simulator)
        if request.n_scenarios:
            tail_weights(request.n_scenarios, request.level)
        fixed, problem = fixed_size(simulator.problem) is not None, simulator.problem
        table = fixed_pool(simulator, request.level) if fixed else None
        source = Source(simulator, request, self.sobol, may_tilt=True)
        try:
            found = self._found(simulator, request, source, table)
        except InputError as error:
            if isinstance(error, BudgetError) or not source.went_far:
                raise
            # A function need not cope with scenarios that plain sampling would never draw.
            simulator.switch(problem)
            source = Source(simulator, request, self.sobol, may_tilt=False)
            if simulator.remaining < _SMALLEST_BUDGET:
                raise
            found = self._found(simulator, request, source, table)
            simulator.warn(f"scenarios were not drawn towards the tail, as far out in it {error}")
        return replace(found, choices=opening + found.choices)

    def _found(
        self, simulator: Simulator, request: Request, source: Source, table: Pool | None
    ) -> Findings:
        settings = Settings(self.sobol, self.antithetic, self.controls)
        rows = len(table) if table else request.n_scenarios or fewest_scenarios(request.level)
        # Two payoffs for each row, and sixteen more for each in the tail.
        needed = 2 * rows + 16 * math.ceil(rows * (1 - request.level))
        if simulator.problem.details.exact:
            require_budget(simulator, rows, rows)
        elif simulator.remaining < max(_SMALLEST_BUDGET, needed):
            found = on_a_shoestring(simulator, request, settings, table)
            if request.rtol:
                simulator.warn(f"rtol={request.rtol:g} was not met; raise the budget")
            return found
        budget = max(first_budget(simulator.problem), 4 * needed)
        # What would be too little for another pass goes to the first.
        if request.rtol is None or 3 * budget > simulator.remaining:
            budget = simulator.remaining
        run = Run(simulator, request, settings, source, table)
        run.finish(budget)
        for warning in [doubt.warning for doubt in run.doubts] + run.unmet:
            simulator.warn(warning)
        return findings_of(run)


def _use_closed_forms(simulator: Simulator) -> tuple[str, ...]:
    details = simulator.problem.details
    if details.variant is None or details.simulate_all:
        return ()
    simulator.switch(details.variant(closed_forms=True))
    if simulator.problem.details.exact:
        return ("Every position is revalued exactly: each has a closed form or a grid.",)
    return ("Positions with a closed form are revalued exactly.",)
