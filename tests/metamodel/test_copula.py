"""`norta`, against correlations known in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpurisk as gr


def pair(rho):
    return [[1, rho], [rho, 1]]


def normal_correlation(marginals, rho, **options):
    """The second normal is its correlation times the first, where its own draw is 0."""
    x = gr.norta(marginals, pair(rho), **options)(np.array([[1.0, 0.0]]))
    return stats.norm.ppf(marginals[1].cdf(x[0, 1]))


@pytest.mark.parametrize("rho", [-0.3, 0.2, 0.9])
def test_pearson_correlations_with_closed_forms(rho):
    lognormals = [stats.lognorm(0.5), stats.lognorm(1.0, scale=30)]
    expected = np.log1p(rho * np.sqrt(np.expm1(0.25) * np.expm1(1))) / 0.5
    assert normal_correlation(lognormals, rho) == pytest.approx(expected, abs=1e-6)
    uniforms = [stats.uniform(), stats.Uniform(a=2, b=5)]
    assert normal_correlation(uniforms, rho) == pytest.approx(2 * np.sin(np.pi * rho / 6), abs=1e-6)
    assert normal_correlation(lognormals, rho, kind="normal") == pytest.approx(rho)


def test_a_discrete_marginal():
    # A fair coin and a normal have sqrt(2 / pi) times the correlation beneath them.
    found = normal_correlation([stats.bernoulli(0.5), stats.norm()], 0.6)
    assert found == pytest.approx(0.6 * np.sqrt(np.pi / 2), abs=1e-5)


def test_samples_have_the_marginals_and_rank_correlation():
    marginals = [stats.cauchy(), stats.expon()]
    z = np.random.default_rng(0).standard_normal((40_000, 2))
    x = gr.norta(marginals, pair(-0.5), kind="spearman")(z)
    assert stats.spearmanr(x).statistic == pytest.approx(-0.5, abs=4 * 0.8 / 200)
    for column, law in zip(x.T, marginals, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 0.001


def test_far_tails_and_a_correlation_of_one():
    x = gr.norta([stats.norm(), stats.norm(1, 2)], pair(1))(np.array([[9.0, 3], [-9, 3]]))
    np.testing.assert_allclose(x, [[9, 19], [-9, -17]], atol=1e-3)


def test_a_labelled_matrix_follows_the_names():
    matrix = pd.DataFrame(np.eye(3), index=list("cab"), columns=list("cab"))
    matrix.loc["a", "b"] = matrix.loc["b", "a"] = 0.5
    x = gr.norta(dict.fromkeys("abc", stats.norm()), matrix)(np.array([[1.0, 0, 0]]))
    np.testing.assert_allclose(x, [[1, 0.5, 0]], atol=1e-9)


def test_it_feeds_a_metamodel(backend):
    scenarios = gr.norta([stats.gamma(9), stats.beta(4, 4)], pair(0.4))
    problem = gr.Problem(lambda x, z: x + 0.01 * z, scenarios, inner_dim=1, outer_dim=2)
    method = gr.CrossValidation(first_stage_size=100)
    model = gr.fit_metamodel(problem, method=method, seed=1, backend=backend)
    np.testing.assert_allclose(model.predict([9, 0.5]), [[9, 0.5]], atol=0.005)


SKEWED = [stats.lognorm(1.0)] * 3
THREE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


@pytest.mark.parametrize(
    ("marginals", "correlation", "message"),
    [
        (SKEWED[:2], pair(-0.5), "allow -0.3679 to 1"),
        (SKEWED, THREE, "smallest eigenvalue is -0.8"),
        (SKEWED, 1.3 * np.eye(3) - 0.3, "no Gaussian copula"),
        ([stats.t(2), stats.norm()], pair(0.5), "marginal 0 has no finite variance"),
        ([stats.norm(), "normal"], pair(0.5), "marginal 1 is not one distribution"),
        ([stats.norm(0, -1), stats.norm()], pair(0.5), "valid parameters"),
        (stats.norm(), pair(0.5), "must be a list"),
        (SKEWED, pair(0.5), "3 x 3"),
    ],
)
def test_bad_input(marginals, correlation, message):
    with pytest.raises(gr.InputError, match=message):
        gr.norta(marginals, correlation)
