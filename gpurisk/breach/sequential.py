"""Allocation by sequential t tests (Juneja and Ramprasath, §4)."""

from dataclasses import dataclass

from gpurisk import checks
from gpurisk.breach.method import AdaptiveMethod
from gpurisk.breach.paths import Paths
from gpurisk.breach.rounds import settle


@dataclass(frozen=True, kw_only=True)
class Sequential(AdaptiveMethod):
    """Simulate a path until one date tests above the threshold, or every date tests below it.

    While every mean loss is below the threshold, the dates that fail inequality (11) get more
    payoffs. Otherwise the date with the highest mu / sigma does, until it passes (12). A path
    that is still open when the budget runs out is decided by its means.

    Parameters
    ----------
    first_stage
        Payoffs on every date to begin with. By default 20, or a tenth of the average if more.
    error_rate
        The paper's epsilon: the chance that the tests settle a path wrongly, over all its dates
        and looks. By default it is the small rate that the interval needs.
    pooled
        Whether the paths draw on one budget. With False, each is capped at an equal share.

    References
    ----------
    Juneja and Ramprasath (2009), §4.

    Examples
    --------
    >>> Sequential(error_rate=0.01)
    Sequential(first_stage=None, pooled=True, error_rate=0.01)
    """

    error_rate: float | None = None

    name = "sequential"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.error_rate is not None:
            rate = checks.within("error_rate", self.error_rate, 1e-15, 0.5)
            object.__setattr__(self, "error_rate", rate)

    def _allocate(self, paths: Paths, payoffs: int, error_rate: float) -> None:
        cap = None if self.pooled else (int(paths.count.sum()) + payoffs) // len(paths)
        settle(paths, payoffs, self.error_rate or error_rate, cap)
