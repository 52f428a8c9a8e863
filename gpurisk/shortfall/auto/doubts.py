"""Reasons to give no interval."""

import math
from dataclasses import dataclass

import numpy as np

from gpurisk.shortfall.auto.looks import Looks
from gpurisk.shortfall.auto.single_pass import Pass
from gpurisk.shortfall.method import Request
from gpurisk.shortfall.pool import REPLICATES

# Shares of the shortfall beyond which there is no telling what was not drawn: in the worst of
# equally likely scenarios, and in those past the last cell's edge.
_MOST_IN_ONE, _MOST_BEYOND = 0.05, 0.01
# Jumps that hold nearly all of the noise must be seen this often for their rate to be known.
_FEWEST_JUMPS, _NEARLY_ALL = 64, 0.99


@dataclass(frozen=True)
class Doubt:
    warning: str
    # What could remove it, if more payoffs would not.
    needs_scenarios: bool = False
    incurable: bool = False


def doubts_about(last: Pass, looks: Looks | None, request: Request) -> list[Doubt]:
    """There are no `looks` if nothing was simulated."""
    of_scenarios = [] if last.tail.pool.replicate is None else _of_scenarios(last, request)
    return of_scenarios + (_of_payoffs(last, looks) if looks else [])


def _of_scenarios(last: Pass, request: Request) -> list[Doubt]:
    tail, pool, whole = last.tail, last.tail.pool, last.shortfall.estimate
    cure = "raise n_scenarios or leave it out" if request.n_scenarios else "raise the budget"
    if tail.effective_size < REPLICATES:
        few = f"only {math.ceil(tail.effective_size)} sampled scenarios are in the tail"
        return [Doubt(f"{few}, too few for an interval; {cure}", needs_scenarios=True)]
    scale = max(abs(whole), whole - np.average(last.losses, weights=pool.mass))
    if request.quantile or not scale:
        return []
    terms = tail.weights * (last.losses[tail.rows] - tail.edge)
    if terms @ pool.outermost(tail.rows) + last.outermost_error > _MOST_BEYOND * scale:
        heavy = (
            "scenarios rarer than one in a billion hold part of the shortfall, so it may be far "
            "larger, or infinite, and there is no interval"
        )
        return [Doubt(heavy, incurable=True)]
    if not pool.tilted and last.losses.max() - tail.edge > _MOST_IN_ONE * scale * tail.size:
        lopsided = "one scenario holds much of the shortfall, so worse ones may be missing"
        return [Doubt(f"{lopsided} and there is no interval; {cure}", needs_scenarios=True)]
    return []


def _of_payoffs(last: Pass, looks: Looks) -> list[Doubt]:
    doubts = []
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
    return list(map(Doubt, doubts))
