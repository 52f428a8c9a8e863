"""The result of `expected_shortfall`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpurisk.result import Result, figure, percent


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ShortfallResult(Result):
    """Expected shortfall as `estimate`, with the fields of `Result` and these.

    Attributes
    ----------
    value_at_risk
        The loss in the least bad tail scenario: the ceil(k (1 - level))-th worst.
    tail_indices, tail_scenarios, tail_losses, tail_weights
        For each tail scenario, worst first: its place among the `n_scenarios`, its row, its
        estimated loss, and its weight in the estimate.
    """

    level: float
    value_at_risk: float
    n_scenarios: int
    tail_indices: NDArray[np.int64]
    tail_scenarios: NDArray[np.float64]
    tail_losses: NDArray[np.float64]
    tail_weights: NDArray[np.float64]
    choices: tuple[str, ...]

    def _headline(self) -> str:
        return f"{percent(self.level)} expected shortfall"

    def _details(self) -> list[tuple[str, str]]:
        return [
            (f"{percent(self.level)} value at risk", figure(self.value_at_risk)),
            ("scenarios", f"{self.n_scenarios:,}, of which {len(self.tail_weights):,} in the tail"),
        ]
