"""The settings `sobol`, `antithetic` and `controls`, which several methods share."""

from dataclasses import replace

import numpy as np

from gpurisk.arrays import Integers
from gpurisk.errors import FieldError, InputError
from gpurisk.simulation import Simulator
from gpurisk.simulation.sobol import ordering, quasi
from gpurisk.simulation.sobol.quasi import Batch, Scheme
from gpurisk.stats.controls import regress
from gpurisk.text import listed
from gpurisk_backends import Array

_CONTROL_ROWS, _CONTROL_BLOCKS, _CONTROL_SEQUENCES = 16, 4, 4
# The least that `with_controls` spends, and the share of a budget that is usually enough.
CONTROL_PILOT = _CONTROL_ROWS * _CONTROL_BLOCKS * _CONTROL_SEQUENCES
CONTROL_SHARE = 0.01


def check_switches(method: object, optional: tuple[str, ...] = ()) -> None:
    for name in ("sobol", "antithetic", "controls"):
        value = getattr(method, name)
        if not isinstance(value, bool | np.bool_) and not (value is None and name in optional):
            allowed = "True, False or None" if name in optional else "True or False"
            raise FieldError(name, f"must be {allowed}, not {value!r}")


def require_controls(simulator: Simulator, wanted: bool | None) -> None:
    if wanted and simulator.problem.controls is None:
        raise InputError(
            "controls=True needs control variates; give the Problem a controls function, or "
            "leave the setting out"
        )


def plain_scheme(simulator: Simulator, sobol: bool, antithetic: bool | None) -> Scheme:
    scheme = ordering.usual_order(simulator) if sobol else Scheme()
    return replace(scheme, antithetic=bool(antithetic))


def with_controls(
    simulator: Simulator, scheme: Scheme, x: Array, rows: Integers, budget: float
) -> Scheme:
    """Fit one coefficient for each control, on draws of its own so that no bias follows.

    The fit is to means of blocks, not to single payoffs: a control helps Sobol only with what
    the even spread leaves (Hickernell, Lemieux and Owen 2005).
    """
    rows = np.repeat(np.resize(rows, _CONTROL_ROWS), _CONTROL_BLOCKS)
    batches = [Batch(rows, quasi.power_of_two(budget / CONTROL_PILOT))] * _CONTROL_SEQUENCES
    means = quasi.mean_columns(simulator, scheme, x, batches, controls=True)
    means = means.reshape(len(means), _CONTROL_SEQUENCES, _CONTROL_ROWS, _CONTROL_BLOCKS)
    # The payoff's mean differs from row to row, so the fit is within rows.
    means -= means.mean(axis=(1, 3), keepdims=True) - means.mean(axis=(1, 2, 3), keepdims=True)
    means = means.reshape(len(means), -1)
    centres, covariance = means.mean(axis=1)[None], np.cov(means)[None]
    fit = regress(np.array([CONTROL_PILOT]), centres[:, 0], centres[:, 1:], covariance)
    if fit.off_centre.any():
        simulator.warn(
            f"control {listed(np.flatnonzero(fit.off_centre).tolist())} (from 0) was left out, as "
            "its mean does not seem to be zero; subtract its mean in each scenario"
        )
    return replace(scheme, controls=fit.coefficients[0])
