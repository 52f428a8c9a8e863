"""Control variates: each scenario's payoffs regressed on controls whose mean is zero."""

from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers
from gpurisk.simulation import Sample

# A combination of standardised controls with less variance than this is rounding.
_COLLINEAR = 1e-10
# Rounding hides a residual variance below this share of the payoff's.
_ROUNDING = 1e-13
# Standard errors from zero beyond which a control's sample mean is no accident.
_OFF_CENTRE = 6.0


@dataclass(frozen=True)
class Controlled:
    """One entry for each scenario. With no controls, these are the plain sample's figures.

    Given the controls, `mean` has variance ``residual_variance * variance_factor``, the factor
    being 1 / n and a little more for the fitted coefficients (Nelson and Staum 2006).
    `off_centre` is (k, q), and marks controls that varied but were left out for their mean.
    """

    mean: Floats
    residual_variance: Floats
    variance_factor: Floats
    degrees_of_freedom: Integers
    off_centre: Flags
    coefficients: Floats  # (k, q)

    @property
    def n_controls(self) -> int:
        return int(self.off_centre.shape[1])

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.residual_variance * self.variance_factor)


def controlled(sample: Sample, rows: Integers | slice = slice(None)) -> Controlled:
    """The regression estimates for these rows of a sample, each with at least two payoffs."""
    return regress(
        sample.count[rows], sample.mean[rows], sample.control_mean[rows], sample.covariance[rows]
    )


def regress(count: Integers, mean: Floats, control_mean: Floats, covariance: Floats) -> Controlled:
    """Least squares from moments: (k,), (k,), (k, q) and (k, 1 + q, 1 + q), the payoff first.

    A scenario does without controls that are constant or repeat others, and without all of them
    if it has under two payoffs for each. It also leaves out one whose sample mean is far from
    zero: that control is wrong or has hardly paid yet, and the fit would extrapolate wildly.
    """
    root_count = np.sqrt(count)[:, None]
    deviations = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)[:, 1:])
    fitted = (deviations > 0) & (count > 2 * control_mean.shape[1] + 2)[:, None]
    off_centre = fitted & (abs(control_mean) * root_count > _OFF_CENTRE * deviations)
    scale = _reciprocal(deviations, fitted & ~off_centre)

    # In uncorrelated combinations of unit variance, each coefficient is a covariance.
    spectrum, axes = np.linalg.eigh(covariance[:, 1:, 1:] * scale[:, :, None] * scale[:, None, :])
    distinct = spectrum > _COLLINEAR
    axes = axes * scale[:, :, None] * _reciprocal(np.sqrt(abs(spectrum)), distinct)[:, None, :]
    offsets = np.einsum("kq,kqr->kr", control_mean, axes)
    used = distinct & (abs(offsets) * root_count <= _OFF_CENTRE)
    offsets, slopes = used * offsets, used * np.einsum("kq,kqr->kr", covariance[:, 0, 1:], axes)

    variance, freedom = covariance[:, 0, 0], count - 1 - used.sum(axis=1)
    unexplained = np.maximum(variance - (slopes**2).sum(axis=1), _ROUNDING * variance)
    return Controlled(
        mean=mean - (slopes * offsets).sum(axis=1),
        residual_variance=unexplained * ((count - 1) / freedom),
        variance_factor=1 / count + (offsets**2).sum(axis=1) / (count - 1),
        degrees_of_freedom=freedom,
        off_centre=off_centre,
        coefficients=np.einsum("kqr,kr->kq", axes, slopes),
    )


def _reciprocal(values: Floats, wanted: Flags) -> Floats:
    return np.asarray(wanted / np.where(wanted, values, 1))
