"""The result of `coherent_risk`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpurisk.result import Result
from gpurisk.text import figure, listed, percent

_NAMES_SHOWN = 5


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoherentResult(Result):
    """The largest expected loss as `estimate`, with the fields of `Result` and these.

    `standard_error` is that of the first survivor's loss. Only the interval allows for the
    estimate being the largest of several.

    Attributes
    ----------
    width
        Of the whole interval: the one asked for, or the one that `rtol` came to.
    lower_error, upper_error
        Bounds on the chances that the risk lies below the interval, and above it.
    survivors, survivor_names, survivor_losses
        The scenarios that may be the worst, largest estimated loss first: their places among the
        `n_scenarios`, their names (their places again if they have none), and those losses.
    """

    width: float
    lower_error: float
    upper_error: float
    n_scenarios: int
    survivors: NDArray[np.int64]
    survivor_names: tuple[str, ...]
    survivor_losses: NDArray[np.float64]

    def _headline(self) -> str:
        return "worst expected loss"

    def _details(self) -> list[tuple[str, str]]:
        shown = zip(self.survivor_names, self.survivor_losses, strict=True)
        names = listed([f"{name} ({figure(loss)})" for name, loss in shown], _NAMES_SHOWN)
        return [
            (
                "chance outside",
                f"{percent(self.lower_error)} below, {percent(self.upper_error)} above",
            ),
            (
                "scenarios",
                f"{self.n_scenarios:,}, of which {len(self.survivors):,} may be the worst",
            ),
            ("survivors", names),
        ]
