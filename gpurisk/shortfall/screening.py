"""Multi-stage screening, then a restart on the chosen tail (Liu 2010, §2.4 and Appendix A)."""

from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.shortfall import outlook
from gpurisk.shortfall.method import (
    Findings,
    Request,
    ShortfallMethod,
    default_scenarios,
    require_budget,
    standard_error,
)
from gpurisk.simulation import PairedSample, Sample, Simulator
from gpurisk.stats import screening
from gpurisk.stats.allocation import allocate, cautious_variances
from gpurisk.stats.first_stage import USUAL_FIRST_STAGE, trusted_first_stage
from gpurisk.stats.tail import Floats, tail_weights
from gpurisk_backends import Array


@dataclass(frozen=True, kw_only=True)
class Screening(ShortfallMethod):
    """Find the tail by t-tests on common draws, then value it with fresh ones (Liu 2010, ch. 2).

    Parameters
    ----------
    first_stage_size
        Payoffs for every scenario before any is dropped (n0). By default the first stage takes an
        eighth of the budget, and up to a half if the payoff rarely pays.
    growth
        The factor by which the sample grows from stage to stage (R).
    """

    name = "screening"
    first_stage_size: int | None = None
    growth: float = 1.2

    def __post_init__(self) -> None:
        if self.first_stage_size is not None:
            size = checks.whole("first_stage_size", self.first_stage_size, 2)
            object.__setattr__(self, "first_stage_size", size)
        checks.within("growth", self.growth, 1.01, 100)

    def _run(self, simulator: Simulator, request: Request) -> Findings:
        k = default_scenarios(simulator.budget, request)
        weights = tail_weights(k, request.level)
        restart = outlook.SMALLEST_RESTART * len(weights)
        require_budget(simulator, k * (self.first_stage_size or 2) + restart, k)
        x = simulator.scenarios(k)
        paired = PairedSample(simulator, x)
        paired.extend(self.first_stage_size or _default_first_stage(simulator, x))
        while (bias := self._screen(simulator, paired, weights)) is None:
            paired.extend(outlook.next_sample_size(paired.count, self.growth) - paired.count)
        candidates = len(paired)
        paired.keep(np.arange(len(weights)))

        deviations = np.sqrt(cautious_variances(paired.variance))
        counts = allocate(simulator.remaining, weights * deviations, outlook.SMALLEST_RESTART)
        fresh = Sample(simulator, simulator.take(x, paired.rows)).add(counts)
        simulator.record("restart", scenarios=len(weights))
        estimate = float(-weights @ fresh.mean)
        # Common draws measured the gaps between tail scenarios; the restart measures their level.
        losses = estimate - (paired.mean - weights @ paired.mean)
        inner_variance = float(weights**2 @ (fresh.variance / counts))
        if candidates > 2 * len(weights) + 2 and bias**2 > inner_variance:
            simulator.warn(
                f"{candidates:,} scenarios were still candidates for a tail of {len(weights):,} "
                "when screening ended, so the risk may be understated; raise the budget, or use "
                "fewer scenarios"
            )
        return Findings(
            estimate=estimate,
            value_at_risk=float(losses[-1]),
            standard_error=standard_error(
                simulator, request.level, k, inner_variance, losses, weights
            ),
            scenarios=x,
            tail=paired.rows,
            tail_losses=losses,
            weights=weights,
            caveat="not a wrongly chosen tail, which understates the risk",
        )

    def _screen(self, simulator: Simulator, paired: PairedSample, weights: Floats) -> float | None:
        """Screen once, and leave the survivors sorted by mean.

        Gives None to go on, and otherwise a pessimistic figure for the bias from stopping here.
        """
        tail, size = len(weights), paired.count
        paired.sort()
        pairs = paired.pairs(tail - 1, precise=False)
        strictest = float(outlook.threshold(outlook.error_levels(tail)[0], size))
        margins = screening.margins(pairs, tail, strictest)
        order = np.argsort(margins, kind="stable")
        ahead = outlook.Outlook(
            margins=margins[order],
            diameters=screening.diameters(pairs, order),
            deviations=np.sqrt(paired.variance[order]),
            weights=weights,
            size=size,
            remaining=simulator.remaining,
            growth=self.growth,
        )
        error_level = ahead.best_error_level()
        survivors = ahead.survivors(error_level)
        simulator.record(
            "screening",
            scenarios=len(paired),
            sample_size=size,
            error_level=error_level,
            survivors=survivors,
        )
        paired.keep(np.sort(order[:survivors]))
        return float(ahead.bias(survivors, size)) if ahead.should_stop(survivors) else None


def _default_first_stage(simulator: Simulator, x: Array) -> int:
    each = simulator.remaining // len(x)
    most = max(2, each // 2)
    least = min(most, max(USUAL_FIRST_STAGE, each // 8))
    return trusted_first_stage(simulator, x, least, most)
