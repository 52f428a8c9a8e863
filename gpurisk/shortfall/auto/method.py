"""`Auto`: its settings, and the attempts on growing budgets that meet a precision."""

import math
from dataclasses import dataclass, replace

from gpurisk.shortfall.auto.attempt import Attempt
from gpurisk.shortfall.draws import check_switches, require_controls
from gpurisk.shortfall.method import Findings, Request, ShortfallMethod
from gpurisk.simulation import Simulator

# The budget at least doubles from one attempt to the next, so this many reach any cap.
_MOST_ATTEMPTS = 44
_FAR = 30
# If this share of the cap cannot tell the shortfall from 0, the rest could not meet rtol.
_SHARE_FOR_A_SIGN = 0.002


@dataclass(frozen=True, kw_only=True)
class Auto(ShortfallMethod):
    """The default method, which needs no tuning and gives an interval.

    Pilots, paid from the budget, choose how to draw and how many scenarios to sample. A fitted
    surface ranks the scenarios, screening settles those left in doubt, and fresh draws value the
    tail. `ShortfallResult.choices` says what was chosen and why.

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
        problem, rtol = simulator.problem, request.rtol
        budget = simulator.remaining if rtol is None else _first_budget(simulator, request)
        reach, growth, caution = math.inf, 1.0, 1.0
        for _ in range(_MOST_ATTEMPTS):
            # What would be too little for another attempt goes to this one.
            budget = simulator.remaining if 3 * budget > simulator.remaining else budget
            if simulator.problem is not problem:
                simulator.switch(problem)
            settings = self.sobol, self.antithetic, self.controls
            attempt = Attempt(simulator, request, budget, *settings, caution)
            found = attempt.run()
            if rtol is None:
                break
            before, reach, target = reach, _reach(found), rtol * abs(found.estimate)
            simulator.record("attempt", estimate=found.estimate, half_width=reach)
            if reach <= target:
                break
            # A set number of sampled scenarios leaves an error that no budget removes.
            fall = min(0.8, 2 / math.sqrt(growth)) if reach > 3 * target else 0.8
            stuck = callable(problem.scenarios) and request.n_scenarios and reach >= fall * before
            signless = not found.estimate or abs(found.estimate) <= reach < math.inf
            cure = ""
            if growth > 1 and signless and budget > _SHARE_FOR_A_SIGN * simulator.budget:
                cure = "the shortfall is too near 0 for it, so give a budget in its place"
            elif (growth > 1 and stuck) or (request.n_scenarios and problem.details.exact):
                cure = "raise n_scenarios or leave it out, or raise rtol"
            elif simulator.remaining < 1.5 * budget:
                cure = "raise the budget, or raise rtol"
            if cure:
                attempt.doubts.append(f"rtol={rtol:g} was not met; {cure}")
                break
            excess = reach / target if reach < _FAR * target else _FAR
            growth, caution = _growth(excess), caution * min(1.2 * excess, 2)
            budget = int(budget * growth)
        for doubt in attempt.doubts:
            simulator.warn(doubt)
        return replace(found, choices=opening + found.choices)


def _use_closed_forms(simulator: Simulator) -> tuple[str, ...]:
    details = simulator.problem.details
    if details.variant is None or details.simulate_all:
        return ()
    simulator.switch(details.variant(closed_forms=True))
    if simulator.problem.details.exact:
        return ("Every position is revalued exactly: each has a closed form or a grid.",)
    return ("Positions with a closed form are revalued exactly.",)


def _first_budget(simulator: Simulator, request: Request) -> int:
    """Enough for an interval that can be trusted to say whether to go on."""
    return max(2**17, int(1500 / (1 - request.level)), 16 * (request.n_scenarios or 0))


def _growth(excess: float) -> float:
    """Errors fall at least as the root of the budget, and from far off they often fall faster."""
    plain = 1.3 * excess**2
    return max(2.0, min(plain, 6 * math.sqrt(math.sqrt(plain / 6))))


def _reach(found: Findings) -> float:
    """The longer arm of the interval."""
    if found.interval is None:
        return math.inf
    return max(found.estimate - found.interval[0], found.interval[1] - found.estimate)
