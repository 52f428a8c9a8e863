"""Equal allocation: the same number of payoffs on every date (Juneja and Ramprasath, §2)."""

from dataclasses import dataclass

from gpurisk.breach.method import BreachMethod
from gpurisk.breach.paths import Paths


@dataclass(frozen=True)
class Equal(BreachMethod):
    """Plain nested simulation, with an equal share for every date of every path. No settings.

    References
    ----------
    Juneja and Ramprasath (2009), §2.

    Examples
    --------
    >>> Equal().name
    'equal'
    """

    name = "equal"

    def _first_stage(self, per_date: int) -> int:
        return per_date

    def _allocate(self, paths: Paths, payoffs: int, error_rate: float) -> None:
        """The first stage has taken everything."""
