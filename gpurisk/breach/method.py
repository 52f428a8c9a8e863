"""What the schemes for sharing payoffs among a path's dates have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from gpurisk import checks
from gpurisk.breach.paths import Paths
from gpurisk.errors import FieldError

# The paper's first stage, in §5.
FIRST_STAGE = 20


class BreachMethod(ABC):
    """A method's settings, as a frozen dataclass."""

    name: ClassVar[str]
    # Of the budget, for finding the first date of each breach.
    _dating_share: ClassVar[float] = 0.0

    @property
    def _least_per_date(self) -> int:
        return 1

    @abstractmethod
    def _first_stage(self, per_date: int) -> int:
        """Payoffs for every date to begin with, where the budget averages `per_date`."""

    @abstractmethod
    def _allocate(self, paths: Paths, payoffs: int, error_rate: float) -> None:
        """Spend up to `payoffs` more. `error_rate` is the one that the interval will test with."""


@dataclass(frozen=True, kw_only=True)
class AdaptiveMethod(BreachMethod):
    """A first stage on every date, which then steers the rest of the budget."""

    first_stage: int | None = None
    pooled: bool = True

    # Deciding a path spends next to nothing on the dates before its clearest breach.
    _dating_share = 0.08

    def __post_init__(self) -> None:
        if self.first_stage is not None:
            object.__setattr__(
                self, "first_stage", checks.whole("first_stage", self.first_stage, 2)
            )
        if not isinstance(self.pooled, bool):
            raise FieldError("pooled", f"must be True or False, not {self.pooled!r}")

    @property
    def _least_per_date(self) -> int:
        return self.first_stage or 1

    def _first_stage(self, per_date: int) -> int:
        if self.first_stage is not None:
            return self.first_stage
        # It grows with the budget, so that a payoff that rarely pays has its chance to show.
        return max(min(FIRST_STAGE, per_date), per_date // 10)
