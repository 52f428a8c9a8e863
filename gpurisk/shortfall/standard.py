"""The standard procedure: an equal share of the budget for every scenario (Liu 2010, §2.3)."""

from dataclasses import dataclass

import numpy as np

from gpurisk.shortfall.findings import Findings
from gpurisk.shortfall.method import (
    Request,
    ShortfallMethod,
    default_scenarios,
    require_budget,
    standard_error,
)
from gpurisk.simulation import Sample, Simulator
from gpurisk.stats.tail import lowest, tail_weights

# The bias grows with the square of this ratio of noise to spread; at 0.2 it is about 2%.
_TOLERABLE_NOISE = 0.2


@dataclass(frozen=True)
class Standard(ShortfallMethod):
    """Plain nested simulation. Noise in the means makes it overstate risk; it has no settings."""

    name = "standard"

    def _run(self, simulator: Simulator, request: Request) -> Findings:
        k = default_scenarios(simulator.budget, request)
        weights = tail_weights(k, request.level)
        require_budget(simulator, k, k)
        x, each = simulator.scenarios(k), simulator.remaining // k
        sample = Sample(simulator, x).add(each)
        simulator.record("sampling", scenarios=k, sample_size=each)

        mean, noise = sample.mean, sample.variance / each
        tail = lowest(mean, len(weights))
        losses = -mean[tail]
        inner_variance = float(weights**2 @ noise[tail])
        if each == 1 or noise.mean() > _TOLERABLE_NOISE**2 * np.var(mean):
            simulator.warn(
                f"with {each:,} payoffs for each scenario, inner noise makes the standard method "
                "overstate the risk; raise the budget, or use another method"
            )
        error = standard_error(simulator, request.level, k, inner_variance, losses, weights)
        return Findings(
            estimate=float(weights @ losses),
            value_at_risk=float(losses[-1]),
            standard_error=error if each > 1 else None,
            scenarios=x,
            tail=tail,
            tail_losses=losses,
            weights=weights,
            caveat="not the upward bias from choosing the tail on noisy means",
        )
