import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpurisk.stats import screening
from tests.simulation.cases import PAYOFFS, all_payoffs, pair_variances, problem, sorted_sample


def all_pairs_rule(paired, times, threshold):
    """Lan, Nelson and Staum's eq. 4, as it is written."""
    deviations, mean = np.sqrt(pair_variances(all_payoffs(paired))), paired.mean
    beaten = mean[:, None] > mean + threshold * deviations / np.sqrt(paired.count)
    return beaten.sum(axis=1) < times


@settings(max_examples=60)
@given(
    payoff=st.sampled_from(sorted(PAYOFFS)),
    k=st.sampled_from([7, 300, 513, 700, 1100]),
    share=st.floats(0.001, 0.5),
    count=st.integers(8, 40),
    # Away from round numbers, which a payoff of zeros and ones can hit exactly.
    threshold=st.integers(1, 60).map(lambda tenths: tenths / 10 + 0.0123),
    ties=st.booleans(),
    common=st.booleans(),
    dtype=st.sampled_from([np.float32, np.float64]),
    seed=st.integers(0, 1000),
)
def test_fast_screening_gives_exactly_the_all_pairs_survivors(
    payoff, k, share, count, threshold, ties, common, dtype, seed
):
    case = problem(payoff, k, seed, ties, common_draws=common, dtype=dtype)
    times = int(np.ceil(share * k))
    with sorted_sample(case, count, seed=seed) as paired:
        found = screening.survivors(paired.pairs(times - 1), times, threshold)
        np.testing.assert_array_equal(found, all_pairs_rule(paired, times, threshold))


def test_survivors_and_margins_agree_with_the_rule_on_each_backend(backend):
    with sorted_sample(problem("options", 600), 20, backend) as paired:
        expected, pairs = all_pairs_rule(paired, 6, 3.0), paired.pairs(5)
        assert 6 < expected.sum() < 600
        np.testing.assert_array_equal(screening.survivors(pairs, 6, 3.0), expected)
        np.testing.assert_array_equal(screening.margins(pairs, 6, 5.0) <= 3.0, expected)


def test_a_cap_on_comparisons_is_kept_and_only_adds_survivors(monkeypatch):
    with sorted_sample(problem("rough", 1500), 30) as paired:
        pairs, exact, compared = paired.pairs(14), all_pairs_rule(paired, 15, 3.5), []
        variances = pairs.variances

        def counting(positions, rivals):
            compared.append(len(positions) * len(rivals))
            return variances(positions, rivals)

        monkeypatch.setattr(pairs, "variances", counting)
        capped = screening.survivors(pairs, 15, 3.5, most_pairs=100_000)
    assert 0 < sum(compared) <= 100_000
    assert capped[exact].all()
    assert exact.sum() < capped.sum() < 1500


@pytest.mark.parametrize(("threshold", "share"), [(3.5, 1), (1e3, 0.2)])
def test_ranks_where_probes_seldom_go_are_not_compared(monkeypatch, threshold, share):
    monkeypatch.setattr(screening, "MOST_RIVALS", 50)
    monkeypatch.setattr(screening, "_PROBES", 64)
    with sorted_sample(problem("rough", 1500), 30) as paired:
        pairs, exact, asked = paired.pairs(14), all_pairs_rule(paired, 15, threshold), set()
        variances = pairs.variances
        monkeypatch.setattr(
            pairs, "variances", lambda own, rivals: asked.update(own) or variances(own, rivals)
        )
        kept = screening.survivors(pairs, 15, threshold, most_pairs=1e12)
    assert kept[exact].all()
    assert kept.sum() <= 1.25 * exact.sum()
    assert 0 < len(asked) <= share * 1500


@pytest.mark.parametrize("k", [200, 900])
def test_margins_are_the_order_statistics_of_q(k, monkeypatch):
    with sorted_sample(problem("options", k), 25) as paired:
        deviations = np.sqrt(pair_variances(all_payoffs(paired))) + np.eye(k)
        q = (paired.mean[:, None] - paired.mean) / (deviations / 5)
        expected = np.sort(q, axis=1)[9:, -9]
        found = screening.margins(paired.pairs(8), 9, np.inf)
        monkeypatch.setattr(screening, "MOST_RIVALS", 50)
        bounds = screening.margins(paired.pairs(8), 9, np.inf)
    assert (found[:9] == -np.inf).all()
    np.testing.assert_allclose(found[9:], expected, rtol=1e-6)
    assert (bounds[9:] <= expected * (1 + 1e-6)).all()
    assert (bounds[9:] < 0.99 * expected).any()


def test_probed_margins_forecast_the_share_that_survives():
    with sorted_sample(problem("options", 3000), 25) as paired:
        pairs = paired.pairs(29)
        exact, probed = screening.margins(pairs, 30), screening.margins(pairs, 30, probes=256)
    assert np.isin(probed, exact).all()
    assert len(np.unique(probed)) <= 257
    assert abs((probed <= np.median(exact)).mean() - 0.5) < 4 * 0.5 / np.sqrt(200)


def test_diameters_are_exact_for_few_and_bounds_for_many():
    order, few = np.random.default_rng(1).permutation(700), screening.EXACT_DIAMETERS
    with sorted_sample(problem("smooth", 700), 20) as paired:
        found = screening.diameters(paired.pairs(6), order)
        deviations = np.sqrt(pair_variances(all_payoffs(paired)[order]))
    expected = np.maximum.accumulate(np.tril(deviations).max(axis=1))
    np.testing.assert_allclose(found[:few], expected[:few], rtol=1e-9)
    assert (found[few:] >= expected[few:] * (1 - 1e-9)).all()
    assert (found[few:] <= 2 * expected[few:]).all()
