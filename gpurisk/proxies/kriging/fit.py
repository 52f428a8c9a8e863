"""Maximum likelihood for every output's covariance parameters, with restarts."""

import numpy as np

from gpurisk.arrays import Floats, Integers
from gpurisk.proxies.kriging.ascent import maximise
from gpurisk.proxies.kriging.data import Observations, Parameters
from gpurisk.proxies.kriging.likelihood import Likelihood
from gpurisk_backends import Backend

# For standardised inputs and outputs.
THETA_RANGE = (1e-8, 1e3)
VARIANCE_RANGE = (1e-8, 1e4)
# The standard deviation of the prior on each logarithm.
_PRIOR_WIDTH = 2.0


def fit_parameters(
    backend: Backend,
    data: Observations,
    *,
    memory: int,
    restarts: int = 2,
    start: Parameters | None = None,
    penalised: bool = False,
    tolerance: float = 1e-3,
) -> Parameters:
    """The best of ``1 + restarts`` ascents of each output's likelihood, the first from `start`.

    Under heavy noise the likelihood often peaks at no process variance, or no correlation, and
    the model is then sure of a surface it has hardly seen. `penalised` adds a wide normal prior
    on the logarithms, which keeps them off those edges and is soon outweighed by data.
    """
    outputs, d = data.y.shape[1], data.x.shape[1]
    likelihood = Likelihood(backend, data, memory)
    usual = starting_points(data, 1 + restarts)
    starts = np.tile(usual, (outputs, 1, 1))
    if start is not None:
        starts[:, 0] = scaled_logs(data, start)
    precision = penalised / _PRIOR_WIDTH**2

    def objective(problems: Integers, logs: Floats) -> tuple[Floats, Floats, Floats]:
        value, gradient, curvature = likelihood(problems // len(usual), logs)
        away = logs - usual[0]
        return (
            value - precision * (away**2).sum(axis=1) / 2,
            gradient - precision * away,
            curvature + precision * np.eye(d + 1),
        )

    low, high = np.log([THETA_RANGE] * d + [VARIANCE_RANGE]).T
    logs, values = maximise(objective, starts.reshape(-1, d + 1), low, high, tolerance)
    best = values.reshape(outputs, -1).argmax(axis=1)
    scaled = np.exp(logs.reshape(starts.shape)[np.arange(outputs), best])
    return Parameters(scaled[:, :d] * data.frame.stretch**2, scaled[:, d] * data.spread**2)


def starting_points(data: Observations, count: int) -> Floats:
    """(count, d + 1) logarithms: a middling surface, a rough one, a smooth one, then a scatter."""
    d = data.x.shape[1]
    shifts = np.random.default_rng(0).uniform(-3, 3, (max(count, 3), d))
    shifts[:3] = np.array([[0], [2.5], [-2.5]])
    middling = np.log(0.2 / max(1, int(np.count_nonzero(data.frame.stretch))))
    return np.hstack([middling + shifts[:count], np.zeros((count, 1))])


def scaled_logs(data: Observations, parameters: Parameters) -> Floats:
    """(outputs, d + 1): parameters in the user's units as the likelihood takes them."""
    stretch, spread = (np.where(s > 0, s, 1) for s in (data.frame.stretch, data.spread))
    theta = np.clip(parameters.theta / stretch**2, *THETA_RANGE)
    variance = np.clip(parameters.variance / spread**2, *VARIANCE_RANGE)
    return np.asarray(np.log(np.column_stack([theta, variance])))
