"""Plain nested simulation on common Sobol draws, where the budget allows no pilot."""

from dataclasses import replace

import numpy as np

from gpurisk.shortfall.auto.sampling import Settings
from gpurisk.shortfall.draws import plain_scheme
from gpurisk.shortfall.findings import Findings, tail_findings
from gpurisk.shortfall.method import Request, default_scenarios, require_budget
from gpurisk.shortfall.pool import Pool, sampled_pool
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import quasi


def on_a_shoestring(
    simulator: Simulator, request: Request, settings: Settings, pool: Pool | None
) -> Findings:
    budget = simulator.remaining
    if pool is None:
        count = default_scenarios(budget, request)
        require_budget(simulator, count, count)
        pool = sampled_pool(simulator, request.level, count, settings.sobol)
    require_budget(simulator, len(pool), len(pool))
    scheme = plain_scheme(simulator, settings.sobol, settings.antithetic)
    each = quasi.power_of_two(budget / len(pool))
    common = simulator.problem.common_draws and (each > 1 or len(scheme.order.driven) == 0)
    batch = quasi.Batch(np.arange(len(pool)), each, quasi.MAX_BATCH if common else 1)
    losses = quasi.mean_losses(simulator, scheme, pool.x, [batch])
    simulator.record("sampling", scenarios=len(pool), sample_size=each)
    simulator.warn(
        f"a budget of {budget:,} payoffs is too small for an error bar, and inner noise may "
        "overstate the risk; raise the budget"
    )
    rows, weights = pool.tail(losses)
    estimate = float(losses[rows[0]] + weights @ (losses[rows] - losses[rows[0]]))
    choice = "Every scenario has an equal share: the budget allows no pilot."
    return replace(tail_findings(pool, losses, estimate, None), choices=(choice,))
