"""Shortfall from a surface fitted to a few scenarios (Liu 2010, chapter 3)."""

import math
from dataclasses import dataclass

from gpurisk import checks
from gpurisk.errors import BudgetError
from gpurisk.proxies.kriging.data import TRENDS
from gpurisk.shortfall.findings import Findings
from gpurisk.shortfall.kriging.experiment import Experiment
from gpurisk.shortfall.method import Request, ShortfallMethod, standard_error
from gpurisk.shortfall.pool import scenario_pool
from gpurisk.simulation import Simulator
from gpurisk.stats.first_stage import USUAL_FIRST_STAGE, trusted_first_stage
from gpurisk.stats.tail import fewest_scenarios, lowest, tail_size, tail_weights

_MOST_POINTS = 2_000
_FEWEST_POINTS = 4
# The share of the budget for the first payoffs at all design points. The paper: under a half.
_EXPLORATION = 0.4


@dataclass(frozen=True, kw_only=True)
class Kriging(ShortfallMethod):
    """Simulate a few scenarios, and infer the rest by stochastic kriging (Liu 2010, ch. 3).

    It suits a loss that is smooth in a few risk factors, and a budget that is small for the number
    of scenarios. Its standard error assumes the fitted model, so it gives no interval.

    Parameters
    ----------
    first_points
        Design points that cover all the scenarios (k1). By default 20, and 15 for each dimension,
        up to 300.
    tail_points
        The most design points to add in the likely tail (k2). By default 4/3 of the tail's
        scenarios, but at least 20, and at most 30 and 10 for each dimension.
    first_stage_size
        Payoffs that each design point starts with (n0). By default these take 40% of the budget.
    posterior_samples
        Draws of the surface behind the tail probabilities and the standard error (M).
    rounds
        Instalments in which the rest of the budget is allocated, with a new fit after each. The
        paper has one.
    trend
        ``"constant"`` or ``"linear"``.

    Examples
    --------
    >>> import gpurisk as gr, numpy as np
    >>> table = np.linspace(-3, 3, 1000)
    >>> problem = gr.Problem(lambda x, z: z[..., 0] - x[..., 0] ** 2, table, inner_dim=1)
    >>> result = gr.expected_shortfall(problem, budget=100_000, method=gr.Kriging(), seed=1)
    >>> round(result.estimate, 1)
    8.9
    """

    name = "kriging"
    first_points: int | None = None
    tail_points: int | None = None
    first_stage_size: int | None = None
    posterior_samples: int = 400
    rounds: int = 3
    trend: str = "constant"

    def __post_init__(self) -> None:
        for name, low, high in (
            ("first_points", _FEWEST_POINTS, _MOST_POINTS),
            ("tail_points", 0, _MOST_POINTS),
            ("first_stage_size", 10, 2**62),
            ("posterior_samples", 50, 20_000),
            ("rounds", 1, 20),
        ):
            value = getattr(self, name)
            if value is not None or name in ("posterior_samples", "rounds"):
                object.__setattr__(self, name, checks.whole(name, value, low, high))
        checks.one_of("trend", self.trend, TRENDS)

    def _run(self, simulator: Simulator, request: Request) -> Findings:
        k = request.n_scenarios or _default_scenarios(simulator.budget, request.level)
        weights, tail = tail_weights(k, request.level), tail_size(k, request.level)
        x = scenario_pool(simulator, request.level, k, sobol=False).x
        experiment = Experiment(simulator, x, tail, self.trend, self.posterior_samples)
        first, later, size = self._sizes(experiment)

        experiment.cover(first, size)
        # Stage II is spread over the rounds too, since each fit knows the tail better.
        spread_out = tail > later
        for left in range(self.rounds, 0, -1):
            wanted = later if left == 1 else math.ceil(later / 2)
            later -= experiment.add_tail_points(wanted, size, spread_out)
            reserved = later * size if left > 1 else 0
            experiment.allocate((simulator.remaining - reserved) // left, last=left == 1)

        gains = experiment.model.predict(simulator.backend, x)
        worst = lowest(gains, len(weights))
        losses, inner_variance = -gains[worst], experiment.squared_error()
        return Findings(
            estimate=float(weights @ losses),
            value_at_risk=float(losses[-1]),
            standard_error=standard_error(
                simulator, request.level, k, inner_variance, losses, weights
            ),
            scenarios=x,
            tail=worst,
            tail_losses=losses,
            weights=weights,
            caveat="not a feature of the loss that lies between the design points unseen",
            losses=-gains,
            design_points=experiment.model.data.x,
        )

    def _sizes(self, experiment: Experiment) -> tuple[int, int, int]:
        """k1, k2 and n0. Where payoffs are short, design points give way before n0 does."""
        simulator, rank, k = experiment.simulator, experiment.frame.rank, len(experiment.x)
        first = min(self.first_points or min(20 + 15 * rank, 300), k)
        usual = min(max(math.ceil(4 * experiment.tail / 3), 20), 30 + 10 * rank, 200)
        later = min(usual if self.tail_points is None else self.tail_points, k - first)
        least = self.first_stage_size
        if least is None:
            most = int(_EXPLORATION * simulator.remaining / min(first + later, 20))
            least = trusted_first_stage(simulator, experiment.x, USUAL_FIRST_STAGE, most)
        allowance = _EXPLORATION * simulator.remaining
        affordable = allowance / (least * (first + later))
        if affordable < 1 and self.first_points is None:
            first = min(first, max(int(affordable * first), _FEWEST_POINTS + rank))
        if affordable < 1 and self.tail_points is None:
            later = int(affordable * later)
        needed = (first + later) * least
        if needed > simulator.remaining:
            raise BudgetError(
                f"a budget of {simulator.budget:,} payoffs is too small for {first + later:,} "
                f"design points of {least:,} payoffs each; raise it to {3 * needed:,} or more"
            )
        return first, later, self.first_stage_size or max(least, int(allowance / (first + later)))


def _default_scenarios(budget: int, level: float) -> int:
    """Scenarios cost no payoffs here, so there are enough for their error to be the lesser."""
    return max(fewest_scenarios(level, 50), min(budget // 10, 200_000))
