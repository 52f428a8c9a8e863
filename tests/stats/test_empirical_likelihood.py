import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from gpurisk.stats.empirical_likelihood import largest_mean, largest_norm, tail_slacks


@pytest.mark.parametrize(("k", "p"), [(2, 0.5), (100, 0.01), (150, 0.01), (4000, 0.01), (60, 0.4)])
@pytest.mark.parametrize("error", [0.25, 0.05, 1e-7])
def test_slacks_are_the_binomial_likelihood_ratio(k, p, error):
    counts = np.arange(1, k)
    ratios = stats.binom.logpmf(counts, k, p) - stats.binom.logpmf(counts, k, counts / k)
    slacks = ratios + stats.chi2.isf(error, 1) / 2
    expected = dict(zip(counts[slacks >= 0], slacks[slacks >= 0], strict=True))
    assert tail_slacks(k, 1 - p, error) == pytest.approx(expected)


@pytest.mark.parametrize("slack", [0.01, 1.92, 6.0])
@pytest.mark.parametrize("values", [[0, 1], [3, 3, 3, -1], [0, 0, 0, 0, 9], [1, 4, 2, 8, 5, 7]])
def test_largest_mean_agrees_with_a_general_optimiser(values, slack):
    values, count = np.array(values, float), len(values)
    found = optimize.minimize(
        lambda logs: -np.exp(logs) @ values / count,
        np.zeros(count),
        method="SLSQP",
        bounds=[(-20, np.log(count))] * count,
        constraints=[
            {"type": "eq", "fun": lambda logs: np.exp(logs).mean() - 1},
            {"type": "ineq", "fun": lambda logs: logs.sum() + slack},
        ],
        tol=1e-12,
    )
    assert largest_mean(values, {count: slack}) == pytest.approx(-found.fun, abs=1e-6)


@given(st.integers(0, 1000), st.sampled_from([-1, 0, 1]), st.sampled_from([0, 3]))
def test_counts_that_are_ruled_out_unsolved_never_hold_the_maximum(seed, order, digits):
    rng, slacks = np.random.default_rng(seed), tail_slacks(600, 0.99, 0.05)
    values = rng.standard_t(2, 20).round(digits)
    values, margins = np.sort(values)[::order] if order else values, rng.random(len(slacks))
    each = [largest_mean(values[:count], {count: slack}) for count, slack in slacks.items()]
    assert largest_mean(values, slacks, margins) == pytest.approx(max(each + margins), abs=1e-7)


def test_a_large_sample_gives_the_normal_interval():
    values = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    margin = 1.96 * values.std() / np.sqrt(len(values))
    assert largest_mean(1e9 + values, {100_000: 1.96**2 / 2}) - 1e9 == pytest.approx(
        margin, rel=1e-3
    )


def test_with_no_freedom_the_mean_stays():
    assert largest_mean(np.array([7.0]), {1: 2}) == 7
    assert largest_mean(np.full(5, 7.0), {5: 2}) == 7
    assert largest_mean(np.array([1.0, 3.0]), {2: 0}) == 2
    assert largest_norm(1, 2) == 1
    assert largest_norm(25, 0) == pytest.approx(0.2)


@pytest.mark.parametrize("count", [2, 3, 10, 40])
@pytest.mark.parametrize("slack", [0.05, 1.92, 8.0])
def test_largest_norm_agrees_with_the_papers_search_over_two_valued_vectors(count, slack):
    def norm(large):
        def shares(a):
            return np.repeat([a, (1 - large * a) / (count - large)], [large, count - large])

        a = optimize.brentq(
            lambda a: np.log(count * shares(a)).sum() + slack, 1 / count, (1 - 1e-14) / large
        )
        return np.linalg.norm(shares(a))

    assert largest_norm(count, slack) == pytest.approx(max(map(norm, range(1, count))))
