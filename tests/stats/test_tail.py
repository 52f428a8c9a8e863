import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpurisk as gr
from gpurisk.stats import tail


@pytest.mark.parametrize(
    ("k", "level", "count"), [(1000, 0.99, 10), (100, 0.95, 5), (10, 0.9, 1), (600_000, 0.99, 6000)]
)
def test_rounding_neither_adds_nor_drops_a_tail_scenario(k, level, count):
    np.testing.assert_allclose(tail.tail_weights(k, level), np.full(count, 1 / count))


def test_the_boundary_scenario_has_a_fractional_weight():
    np.testing.assert_allclose(tail.tail_weights(250, 0.99), [0.4, 0.4, 0.2])


@pytest.mark.parametrize(("level", "fewest"), [(0.99, 100), (0.9, 10), (0.975, 40), (0.7, 4)])
def test_the_fewest_scenarios_put_one_in_the_tail(level, fewest):
    assert tail.fewest_scenarios(level) == fewest
    assert tail.tail_weights(fewest, level).sum() == pytest.approx(1)
    with pytest.raises(gr.InputError, match=f"fewer than one in the tail.*at least {fewest} "):
        tail.tail_weights(fewest - 1, level)


@given(st.lists(st.integers(-20, 20), min_size=10, max_size=60), st.floats(0.5, 0.9))
def test_shortfall_is_the_minimum_of_rockafellar_and_uryasev(gains, level):
    losses = -np.array(gains, float)
    minimum = min(t + np.maximum(losses - t, 0).mean() / (1 - level) for t in losses)
    assert tail.exact_shortfall(-losses, level) == pytest.approx(minimum, abs=1e-9)


def test_ties_go_to_the_earlier_scenario():
    assert tail.lowest(np.array([2.0, 1, 2, 0, 2]), 3).tolist() == [3, 1, 0]


def test_outer_variance_of_an_exponential_tail():
    k, p = 1_000_000, 0.01
    worst = stats.expon.isf((np.arange(k * p) + 0.5) / k)
    variance = tail.outer_variance(worst, tail.tail_weights(k, 1 - p), k, 1 - p)
    assert variance == pytest.approx((2 * p - p**2) / (k * p**2), rel=2e-3)


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 4)), min_size=1, max_size=30),
    st.floats(0.01, 1),
)
def test_weighted_losses_are_like_repeated_ones(rows, share):
    losses, mass = np.array(rows, float).T
    worst, size = -np.sort(-np.repeat(losses, mass.astype(int))), math.ceil(share * mass.sum())
    distribution = tail.Distribution(losses, mass)
    assert distribution.quantile(size) == worst[size - 1]
    assert distribution.shortfall(size) == pytest.approx(worst[:size].mean())


def test_a_negative_mass_takes_a_loss_back():
    distribution = tail.Distribution(np.array([9.0, 5, 4, 1, 9]), np.array([1.0, 1, 1, 1, -1]))
    assert (distribution.quantile(2), distribution.shortfall(2)) == (4, 4.5)


def test_heavy_corrections_far_below_the_edge_do_not_move_it():
    losses, mass = np.array([9.0, 8, 7, 6, 2, 0]), np.array([1.0, 1, 1, -30, 30, 50])
    assert tail.Distribution(losses, mass).quantile(2) == 8
