import numpy as np

import gpurisk as gr
from gpurisk.simulation import simulating
from gpurisk.stats.first_stage import trusted_first_stage


def chosen(payoff, most=10_000, budget=10**7):
    problem = gr.Problem(payoff, np.arange(100.0), inner_dim=1)
    with simulating(problem, budget=budget, seed=1, backend="numpy") as simulator:
        return trusted_first_stage(simulator, simulator.scenarios(), 30, most), simulator.used


def rare(x, z):
    return 1.0 * (z[..., 0] > 2.326)


def test_a_normal_payoff_needs_no_more_than_the_least():
    assert chosen(lambda x, z: x[..., 0] + z[..., 0])[0] == 30


def test_a_payoff_that_pays_once_in_a_hundred_gets_about_ten_payments():
    assert 480 <= chosen(rare)[0] <= 1920


def test_the_size_and_the_pilot_are_capped():
    assert chosen(rare, most=200)[0] == 200
    assert 0 < chosen(lambda x, z: 0 * z[..., 0], budget=100_000)[1] <= 5000
