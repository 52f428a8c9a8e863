"""Multi-stage screening, then a restart on the chosen tail (Liu 2010, §2.4 and Appendix A)."""

from dataclasses import dataclass

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Floats, Integers
from gpurisk.shortfall import outlook
from gpurisk.shortfall.findings import Findings
from gpurisk.shortfall.method import (
    Request,
    ShortfallMethod,
    default_scenarios,
    require_budget,
    standard_error,
)
from gpurisk.simulation import PairedSample, Pairs, Sample, Simulator
from gpurisk.stats import screening
from gpurisk.stats.allocation import allocate, cautious_variances
from gpurisk.stats.first_stage import USUAL_FIRST_STAGE, trusted_first_stage
from gpurisk.stats.tail import tail_weights
from gpurisk_backends import Array

# Among many survivors, this many show first whether a stage's comparisons are worth their time.
_PROBES = 256
# They are not if more than this share would survive.
_FUTILE_SHARE = 0.9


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

    Examples
    --------
    >>> import gpurisk as gr
    >>> problem = gr.Problem(lambda x, z: x[..., 0] + z[..., 0], range(200), inner_dim=1)
    >>> method = gr.Screening(first_stage_size=50)
    >>> gr.expected_shortfall(problem, budget=100_000, method=method, seed=1).tail_indices
    array([0, 1])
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
        paired.sort()
        pairs = paired.pairs(len(weights) - 1, precise=False)
        stage = {"scenarios": len(paired), "sample_size": paired.count}
        if len(paired) > max(4 * _PROBES, 2 * len(weights)):
            guess = self._outlook(pairs, weights, _PROBES)[1]
            survivors = guess.survivors(guess.best_error_level())
            if survivors > _FUTILE_SHARE * len(paired) and not guess.should_stop(len(paired)):
                simulator.record("screening", **stage, error_level=0.0, survivors=len(paired))
                return None
        order, ahead = self._outlook(pairs, weights)
        error_level = ahead.best_error_level()
        survivors = ahead.survivors(error_level)
        simulator.record("screening", **stage, error_level=error_level, survivors=survivors)
        paired.keep(np.sort(order[:survivors]))
        return float(ahead.bias(survivors, paired.count)) if ahead.should_stop(survivors) else None

    def _outlook(
        self, pairs: Pairs, weights: Floats, probes: int | None = None
    ) -> tuple[Integers, outlook.Outlook]:
        """The positions in the order in which they would outlast screening, and the forecast."""
        tail, paired = len(weights), pairs.paired
        strictest = float(outlook.threshold(outlook.error_levels(tail)[0], paired.count))
        margins = screening.margins(pairs, tail, strictest, probes)
        order = np.argsort(margins, kind="stable")
        return order, outlook.Outlook(
            margins=margins[order],
            diameters=screening.diameters(pairs, order),
            deviations=np.sqrt(paired.variance[order]),
            weights=weights,
            size=paired.count,
            remaining=paired.simulator.remaining,
            growth=self.growth,
        )


def _default_first_stage(simulator: Simulator, x: Array) -> int:
    each = simulator.remaining // len(x)
    most = max(2, each // 2)
    least = min(most, max(USUAL_FIRST_STAGE, each // 8))
    return trusted_first_stage(simulator, x, least, most)
