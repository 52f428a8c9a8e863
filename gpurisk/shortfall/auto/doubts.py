"""Reasons to give no interval."""

import math

import numpy as np

from gpurisk.shortfall.auto.looks import Looks
from gpurisk.shortfall.auto.single_pass import Pass
from gpurisk.shortfall.method import Request

# Jumps that hold nearly all of the noise must be seen this often for their rate to be known.
_FEWEST_JUMPS, _NEARLY_ALL = 64, 0.99


def doubts_about(last: Pass, looks: Looks | None, request: Request) -> list[str]:
    """There are no `looks` if nothing was simulated."""
    doubts, cure = [], "n_scenarios or leave it out" if request.n_scenarios else "the budget"
    if last.too_few:
        doubts.append(
            f"only {math.ceil(last.tail.effective_size)} sampled scenarios are in the tail, too "
            f"few for an interval; raise {cure}"
        )
    elif last.lopsided and not request.quantile:
        doubts.append(
            "one scenario holds much of the shortfall, so worse ones may be missing and there is "
            f"no interval; raise {cure}"
        )
    if last.too_heavy and not request.quantile:
        doubts.append(
            "scenarios rarer than one in a billion hold part of the shortfall, so it may be far "
            "larger, or infinite, and there is no interval"
        )
    if looks is None:
        return doubts
    sizes = abs(np.concatenate(looks.jumps))
    largest, figure = sizes.max(), abs(last.shortfall.estimate)
    alike = not largest and np.ptp(last.losses) <= 1e-6 * looks.sampling.latent_jump
    if alike and (looks.sampling.latent_jump or not figure):
        doubts.append(
            f"every payoff was {'the same' if figure else 0}, so a loss too rare for this budget "
            "cannot be ruled out and there is no interval; raise the budget if one is possible"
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
