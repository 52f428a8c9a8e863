from dataclasses import replace

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.simulation import simulating
from gpurisk.simulation.sobol import ordering, quasi
from gpurisk.simulation.sobol.quasi import Batch, Scheme

STEPS = 12
PATHS = ((np.array([1, 3, 5, 7]), np.array([0.1, 0.4, 0.2, 0.3])), (np.arange(8, 12), np.ones(4)))


def average_of_path(x, z):
    return x[..., 0] * np.exp(0.1 * np.cumsum(z, axis=2).mean(axis=2))


PROBLEM = gr.Problem(average_of_path, [1.0, 2.0, 3.0, 4.0], inner_dim=STEPS)
GROWTH = np.exp(0.005 * ((np.arange(1, STEPS + 1) / STEPS) ** 2).sum())
SCHEMES = {
    "independent": Scheme(),
    "given": quasi.in_given_order(STEPS),
    "padded": quasi.in_given_order(3),
    "one path": ordering.as_one_path(STEPS),
    "two paths": ordering.bridged(STEPS, PATHS),
    "antithetic": replace(quasi.in_given_order(STEPS), antithetic=True),
}


def replicated(simulator, scheme, count=64, replicates=24):
    batches = [Batch(np.arange(4), count)] * replicates
    return -quasi.mean_losses(simulator, scheme, simulator.scenarios(), batches).reshape(-1, 4)


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_is_unbiased(name, backend):
    with simulating(PROBLEM, budget=10**5, seed=1, backend=backend) as simulator:
        means = replicated(simulator, SCHEMES[name]) / [1, 2, 3, 4]
    assert simulator.used == 24 * 4 * 64
    totals = means.mean(axis=1)
    assert abs(totals.mean() - GROWTH) < 4 * totals.std(ddof=1) / np.sqrt(24)


def test_better_orderings_have_less_variance():
    with simulating(PROBLEM, budget=10**6, seed=2, backend="numpy") as simulator:
        learnt = ordering.by_gradients(simulator, simulator.scenarios(), 1000)
        independent, bridge, gradients = (
            replicated(simulator, scheme, 256)[:, 0].var()
            for scheme in (Scheme(), SCHEMES["one path"], learnt)
        )
    assert max(bridge, gradients) < independent / 30


def test_a_bridge_starts_with_the_end_of_the_path():
    durations = np.array([0.1, 0.4, 0.2, 0.05, 0.25])
    lengths = np.sqrt(durations)
    problem = gr.Problem(lambda x, z: 0 * x[..., 0] + (z @ lengths > 0), [0], inner_dim=5)
    scheme = ordering.bridged(5, ((np.arange(5), durations),))
    with simulating(problem, budget=10**4, seed=1, backend="numpy") as simulator:
        losses = quasi.mean_losses(
            simulator, scheme, simulator.scenarios(), [Batch(np.zeros(9, int), 2)]
        )
    # The first coordinate of any two points of a net lies on either side of a half.
    assert (losses == -0.5).all()


@pytest.mark.parametrize("name", [*SCHEMES, "gradients"])
def test_every_scheme_draws_independent_standard_normals(name, backend):
    first, second = np.triu_indices(STEPS)
    problem = gr.Problem(
        average_of_path,
        [1.0],
        inner_dim=STEPS,
        controls=lambda x, z: z[..., first] * z[..., second],
    )
    with simulating(problem, budget=10**5, seed=1, backend=backend) as simulator:
        x = simulator.scenarios()
        scheme = SCHEMES.get(name) or ordering.by_gradients(simulator, x, 1000)
        batches = [Batch(np.zeros(1, int), 2**13)]
        products = quasi.mean_columns(simulator, scheme, x, batches, controls=True)
    # No scheme is noisier than independent draws in antithetic pairs.
    assert abs(products[1:, 0] - (first == second)).max() < 4.5 * np.sqrt(2 / 2**12)


@pytest.mark.parametrize(("count", "sharing"), [(2, 4), (2**13, 8), (2**16, 2)])
def test_only_rows_in_one_group_share_draws(count, sharing):
    problem = gr.Problem(lambda x, z: 0 * x[..., 0] + np.exp(z[..., 0]), range(11), inner_dim=1)
    with simulating(problem, budget=10**6, seed=3, backend="numpy") as simulator:
        batch = Batch(np.arange(11), count, sharing)
        means = quasi.mean_losses(simulator, Scheme(), simulator.scenarios(), [batch])
    groups = np.arange(11) // sharing
    assert np.array_equal(means[:, None] == means, groups[:, None] == groups)


def test_a_payoff_of_nan_names_its_scenario():
    problem = gr.Problem(
        lambda x, z: np.where(x[..., 0] == 7, np.nan, z[..., 0]), [5, 7], inner_dim=1
    )
    with pytest.raises(gr.InputError, match=r"payoff returned NaN .* x = \[7\.\]"):
        gr.expected_shortfall(problem, level=0.5, budget=10_000, seed=1)
