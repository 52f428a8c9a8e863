"""What a kriging model is made from, all on the host and in the user's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpurisk.arrays import Floats, Integers

TRENDS = ("constant", "linear")
# Less variance than this, in standardised columns, is the rounding of single precision.
_FLAT_DIRECTION = 1e-9
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Frame:
    """Coordinates for a cloud of points whose columns may be constant or collinear.

    ``(x - centre) * stretch`` is standardised, with constant columns at zero.
    ``(x - centre) @ axes`` has uncorrelated columns of unit variance, as many as the cloud's rank.
    """

    centre: Floats
    stretch: Floats
    axes: Floats
    # Directions in standardised coordinates along which the cloud has no extent.
    flat: Floats

    @classmethod
    def of(cls, x: Floats) -> "Frame":
        centre = x.mean(axis=0)
        varies = np.ptp(x, axis=0) > _ROUNDING * abs(centre)
        stretch = varies / np.where(varies, x.std(axis=0), 1)
        scaled = (x - centre) * stretch
        variances, directions = np.linalg.eigh(scaled.T @ scaled / len(x))
        kept = np.flatnonzero(variances > _FLAT_DIRECTION)[::-1]
        axes = stretch[:, None] * directions[:, kept] / np.sqrt(variances[kept])
        return cls(centre, stretch, axes, directions[:, variances <= _FLAT_DIRECTION])

    @property
    def rank(self) -> int:
        return int(self.axes.shape[1])

    def standardised(self, x: Floats) -> Floats:
        return (x - self.centre) * self.stretch

    def whitened(self, x: Floats) -> Floats:
        return (x - self.centre) @ self.axes


@dataclass(frozen=True)
class Observations:
    """Sample means `y` at the design points `x`, and the variances `noise` of those means.

    `x` is (n, d); `y` and `noise` are (n, outputs).
    """

    x: Floats
    y: Floats
    noise: Floats
    trend: str = "constant"

    def of_outputs(self, outputs: Integers) -> "Observations":
        return Observations(self.x, self.y[:, outputs], self.noise[:, outputs], self.trend)

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.x)

    @cached_property
    def trend_axes(self) -> Floats:
        """(d, slopes). There are none where the design could not spare a point and fix them."""
        frame, n = self.frame, len(self.x)
        leverage = (1 + (frame.whitened(self.x) ** 2).sum(axis=1)) / n
        supported = n >= 2 * (frame.rank + 1) and leverage.max() < 1 - 1e-6
        return frame.axes if self.trend == "linear" and supported else frame.axes[:, :0]

    @cached_property
    def basis(self) -> Floats:
        """(n, 1 + slopes): the trend's functions at the design points."""
        slopes = (self.x - self.frame.centre) @ self.trend_axes
        return np.hstack([np.ones((len(self.x), 1)), slopes])

    @cached_property
    def spread(self) -> Floats:
        """Each output's scale. It is zero only if the output is zero throughout, with no noise."""
        scales = self.y.std(axis=0), np.sqrt(self.noise.mean(axis=0)), _ROUNDING * abs(self.y[0])
        return np.asarray(np.max(scales, axis=0))


@dataclass(frozen=True)
class Parameters:
    """Output h has covariance ``variance[h] * exp(-sum(theta[h] * (x - x') ** 2))``.

    `variance` is the paper's tau squared. A length scale is ``1 / sqrt(2 theta)``.
    """

    theta: Floats
    variance: Floats

    def of_outputs(self, outputs: Integers) -> "Parameters":
        return Parameters(self.theta[outputs], self.variance[outputs])


def noise_of_means(variances: Floats, counts: Integers) -> Floats:
    """Variances of (n, outputs) sample means, from those of single payoffs and (n,) counts.

    A point whose payoff never paid would pass for exact, and bend the surface through itself. So
    each is taken to vary at least as if one of its payoffs had been three typical deviations out.
    """
    n = counts[:, None].astype(np.float64)
    return np.asarray(np.maximum(variances, 9 * variances.mean(axis=0) / np.maximum(n, 9)) / n)
