"""Turning a relative precision into a width, on draws that the method then does not use."""

from gpurisk.coherent import budget, first_stage
from gpurisk.coherent.adaptive import screen
from gpurisk.coherent.precision import Precision, Request, t_above
from gpurisk.errors import BudgetError, InputError
from gpurisk.simulation import PairedSample, Simulator
from gpurisk.stats.controls import controlled
from gpurisk_backends import Array

# A mistake here gives a width that is a little off, and leaves the coverage as it is.
_ERROR = 0.001
_MOST_STAGES = 64
_SHARE_OF_BUDGET = 1 / 3


def width_for(simulator: Simulator, x: Array, rtol: float, errors: tuple[float, float]) -> float:
    """Twice `rtol` times the smallest size of the risk that a pilot leaves plausible."""
    size = first_stage.screening_size(simulator, x)
    paired = PairedSample(simulator, x, controls=True)
    first_stage.take(paired.sample, paired.extend, size, may_grow=True, estimating=False)
    # A looser bracket wastes payoffs on too narrow a width, and a tighter one on the pilot.
    bracket = min(0.5, (4 * rtol) ** (2 / 3))
    for _ in range(_MOST_STAGES):
        screen(paired, _ERROR / len(paired), "pilot")
        fit = controlled(paired.sample, paired.rows)
        margins = t_above(_ERROR / len(paired), fit.degrees_of_freedom.min()) * fit.standard_error
        low, high = float((-fit.mean - margins).max()), float((-fit.mean + margins).max())
        smallest, largest = max(low, -high, 0), max(high, -low)
        if high - low <= bracket * smallest:
            break
        contenders = fit.residual_variance[-fit.mean + margins >= low]
        needs = Precision(2 * rtol * largest, *errors).sizes(contenders)
        spent = simulator.used + len(paired) * paired.count > _SHARE_OF_BUDGET * simulator.budget
        hopeless = needs.min() > simulator.remaining
        if hopeless and smallest:
            request = Request(2 * rtol * smallest, *errors, rtol)
            at_worst = Precision(request.width, errors[0] / len(needs), errors[1]).sizes(contenders)
            raise budget.out_of_reach(simulator, request, needs.min(), at_worst.sum())
        if spent or hopeless:
            break
        paired.extend(paired.count)
    if smallest:
        # The estimate itself may come out smaller than the risk, by about rtol.
        return 2 * rtol * smallest / (1 + rtol)
    if not largest:
        raise InputError("the risk is 0, so no precision is relative to it; give a width instead")
    least = budget.payoffs(max(simulator.used + needs.min(), simulator.budget))
    raise BudgetError(
        f"the risk lies between {low:.3g} and {high:.3g}, too near 0 for an rtol of {rtol:g}: that "
        f"would need at least {least} payoffs, and the budget is {simulator.budget:,}; give a "
        "width instead, or raise the budget"
    )
