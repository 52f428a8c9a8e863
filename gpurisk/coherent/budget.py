"""The error for a precision that the budget cannot reach."""

import math

from gpurisk.coherent.precision import Request
from gpurisk.errors import BudgetError
from gpurisk.simulation import Simulator
from gpurisk_backends.kernels.draws import MAX_REPLICATIONS

# The need is itself an estimate, so the budget that is suggested leaves room.
_ROOM = 1.5


def require(simulator: Simulator, request: Request, least: float, most: float) -> None:
    """Stop unless `least` more payoffs fit. It takes `most` if no scenario is ever ruled out."""
    if least > simulator.remaining:
        raise out_of_reach(simulator, request, least, most)


def out_of_reach(simulator: Simulator, request: Request, least: float, most: float) -> BudgetError:
    least, most = simulator.used + least, simulator.used + max(least, most)
    name, asked = ("a width", request.width) if request.rtol is None else ("an rtol", request.rtol)
    need = f"about {payoffs(most)} payoffs"
    if most > _ROOM * least:
        need = (
            f"from {payoffs(least)} to {payoffs(most)} payoffs, depending on how many scenarios "
            "can be ruled out"
        )
    cure = f"ask for {name} of {asked * math.sqrt(_ROOM * least / simulator.budget):.2g} or more"
    if least < MAX_REPLICATIONS:
        cure = f"raise the budget to {payoffs(min(_ROOM * most, MAX_REPLICATIONS / 2))}, or {cure}"
    return BudgetError(
        f"{name} of {asked:g} would need {need}, but the budget is {simulator.budget:,}; {cure}"
    )


def payoffs(count: float) -> str:
    """Rounded up to three digits."""
    if count >= 1e15:
        return f"{count:.2e}"
    unit = 10 ** max(0, len(str(int(count))) - 3)
    return f"{math.ceil(count / unit) * unit:,}"
