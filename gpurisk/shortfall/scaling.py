"""Payoffs so large or small that their squares would leave floating point.

Such a run is begun again on the payoff times a power of two, which rounds nothing.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gpurisk.problem import Payoff, Problem
from gpurisk.simulation.simulator import Finished, OutOfScaleError
from gpurisk_backends import Array

# The fields of results, and the figures of their stages, that are amounts of money.
_AMOUNTS = {
    *("estimate", "standard_error", "value_at_risk", "tail_losses", "_losses"),
    *("interval", "value_at_risk_interval", "half_width", "bias", "expected_understatement"),
}


@dataclass(frozen=True)
class _Scaled:
    function: Payoff
    factor: float

    def __call__(self, x: Array, z: Array) -> Array:
        return self.function(x, z) * self.factor


def in_scale(run: Callable[[Problem], Finished], problem: Problem) -> Finished:
    """`run` raises an `OutOfScaleError` as soon as it sees a need for this."""
    try:
        return run(problem)
    except OutOfScaleError as error:
        of_payoff, of_controls = error.factors
    scaled = copy.copy(problem)
    scaled.payoff = _Scaled(problem.payoff, of_payoff)
    scaled.controls = problem.controls and _Scaled(problem.controls, of_controls)
    result = in_scale(run, scaled)

    def restored(figures: Any) -> dict[str, Any]:
        amounts = {name: figures[name] for name in _AMOUNTS if figures.get(name) is not None}
        return {
            name: (each[0] / of_payoff, each[1] / of_payoff)
            if isinstance(each, tuple)
            else each / of_payoff
            for name, each in amounts.items()
        }

    changes = restored(vars(result))
    if (surface := getattr(result, "_surface", None)) is not None:
        surface[:, -1] /= of_payoff
    history = tuple({**stage, **restored(stage)} for stage in result.history)
    return replace(result, **changes, history=history)
