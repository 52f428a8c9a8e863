"""Small problems for tests of paired samples, and their statistics by brute force."""

from contextlib import contextmanager

import numpy as np
from scipy.spatial.distance import pdist, squareform

import gpurisk as gr
from gpurisk.simulation import PairedSample, simulating

PAYOFFS = {
    "smooth": lambda x, z: x[..., 0] * np.exp(0.3 * z[..., 0]) + x[..., 1] * z[..., 1],
    "options": lambda x, z: np.maximum(x[..., 0] + z[..., 0], 0) - abs(x[..., 1] + z[..., 1]),
    "rare": lambda x, z: -1.0 * (x[..., 0] + z[..., 0] > 2),
    "rough": lambda x, z: 0.3 * x[..., 0] + np.sin(500 * x[..., 1] * z[..., 0]),
    "sure": lambda x, z: x[..., 0] + 0 * z[..., 0],
    "offset": lambda x, z: 1e6 * z[..., 0] + x[..., 0] * (1 + z[..., 1]),
}


def problem(payoff, k, seed=0, ties=False, **options):
    table = np.random.default_rng(seed).standard_normal((k, 2))
    return gr.Problem(PAYOFFS[payoff], table.round(1) if ties else table, inner_dim=2, **options)


@contextmanager
def sorted_sample(problem, count, backend="numpy", seed=1, **options):
    with simulating(problem, budget=10**9, seed=seed, backend=backend, **options) as simulator:
        paired = PairedSample(simulator, simulator.scenarios())
        paired.extend(count)
        paired.sort()
        yield paired


def all_payoffs(paired):
    backend = paired.simulator.backend
    values = paired.sample.payoffs(backend.to_device(paired.rows), slice(0, paired.count))
    return backend.to_host(values[0]).astype(np.float64)


def pair_variances(payoffs):
    centred = payoffs - payoffs.mean(axis=1, keepdims=True)
    return squareform(pdist(centred, "sqeuclidean")) / (payoffs.shape[1] - 1)


def found_variances(pairs):
    everyone = pairs.backend.xp.arange(len(pairs.paired))
    return pairs.backend.to_host(pairs.variances(everyone, everyone))
