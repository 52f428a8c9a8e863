"""How a pass divides its payoffs between rounds of looks and fresh values."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.shortfall.auto.cascade import Step
from gpurisk.shortfall.pool import REPLICATES
from gpurisk.simulation.sobol.quasi import MAX_BATCH, power_of_two, two_digits

# Shares of a pass. They leave fresh values over two thirds, so that where the proxy is right the
# checks cost little accuracy. `reinforced` moves payoffs back where it is not, down to the last.
_SWEEP, _ROUNDS, _AUDIT, _LEAST_FRESH = 0.1, 0.08, 0.05, 0.15
# The audit's rows. Fewer could not measure the ranking's error, and more would each see less.
_AUDITED = 32
# Each round takes this many times the payoffs of the last in a row, which halves the noise.
GROWTH = 4
# A second run of the rounds is made if it leaves under this share of the variance.
_WORTHWHILE = 0.8
# Standard errors by which a hidden scenario should stand out in a sweep.
_CLEAR = 2.5
_LONGEST_LOOK = MAX_BATCH // (8 * _AUDITED)


class Plan(NamedTuple):
    steps: list[Step]
    audit: Step


def sweep_count(noise: float, jump: float) -> int:
    """Payoffs of this variance in which such a jump stands out, and at least a pair."""
    wanted = _CLEAR**2 * noise / jump**2 if jump > 0 else 0
    return max(2, power_of_two(min(wanted, _LONGEST_LOOK)))


def planned(payoffs: int, rows: int, sweep: int, count: int, quantile: bool) -> Plan:
    """For a pool of `rows`, of which the first round should see `sweep`, with `count` payoffs."""
    # With no deep tail to value, a quantile can spend more on its edge.
    more = 2 if quantile else 1
    closest = max(2, power_of_two(min(_AUDIT * payoffs / (2 * _AUDITED), _LONGEST_LOOK)))
    first = max(_SWEEP * payoffs, min(count * sweep, payoffs / 3))
    if first >= 4 * rows:
        count = power_of_two(min(first / 2, MAX_BATCH) / rows)
        opening = Step(count, 2, 2 * count * rows)
        # A small table's audit is of all its rows.
        closest = max(closest, power_of_two(min(_AUDIT * payoffs / 2, MAX_BATCH) / rows))
    else:
        count = max(2, min(count, closest // GROWTH))
        opening = Step(count, 1, int(min(first, count * rows)))
    counts = [closest // GROWTH**at for at in range(closest.bit_length(), 0, -1)]
    counts = [each for each in counts if each > opening.count * opening.times]
    each = int(more * _ROUNDS * payoffs / max(1, len(counts)))
    rounds = [Step(own, 2, each) for own in counts]
    if opening.times == 1:  # a sweep's suspects must be followed up
        rounds = [
            Step(2 * count, 2, opening.payoffs // 2),
            *(s for s in rounds if s.count > 4 * count),
        ]
    return Plan([opening, *rounds], Step(closest, 2, int(more * _AUDIT * payoffs)))


def fresh_payoffs(available: float) -> int:
    """As many as suit Sobol."""
    return REPLICATES * two_digits(min(available / REPLICATES, MAX_BATCH))


def reinforced(
    plan: Plan,
    rows: int,
    reused: bool,
    luck: Floats,
    regret: float,
    rest: Callable[[float], float],
    left: int,
) -> Plan | None:
    """Further looks, if they would remove more error than fresh values could.

    `luck` is each round's variance, which falls as one over its payoffs, and `regret` falls as one
    over the payoffs of the closest look. `rest` gives the other errors' variance from the payoffs
    that are `left`. Unless looks are `reused`, all but the first round's are paid for again.
    """
    steps, audit = plan
    costs = np.array([step.payoffs for step in steps], float)
    ceilings = np.array([max(1, rows * step.count * step.times / step.payoffs) for step in steps])
    merits = np.sqrt(luck / costs)
    if steps[0].times == 1:  # what a sweep finds the next round confirms, so they grow together
        merits[:2] = math.sqrt(luck[1] / costs[: 1 + (ceilings[0] > 1)].sum())
    best, least = None, _WORTHWHILE * (luck.sum() + regret**2 + rest(left - audit.payoffs))
    for deeper in (False, True)[: 1 + (GROWTH * audit.count <= _LONGEST_LOOK)]:
        for factor in np.geomspace(1, 32, 21):
            factors = np.clip(factor * merits / (merits.max() or 1), 1, ceilings)
            # Every round needs some room for rows that the others now pass on.
            extra = costs * np.maximum(factors - 1, (ceilings > 1) / GROWTH)
            extra[1:] = extra[1:] if reused else (costs * factors)[1:]
            more = [replace(step, payoffs=int(e)) for step, e in zip(steps, extra, strict=True)]
            closest = replace(audit, payoffs=int(max(audit.payoffs, factors[-1] * costs[-1])))
            closer = Step(GROWTH * audit.count, 2, 2 * GROWTH * audit.count * _AUDITED)
            rival = Plan([*more, closest], closer) if deeper else Plan(more, audit)
            spare = left - sum(step.payoffs for step in (*rival.steps, rival.audit))
            total = (luck / factors).sum() + (regret / GROWTH**deeper) ** 2 + rest(spare)
            if spare >= _LEAST_FRESH * left and total < least:
                best, least = rival, total
    return best
