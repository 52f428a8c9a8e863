"""From a width and its error probabilities to sample sizes and confidence limits."""

from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats

# Lesnevski, Nelson and Staum (2006) spend 0.002% on controls out of an upper error of 0.2%.
_CONTROLS_SHARE_OF_UPPER = 0.01
# With many scenarios that would exceed each one's part of the lower error.
_CONTROLS_SHARE_OF_LOWER = 0.25
# Far beyond any budget, and far from overflow.
_LARGEST_ROOT = 1e140


@dataclass(frozen=True)
class Request:
    """The interval's whole width, and the chances that the risk is below it and above it."""

    width: float
    lower_error: float
    upper_error: float
    # What the user asked for, where the width came from a pilot.
    rtol: float | None = None


@dataclass(frozen=True)
class Precision:
    """How well each surviving scenario's mean must be known (2006, equations 3 and 4).

    `lower_error` and `upper_error` are what one scenario's estimate may spend. The limits lie
    `below` (a) and `above` (b) the largest estimate.
    """

    width: float
    lower_error: float
    upper_error: float
    degrees_of_freedom: float = np.inf
    n_controls: int = 0

    @property
    def below(self) -> float:
        lower, upper = self._quantiles(self.degrees_of_freedom)
        return self.width * lower / (lower + upper)

    @property
    def above(self) -> float:
        return self.width - self.below

    def sizes(self, variances: Floats) -> Floats:
        """Whole numbers, but as floats: a hopeless width can overflow an integer."""
        from scipy.special import chdtri

        spread = sum(self._quantiles(self.degrees_of_freedom)) * np.sqrt(variances)
        for_controls = chdtri(self.n_controls, self._controls_error()) if self.n_controls else 0
        return np.asarray(np.ceil(_squared_ratio(spread, self.width) + for_controls))

    def excess_variance(self, standard_errors: Floats) -> Floats:
        """The variance of each estimate, as a multiple of the most that the limits allow."""
        lower, upper = self._quantiles(np.inf)
        return np.maximum(
            _squared_ratio(lower * standard_errors, self.below),
            _squared_ratio(upper * standard_errors, self.above),
        )

    def _controls_error(self) -> float:
        """The chance that fitting the controls costs more payoffs than allowed for (alpha_C)."""
        return bool(self.n_controls) * min(
            _CONTROLS_SHARE_OF_UPPER * self.upper_error, _CONTROLS_SHARE_OF_LOWER * self.lower_error
        )

    def _quantiles(self, degrees_of_freedom: float) -> tuple[float, float]:
        spent = self._controls_error()
        return (
            t_above(self.lower_error - spent, degrees_of_freedom),
            t_above(self.upper_error - spent, degrees_of_freedom),
        )


def t_above(chance: float, degrees_of_freedom: float) -> float:
    """The value that Student's t exceeds with this chance."""
    from scipy.special import ndtri, stdtrit

    normal = degrees_of_freedom == np.inf
    return -float(ndtri(chance) if normal else stdtrit(float(degrees_of_freedom), chance))


def _squared_ratio(spread: Floats, width: float) -> Floats:
    least = np.maximum(spread / _LARGEST_ROOT, np.finfo(np.float64).tiny)
    return np.asarray((spread / np.maximum(width, least)) ** 2)
