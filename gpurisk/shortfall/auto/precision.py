"""How large the next pass must be, for all the passes together to meet a precision."""

from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.shortfall.auto.bar import Bar

# Aim this far inside the target, as forecasts are rough and another pass costs as much again.
AIM = 0.88
# Errors fall as this power of the work: Sobol makes it more than a half, and seldom near one.
_RATE = 0.6
# What a pass may be larger than the last by. Forecasts that reach further overshoot.
_GROWTHS = 2 ** (np.arange(9) / 2)
# A scenario takes about the time of so many cheap payoffs.
_SCENARIO_COST = 20


class Size(NamedTuple):
    payoffs: int
    scenarios: int
    # The rows that the first round should see.
    sweep: int


def weight(payoffs: Floats) -> Floats:
    """Of a pass. It grows faster than its size, as a small pass's bias is the larger too."""
    return np.asarray(payoffs**1.5)


def next_size(sizes: list[Size], whole: Bar, latest: Bar, target: float, most: Size) -> Size:
    """The cheapest that is forecast to meet the `target`, or else to do nearly the best."""
    last = sizes[-1]
    more_payoffs = np.minimum(_GROWTHS, most.payoffs / last.payoffs)[:, None]
    more_scenarios = np.minimum(np.minimum(_GROWTHS, most.scenarios / last.scenarios), more_payoffs)
    new = weight(more_payoffs * last.payoffs)
    new = new / (new + weight(np.array([size.payoffs for size in sizes], float)).sum())
    fall = latest.outer_share / more_scenarios ** (2 * _RATE)
    fall = np.sqrt(fall + (1 - latest.outer_share) / more_payoffs ** (2 * _RATE))
    # A table has no more rows to draw, but more of them can be looked at.
    wider = more_scenarios if latest.outer_share else more_payoffs
    unseen = np.maximum((1 - new) * whole.unseen, new * latest.unseen / wider)

    def arm(side: str, bias: str, extra: Floats | float) -> Floats:
        chance = np.hypot((1 - new) * getattr(whole, side), new * getattr(latest, side) * fall)
        bound = (1 - new) * getattr(whole, bias) + new * getattr(latest, bias) / more_payoffs
        return np.asarray(bound + np.hypot(chance, extra))

    reach = np.maximum(arm("below", "surplus", 0), arm("above", "shortage", unseen))
    cost = more_payoffs * last.payoffs + _SCENARIO_COST * more_scenarios * last.scenarios
    good = reach <= max(AIM * target, reach.min() / AIM)
    row, column = np.unravel_index(np.argmin(np.where(good, cost, np.inf)), reach.shape)
    factors = more_payoffs[row, 0], more_scenarios[row, column], more_scenarios[row, column]
    return Size(*(int(old * factor) for old, factor in zip(last, factors, strict=True)))


def leap(last: Size, most: Size, more_scenarios: bool) -> Size:
    """Where no error bar can be trusted yet."""
    growth = min(_GROWTHS[-1], most.payoffs / last.payoffs)
    scenarios = min(int(growth * last.scenarios), most.scenarios)
    return Size(
        int(growth * last.payoffs), scenarios if more_scenarios else last.scenarios, last.sweep
    )
