"""Reasons to give no interval."""

import math

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.shortfall.auto.single_pass import Pass
from gpurisk.shortfall.method import Request

# Jumps that hold nearly all of the noise must be seen this often for their rate to be known.
_FEWEST_JUMPS, _NEARLY_ALL = 64, 0.99


def doubts_about(last: Pass, jumps: list[Floats] | None, request: Request) -> list[str]:
    """`jumps` are differences between looks at one scenario, if anything was simulated."""
    doubts = []
    if last.too_few:
        doubts.append(
            f"only {math.ceil(last.tail.effective_size)} sampled scenarios are in the tail, too "
            f"few for an interval; raise {'n_scenarios' if request.n_scenarios else 'the budget'}"
        )
    if jumps is None:
        return doubts
    sizes = abs(np.concatenate(jumps))
    largest, figure = sizes.max(), abs(last.shortfall.estimate)
    if not largest and not figure and not last.losses.any():
        doubts.append(
            "every payoff was 0, so a loss too rare for this budget cannot be ruled out and "
            "there is no interval; raise the budget if one is possible"
        )
    # So few jumps of less than the losses themselves, such as rounding, could not matter.
    elif largest > max(figure, abs(last.losses).mean()):
        large = sizes[sizes > largest / 4]
        if len(large) < _FEWEST_JUMPS and large @ large > _NEARLY_ALL * (sizes @ sizes):
            doubts.append(
                "the payoff pays too rarely for this budget to find the tail, so the risk may be "
                "understated and there is no interval; raise the budget"
            )
    return doubts
