import numpy as np
import pytest

import gpurisk as gr
from gpurisk.simulation import pairs as ways
from tests.simulation.cases import (
    PAYOFFS,
    all_payoffs,
    found_variances,
    pair_variances,
    problem,
    sorted_sample,
)


def test_statistics_follow_the_survivors_from_rows_to_the_matrix(backend):
    with sorted_sample(problem("options", 640), 20, backend) as paired:
        for keep, count in [(np.arange(600)[::-1], 7), (np.arange(600) % 3 == 0, 11), ([5, 1], 9)]:
            used, rows = paired.simulator.used, paired.rows[keep]
            paired.keep(keep)
            paired.extend(count)
            payoffs, pairs = all_payoffs(paired), paired.pairs(1)
            expected = pair_variances(payoffs)
            np.testing.assert_array_equal(paired.rows, rows)
            np.testing.assert_allclose(paired.mean, payoffs.mean(axis=1), atol=1e-12)
            np.testing.assert_allclose(paired.variance, payoffs.var(axis=1, ddof=1))
            np.testing.assert_allclose(found_variances(pairs), expected, atol=1e-12)
            np.testing.assert_allclose(pairs.from_pivot**2, expected[1], atol=1e-12)
            assert paired.simulator.used == used + count * len(rows)


@pytest.mark.parametrize("k", [50, 520])
def test_noise_that_all_scenarios_share_does_not_swamp_their_differences(k):
    with sorted_sample(problem("offset", k), 600) as paired:
        expected = pair_variances(all_payoffs(paired))
        np.testing.assert_allclose(found_variances(paired.pairs(0)), expected, 1e-6, 1e-12)


@pytest.mark.parametrize("precise", [True, False])
def test_payoffs_that_do_not_fit_the_cap_are_recomputed_to_the_same_bits(precise):
    def run(memory_limit):
        with sorted_sample(problem("options", 520), 500, memory_limit=memory_limit) as paired:
            paired.extend(100)
            variances = found_variances(paired.pairs(3, precise=precise))
            return paired._stored is not None, paired.simulator.used, paired.mean, variances

    (stored, *roomy), (stored_anyway, *tight) = run(None), run(2**19)
    assert stored
    assert not stored_anyway
    np.testing.assert_equal(tight, roomy)


def test_payoffs_are_stored_again_once_few_enough_survive():
    with sorted_sample(problem("options", 2000), 40, memory_limit=2**20) as paired:
        assert paired._stored is None
        paired.keep(np.arange(600)[::-1])
        for _ in range(3):  # into new storage, then into its spare room, twice
            paired.extend(10)
            paired.sort()
        assert paired._stored.nbytes <= 2**19
        stored = paired.payoffs(np.arange(600), slice(0, 70))
        np.testing.assert_array_equal(stored, all_payoffs(paired))


@pytest.mark.parametrize("payoff", ["smooth", "options"])
def test_a_sketch_bounds_variances_from_above_and_closely(payoff, backend):
    with sorted_sample(problem(payoff, 520), 100, backend) as paired:
        pairs, exact = paired.pairs(5, precise=False), pair_variances(all_payoffs(paired))
        found, apart = found_variances(pairs), exact > 0
    assert isinstance(pairs, ways.SketchedPairs)
    assert (found >= exact * (1 - 1e-5)).all()
    assert np.median(found[apart] / exact[apart]) < 1.01


def test_payoffs_that_no_sketch_captures_are_multiplied_in_full():
    with sorted_sample(problem("rough", 520), 300) as paired:
        found = found_variances(paired.pairs(5, precise=False))
        np.testing.assert_allclose(found, pair_variances(all_payoffs(paired)), atol=1e-5)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_money_beyond_single_precision_scales_the_variances(scale):
    table = problem("smooth", 520).scenarios
    scaled = gr.Problem(lambda x, z: scale * PAYOFFS["smooth"](x, z), table, inner_dim=2)
    with sorted_sample(scaled, 100) as paired:
        found = found_variances(paired.pairs(5, precise=False))
        expected = pair_variances(all_payoffs(paired) / scale)
    np.testing.assert_allclose(found / scale**2, expected, atol=1e-8)


def test_scenarios_stay_independent_when_the_problem_says_so():
    twins = gr.Problem(PAYOFFS["smooth"], np.ones((520, 2)), inner_dim=2, common_draws=False)
    with sorted_sample(twins, 200) as paired:
        correlations = np.corrcoef(all_payoffs(paired))[np.triu_indices(520, 1)]
        quick = found_variances(paired.pairs(0, precise=False))
        np.testing.assert_allclose(quick, paired.variance[:, None] + paired.variance)
    assert correlations.std() == pytest.approx(200**-0.5, rel=0.02)
    assert abs(correlations.mean()) < 4 / np.sqrt(200 * len(correlations))


@pytest.mark.parametrize("k", [5, 520])
def test_a_nan_is_reported_with_its_scenario(k):
    def payoff(x, z):
        return np.where(x[..., 0] == 3, np.nan, z[..., 0])

    with (
        pytest.raises(gr.InputError, match=r"NaN or infinity in the scenario x = \[3\.\]"),
        sorted_sample(gr.Problem(payoff, np.arange(k), inner_dim=1), 10),
    ):
        pass
