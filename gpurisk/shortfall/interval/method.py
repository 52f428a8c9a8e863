"""A confidence interval for expected shortfall (Lan, Nelson and Staum 2010)."""

from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Integers
from gpurisk.errors import FieldError
from gpurisk.problem import fixed_size
from gpurisk.shortfall.findings import Findings
from gpurisk.shortfall.interval.limits import Errors, Limits, Valuation
from gpurisk.shortfall.interval.plan import TRUSTED_TAIL, choose, most_pairs
from gpurisk.shortfall.method import Request, ShortfallMethod, standard_error
from gpurisk.simulation import PairedSample, Sample, Simulator
from gpurisk.stats import screening
from gpurisk.stats.allocation import allocate, cautious_variances
from gpurisk.stats.first_stage import USUAL_FIRST_STAGE
from gpurisk.stats.tail import fewest_scenarios, lowest, tail_weights
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class Interval(ShortfallMethod):
    """An interval that allows for inner bias as well as noise (Lan, Nelson and Staum 2010).

    One round of screening on common draws drops scenarios that are clearly not in the tail. The
    rest are valued afresh, and empirical likelihood adds the error from sampling the scenarios.
    A pilot chooses whichever of `n_scenarios` and `first_stage_size` is not given.

    Parameters
    ----------
    first_stage_size
        Payoffs for every scenario before screening (n0).
    plain
        The paper's plain procedure: no screening, and equally many independent payoffs for every
        scenario. Its interval is usually far wider.

    Examples
    --------
    >>> import gpurisk as gr
    >>> problem = gr.Problem(lambda x, z: x[..., 0] + z[..., 0], lambda z: z, inner_dim=1,
    ...                      outer_dim=1)
    >>> result = gr.expected_shortfall(problem, budget=500_000, method=gr.Interval(), seed=1)
    >>> low, high = result.interval
    >>> low < 2.665 < high  # the shortfall of a standard normal
    True
    """

    name = "interval"
    first_stage_size: int | None = None
    plain: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.plain, bool):
            raise FieldError("plain", f"must be True or False, not {self.plain!r}")
        if self.first_stage_size is not None:
            if self.plain:
                raise FieldError("first_stage_size", "is for screening; leave it out with plain")
            size = checks.whole("first_stage_size", self.first_stage_size, 2)
            object.__setattr__(self, "first_stage_size", size)

    def _run(self, simulator: Simulator, request: Request) -> Findings:
        level, sampled = request.level, fixed_size(simulator.problem) is None
        errors = Errors.split(request.confidence, sampled=sampled, screened=not self.plain)
        plan = choose(simulator, request, errors, self.first_stage_size)
        k, weights = plan.n_scenarios, tail_weights(plan.n_scenarios, level)
        x, limits = simulator.scenarios(k), Limits(k, level, errors)
        if self.plain:
            rows, ranked, valued = _plain(simulator, x, limits)
        else:
            rows, valued = _screened(simulator, x, plan.first_stage_size, errors, limits)
            ranked = valued
        _warn_of_small_samples(simulator, level, k if sampled else None, ranked)

        tail = lowest(-valued.losses, len(weights))
        losses = valued.losses[tail]
        inner_variance = float(weights**2 @ valued.standard_errors[tail] ** 2)
        estimate = float(weights @ losses)
        return Findings(
            estimate=estimate,
            value_at_risk=float(losses[-1]),
            standard_error=standard_error(simulator, level, k, inner_variance, losses, weights),
            # The plain lower limit rests on half of the payoffs, so it can pass the estimate.
            interval=(min(limits.lower(ranked), estimate), max(limits.upper(valued), estimate)),
            scenarios=x,
            tail=rows[tail],
            tail_losses=losses,
            weights=weights,
            caveat="the interval, unlike the standard error, allows for the estimate's upward bias",
            choices=plan.choices,
        )


def _screened(
    simulator: Simulator, x: Array, size: int, errors: Errors, limits: Limits
) -> tuple[Integers, Valuation]:
    """The survivors' rows, worst first by the first stage, and their second-stage values."""
    paired = PairedSample(simulator, x)
    paired.extend(size)
    paired.sort()
    threshold = errors.screening_threshold(len(x), limits.tail, size)
    allowed = most_pairs(simulator.budget, size)
    kept = screening.survivors(paired.pairs(limits.tail - 1), limits.tail, threshold, allowed)
    simulator.record(
        "screening",
        scenarios=len(x),
        sample_size=size,
        threshold=threshold,
        survivors=int(kept.sum()),
    )
    kept[: limits.longest_tail] = True
    rows, variances = paired.rows[kept], cautious_variances(paired.variance[kept])
    del paired  # its payoffs are the largest array of the run

    # The smallest sample sets the t quantile for all.
    least = min(USUAL_FIRST_STAGE, simulator.remaining // len(rows))
    counts = allocate(simulator.remaining, variances, least)
    fresh = Sample(simulator, simulator.take(x, rows)).add(counts)
    simulator.record("restart", scenarios=len(rows))
    return rows, Valuation.of(fresh)


def _plain(simulator: Simulator, x: Array, limits: Limits) -> tuple[Integers, Valuation, Valuation]:
    """Every row; the worst by half of the payoffs, valued by the other half; and all, by all.

    Ranking and valuing on the same payoffs would put the lower limit above the truth.
    """
    each = simulator.remaining // len(x)
    first = Valuation.of(Sample(simulator, x).add(each // 2))
    second = Valuation.of(Sample(simulator, x).add(each - each // 2))
    simulator.record("sampling", scenarios=len(x), sample_size=each)
    ranked = second.take(lowest(-first.losses, limits.longest_tail))
    return np.arange(len(x)), ranked, first.pooled_with(second)


def _warn_of_small_samples(
    simulator: Simulator, level: float, n_sampled: int | None, ranked: Valuation
) -> None:
    enough = fewest_scenarios(level, TRUSTED_TAIL)
    if n_sampled is not None and n_sampled < enough:
        simulator.warn(
            f"with {n_sampled:,} scenarios the interval may cover less often than it says; at "
            f"level {level:.10g}, use at least {enough:,} scenarios and a budget to match"
        )
    if ranked.counts.min() < USUAL_FIRST_STAGE:
        simulator.warn(
            f"some scenarios were valued on only {ranked.counts.min()} payoffs, so the interval "
            "relies on their being nearly normal; raise the budget, or use fewer scenarios"
        )
