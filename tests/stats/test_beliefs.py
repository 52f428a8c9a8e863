import numpy as np
import pytest

from gpurisk.proxies.splines import fit_surface
from gpurisk.stats import beliefs
from gpurisk.stats.beliefs import Beliefs
from gpurisk.stats.replicates import margins
from gpurisk.stats.tail import exact_shortfall, lowest, tail_weights


def test_regret_matches_brute_force():
    rng, k = np.random.default_rng(1), 4000
    believed = Beliefs(rng.standard_normal(k), rng.uniform(0.02, 0.2, k))
    weights = tail_weights(k, 0.95)
    tail = lowest(-believed.mean, len(weights))
    truths = believed.mean + np.sqrt(believed.variance) * rng.standard_normal((200, k))
    missed = [exact_shortfall(-truth, 0.95) - weights @ truth[tail] for truth in truths]
    found = beliefs.regret(believed, np.ones(k), tail, weights, 200)
    assert found == pytest.approx(np.mean(missed), abs=4 * np.std(missed) / np.sqrt(200))


def test_a_boundary_row_that_stands_for_many_is_no_cause_for_regret():
    believed = Beliefs(np.array([5.0, 0.0, -9.0]), np.full(3, 0.01))
    tail, weights = np.array([0, 1]), np.array([0.1, 0.9])
    assert beliefs.regret(believed, np.array([1.0, 500, 499]), tail, weights, 10) < 1e-12


@pytest.mark.parametrize("claimed", [0.01, 1.0, 30.0])
def test_learning_corrects_the_believed_variance(claimed):
    rng, k = np.random.default_rng(2), 6000
    mean = 3 * rng.standard_normal(k)
    truth = mean + rng.standard_normal(k)
    believed = Beliefs(mean, np.full(k, claimed))
    believed.learn(np.arange(k), truth + rng.standard_normal((4, k)), 0.0, first=True)
    # A prior variance of 1 and a noise variance of 1/4 leave 1/5.
    assert np.mean((believed.mean - truth) ** 2) == pytest.approx(0.2, rel=0.1)
    assert believed.variance.mean() == pytest.approx(0.2, rel=0.1)


def test_skewed_replicates_lengthen_their_side_of_the_interval():
    skewed = np.exp(np.linspace(-3, 3, 16))
    below, above = margins(skewed, 0.95)
    assert above > below > 2.131 * skewed.std(ddof=1) / 4
    assert margins(-skewed, 0.95) == pytest.approx((above, below))


def test_a_surface_averages_noise_away_whatever_the_columns():
    rng = np.random.default_rng(3)
    u = rng.standard_normal((2000, 2))
    x = np.c_[1e6 + u[:, 0], 1e-6 * u[:, 1], np.full(2000, 7.0), 2 * u[:, 0]]
    truth = abs(u[:, 0]) + u[:, 0] * u[:, 1]
    fit = fit_surface(x, truth + rng.standard_normal(2000), np.ones(2000), rng)
    assert np.mean((fit.fitted - truth) ** 2) < 0.03
