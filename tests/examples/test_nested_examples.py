"""The simulated payoffs agree with their closed forms, and those with the published answers."""

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

from gpurisk.examples import barrier_book, quadratic, ten_barriers
from gpurisk.stats.tail import exact_shortfall


@pytest.mark.parametrize("example", [quadratic, barrier_book, ten_barriers])
def test_the_payoff_has_the_exact_gain_as_its_mean(example):
    problem, rng = example.as_function(), np.random.default_rng(1)
    x = problem.scenarios(2 * rng.standard_normal((6, problem.outer_dim)))
    gains = problem.payoff(x[:, None], rng.standard_normal((1, 40_000, problem.inner_dim)))
    assert (abs(gains.mean(axis=1) - example.exact_gain(x)) < 4 * gains.std(axis=1) / 200).all()


# The last is itself the result of a simulation.
@pytest.mark.parametrize(
    ("example", "answer", "tolerance"),
    [(quadratic, 2.901128, 1e-3), (barrier_book, 0.7685, 1e-3), (ten_barriers, 36.775, 3e-3)],
)
def test_the_published_shortfall(example, answer, tolerance):
    problem = example.as_function()
    x = problem.scenarios(ndtri(qmc.Sobol(problem.outer_dim, seed=1).random(2**16)))
    found = exact_shortfall(example.exact_gain(x), example.LEVEL)
    assert found == pytest.approx(answer, rel=tolerance)


def test_the_closed_form_of_the_quadratic():
    assert quadratic.shortfall() == pytest.approx(2.901128, abs=1e-6)
