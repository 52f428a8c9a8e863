"""Maximum likelihood on 300 points in 6 dimensions, beside scikit-learn."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from benchmarks.harness import best_seconds, print_table, start
from gpurisk.proxies.kriging import KrigingModel, Observations, fit_parameters
from gpurisk.proxies.kriging.fit import THETA_RANGE, VARIANCE_RANGE, starting_points
from gpurisk.simulation.run import chosen_backend

MEMORY = 2**30
SURFACES = {
    "waves": lambda x: np.sin(x[:, 0]) * np.cos(x[:, 1]) + np.sin(x[:, 2:].sum(axis=1) / 2),
    "basket call": lambda x: np.logaddexp(0, x @ np.linspace(0.2, 1.2, x.shape[1])),
    "two columns matter": lambda x: np.tanh(x[:, 0]) * x[:, 1],
}


def observed(surface, points, dimensions):
    """Standardised already, so that both libraries face the same numbers."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal((points, dimensions))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    deviations = rng.uniform(0.03, 0.15, points)
    y = surface(x) + deviations * rng.standard_normal(points)
    return Observations(
        x, ((y - y.mean()) / y.std())[:, None], (deviations / y.std())[:, None] ** 2
    )


def kernel(theta, variance):
    lengths = tuple((2 * np.array(THETA_RANGE[::-1])) ** -0.5)
    scales = np.clip((2 * theta) ** -0.5, *lengths)
    return ConstantKernel(variance, VARIANCE_RANGE) * RBF(scales, lengths)


def ours(data, restarts):
    backend = chosen_backend("numpy")
    with backend.activate():
        found = fit_parameters(backend, data, memory=MEMORY, restarts=restarts, tolerance=1e-6)
        KrigingModel(backend, data, found, MEMORY)
    return kernel(found.theta[0], found.variance[0])


def theirs(data, starts, restarts):
    fits = [
        GaussianProcessRegressor(
            kernel(first[:-1], first[-1]),
            alpha=data.noise[:, 0],
            n_restarts_optimizer=restarts,
            random_state=0,
        ).fit(data.x, data.y[:, 0])
        for first in np.exp(starts)
    ]
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_).kernel_


def log_likelihood(data, fitted):
    """By scikit-learn for both sides, each with the best constant mean for its own kernel."""
    y, fixed = (
        data.y[:, 0],
        GaussianProcessRegressor(fitted, alpha=data.noise[:, 0], optimizer=None),
    )
    weights = fixed.fit(data.x, np.ones(len(y))).alpha_
    return fixed.fit(data.x, y - weights @ y / weights.sum()).log_marginal_likelihood_value_


def compared(data, restarts, rounds):
    starts, kernels = starting_points(data, 1 + restarts), {}
    fits = {
        "gpurisk": lambda: ours(data, restarts),
        "scikit-learn, same starts": lambda: theirs(data, starts, 0),
        "scikit-learn, its own restarts": lambda: theirs(data, starts[:1], restarts),
    }
    jobs = {name: lambda name=name: kernels.update({name: fits[name]()}) for name in fits}
    seconds = best_seconds(jobs, rounds)
    for name in fits:
        ratio = "" if name == "gpurisk" else f"{seconds[name] / seconds['gpurisk']:.1f} (target 2)"
        yield name, f"{seconds[name]:.2f} s", ratio, f"{log_likelihood(data, kernels[name]):.4f}"


def main():
    options = start(__doc__, points=300, dimensions=6, restarts=2, rounds=3)
    warnings.simplefilter("ignore", ConvergenceWarning)
    rows = [
        [label, *row]
        for label, surface in SURFACES.items()
        for row in compared(
            observed(surface, options.points, options.dimensions), options.restarts, options.rounds
        )
    ]
    print_table(["surface", "fitted by", "time", "times gpurisk's", "log likelihood"], rows)


if __name__ == "__main__":
    main()
