"""A finished run as findings, with a tail and a loss distribution to show."""

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall.auto.run import Run
from gpurisk.shortfall.auto.single_pass import Pass
from gpurisk.shortfall.findings import QUANTILES_KEPT, Findings, ranked_tail, stretched
from gpurisk.stats.tail import systematic

# A weighted tail is shown by at most so many of its scenarios.
_MOST_SHOWN = 2048
# The losses are fit to show if the ranking leaves under this share of their spread in doubt.
_CLEAR = 0.1


def findings_of(run: Run) -> Findings:
    last, edge = run.last, run.value_at_risk
    bar = edge if run.request.quantile else run.shortfall
    tail, weights, losses = _shown_tail(last)
    if run.request.quantile:
        losses = losses + (edge.estimate - losses[-1])
        value_at_risk = edge.estimate
    else:
        losses = stretched(losses, weights, edge.estimate, bar.estimate)
        value_at_risk = float(losses[-1])
    spread = last.tail.distribution.evenly(min(len(last.tail.pool.scenarios), QUANTILES_KEPT))
    low, high = edge.interval
    return Findings(
        estimate=bar.estimate,
        value_at_risk=value_at_risk,
        standard_error=bar.error,
        interval=None if run.doubts else bar.interval,
        value_at_risk_interval=(
            None if run.doubts else (min(low, value_at_risk), max(high, value_at_risk))
        ),
        scenarios=last.tail.pool.scenarios,
        tail=tail,
        tail_losses=losses,
        weights=weights,
        choices=tuple(run.choices),
        losses=(
            spread + (value_at_risk - last.tail.edge)
            if bar.shortage + bar.surplus <= _CLEAR * np.ptp(spread)
            else None
        ),
        position_losses=last.position_losses,
    )


def _shown_tail(last: Pass) -> tuple[Integers, Floats, Floats]:
    if not last.tail.pool.tilted:
        return ranked_tail(last.tail.pool, last.losses)
    order = np.argsort(-last.losses[last.tail.rows], kind="stable")
    rows, weights = last.tail.rows[order], np.maximum(last.tail.weights[order], 0)
    if len(rows) > _MOST_SHOWN:
        # Remote scenarios weigh little but lose much, so they are kept more often than by weight.
        chances = np.sqrt(weights)
        counts = np.bincount(systematic(chances, _MOST_SHOWN, 0.5), minlength=len(rows))
        weights = counts * chances
    rows, weights = rows[weights > 0], weights[weights > 0]
    return rows, weights / weights.sum(), last.losses[rows]
