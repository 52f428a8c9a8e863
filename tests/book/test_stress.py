"""Stressed books against closed forms, brute force, and books built on the stressed market."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import gpurisk as gr
from gpurisk.examples import basket_put
from gpurisk.scenarios.conditioning import condition_on
from gpurisk.simulation import Sample, simulating
from gpurisk.stats.controls import controlled
from tests.books import RATE, every_contract, market, models

# Several tests sell for nothing, so that a loss is a value.
pytestmark = pytest.mark.filterwarnings("ignore:the quoted price is far")

HORIZON = 0.1
GROWTH = np.exp(RATE * HORIZON)
MIXED = [
    {"vol_factor": 1},
    {"spot_factor": 0.95, "vol:A": 0.4, "drift:B": -0.2, "correlation": 0.7},
    {"quantile_high:A": 0.1, "correlation:A|B": 0.1},
    {"quantile_low:B": 0.7, "quantile_high:C": 0.4},
]


def stressed(positions, rows, today=None, horizon=HORIZON):
    return gr.stress_problem(positions, today or market(), pd.DataFrame(rows), horizon=horizon)


def sample(problem, count, backend="numpy"):
    with simulating(problem, budget=1e9, seed=5, backend=backend) as simulator:
        return Sample(simulator, simulator.scenarios(), controls=True).add(count)


def assert_gains(problem, expected, count=20_000):
    """With the controls and without them."""
    drawn = sample(problem, count)
    fit = controlled(drawn)
    assert (abs(drawn.mean - expected) <= 4 * np.sqrt(drawn.variance / count) + 1e-9).all()
    assert (abs(fit.mean - expected) <= 4 * fit.standard_error + 1e-9).all()
    return fit


def call_value(forward, strike, variance):
    d1 = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * norm.cdf(d1) - strike * norm.cdf(d1 - np.sqrt(variance))


@pytest.mark.parametrize("horizon", [1.0, 0.25])
@pytest.mark.slow
def test_basket_put_is_reproduced_whether_the_stress_acts_before_or_after_the_horizon(horizon):
    pairs = ["correlation:A|B", "correlation:A|C", "correlation:B|C"]
    names = [" ".join(map(str, row)) for row in basket_put.scenarios()]
    rows = pd.DataFrame(basket_put.scenarios(), names, pairs)
    problem = stressed(basket_put.positions(), rows, basket_put.market(), horizon)
    with pytest.warns(gr.GpuriskWarning, match="gaps between price"):  # the paper's price is 0
        result = gr.coherent_risk(problem, width=0.02, confidence=0.999, seed=1, backend="numpy")
    low, high = np.exp(-basket_put.RATE * horizon) * np.array(result.interval)
    assert low < 3.8774 < high
    assert result.survivor_names == ("0.75 0.75 0.75",)


def test_spot_and_drift_move_shares_against_todays_value():
    rows = [{"spot:B": 40}, {"spot_factor": 1.1, "drift:B": -0.5}, {"vol:B": 1.0}]
    expected = np.array([40 * GROWTH, 55 * np.exp(-0.5 * HORIZON), 50 * GROWTH]) - 50 * GROWTH
    assert_gains(stressed([gr.Stock(underlying="B", quantity=3)], rows), 3 * expected)


@pytest.mark.parametrize("own_vol", [None, 0.2])
def test_a_vol_stress_bears_on_the_move_and_scales_the_pricing_vol(own_vol):
    call = gr.European(underlying="B", right="call", strike=52, maturity=0.5, vol=own_vol)
    vols, priced = np.array([0.3, 0.6, 0.15]), own_vol or 0.3
    variances = vols**2 * HORIZON + (priced * vols / 0.3) ** 2 * (0.5 - HORIZON)
    forward, discount = 50 * np.exp(RATE * 0.5), np.exp(-RATE * (0.5 - HORIZON))
    today = call_value(forward, 52, priced**2 * 0.5)
    problem = stressed([call], [{"vol_factor": 1}, {"vol:B": 0.6}, {"vol_factor:B": 0.5}])
    fit = assert_gains(problem, discount * (call_value(forward, 52, variances) - today))
    assert fit.standard_error.max() < 1e-6  # the control is the option itself


def test_a_vol_of_zero_can_be_stressed_and_stressed_to():
    pegged = gr.Market({"P": gr.Asset(100, 0.0)})
    call = gr.European(underlying="P", right="call", strike=100, maturity=0.5)
    assert_gains(
        stressed([call], [{"vol": 0.2}, {"vol": 0}], pegged), [call_value(100, 100, 0.02), 0]
    )
    terms = {"right": "call", "strike": 90, "barrier": 80, "barrier_type": "down-out"}
    barrier = gr.Barrier(underlying="P", maturity=0.5, price=0, **terms)
    assert_gains(stressed([barrier], [{"vol": 0}], gr.Market({"P": gr.Asset(100, 0.2)})), [10], 100)


def test_a_spot_stress_through_a_barrier_knocks_out():
    terms = {"right": "call", "strike": 80, "barrier": 92, "barrier_type": "down-out"}
    call = gr.Barrier(underlying="A", maturity=0.5, **terms)
    today = gr.price([call], market()).positions[0]["price"]
    drawn = sample(stressed([call], [{"spot:A": 91.9}, {"spot:A": 93}]), 2000)
    assert drawn.mean[0] == pytest.approx(-today * GROWTH)
    assert drawn.variance[0] == 0 < drawn.variance[1]


@pytest.mark.parametrize(("asset", "rho"), [("B", 1.0), ("A", 0.5), ("C", -0.3)])
def test_one_quantile_range_moves_the_book_even_from_an_asset_outside_it(asset, rho):
    ranges = np.array([[0, 0.01], [0.4, 0.6], [1 - 1e-6, 1], [0, 1]])
    rows = pd.DataFrame(ranges, columns=[f"quantile_low:{asset}", f"quantile_high:{asset}"])
    # E[S; a < Z < b] is E[S] times the chance of the range once Z is shifted by their covariance.
    shifted = norm.sf(norm.ppf(ranges) - rho * 0.3 * np.sqrt(HORIZON))
    expected = 50 * GROWTH * (np.diff(-shifted) / np.diff(ranges) - 1)[:, 0]
    assert_gains(stressed([gr.Stock(underlying="B")], rows), expected)


@pytest.mark.slow
def test_several_ranges_hold_jointly_as_in_rejection_sampling():
    row = {"quantile_high:A": 0.3, "quantile_low:C": 0.6, "quantile_high:C": 0.95}
    today, rng = market(), np.random.default_rng(0)
    correlation = today.correlation.copy()
    correlation[0, 2] = correlation[2, 0] = 0.6
    shocks = rng.multivariate_normal(np.zeros(3), correlation, 1_000_000)
    levels = norm.cdf(shocks)
    kept = shocks[(levels[:, 0] < 0.3) & (levels[:, 2] > 0.6) & (levels[:, 2] < 0.95)]
    for place, (name, asset) in enumerate(today.assets.items()):
        spread = asset.vol * np.sqrt(HORIZON)
        gains = asset.spot * GROWTH * np.expm1(spread * kept[:, place] - spread**2 / 2)
        drawn = sample(stressed([gr.Stock(underlying=name)], [row | {"corr:A|C": 0.6}]), 40_000)
        error = np.sqrt(gains.var() / len(gains) + drawn.variance[0] / 40_000)
        assert abs(drawn.mean[0] - gains.mean()) < 4 * error


def test_the_chance_of_several_ranges_agrees_with_scipy():
    correlation, quantiles = market().correlation, np.array([[0, 0.05], [0.2, 0.5], [0.9, 1]])
    found = condition_on(np.linalg.cholesky(correlation), quantiles, "")
    law = multivariate_normal(cov=correlation, seed=0, abseps=1e-8, releps=1e-8)
    low, high = norm.ppf(quantiles).clip(-9, 9).T
    assert found.chance == pytest.approx(law.cdf(high, lower_limit=low), rel=1e-4)


def test_ranges_on_perfectly_correlated_assets_intersect():
    row = {"correlation": 1, "quantile_high:A": 0.3, "quantile_low:B": 0.1}
    shifted = norm.cdf(norm.ppf([0.1, 0.3]) - 0.3 * np.sqrt(HORIZON))
    assert_gains(
        stressed([gr.Stock(underlying="B")], [row]), 50 * GROWTH * (np.diff(shifted) / 0.2 - 1)
    )


@models()
@pytest.mark.parametrize("horizon", [HORIZON, 0.3])
def test_every_contract_pays_what_it_would_in_a_market_built_with_the_stress(model, horizon):
    positions = [replace(position, price=1.0) for position in every_contract()]
    positions.append(gr.Custom(underlying="B", price=1, inner_dim=1, payoff=_noisy_share))
    today, correlation = market(model), np.where(np.eye(3), 1, 0.7)
    assets = {n: replace(a, vol=1.5 * a.vol, drift=-0.1) for n, a in today.assets.items()}
    rebuilt = replace(today, assets=assets, correlation=correlation)
    plain = gr.portfolio_problem(positions, rebuilt, horizon=horizon)
    plain = plain.details.variant(closed_forms=True)
    rows = [{"vol_factor": 1}, {"vol_factor": 1.5, "drift": -0.1, "correlation": 0.7}]
    problem = stressed(positions, rows, today, horizon)

    z = np.random.default_rng(1).standard_normal(
        (50, plain.outer_dim + plain.inner_dim), np.float32
    )
    z = z.astype(np.float64)
    outer, inner = np.split(z, [plain.outer_dim], axis=1)
    expected = plain.payoff(plain.scenarios(outer)[:, None], inner[:, None])[:, 0]
    gains = problem.payoff(problem.scenarios[:, None], z[None])
    np.testing.assert_allclose(gains[1], expected, rtol=1e-9, atol=1e-9)
    assert abs(gains[0] - expected).min() > 1e-3


@models(["vol shocks", "heston"])
def test_the_kernel_follows_the_array_form(model, backend):
    positions = [
        *every_contract()[::3],
        gr.Custom(underlying="B", price=1, inner_dim=1, payoff=_noisy_share),
    ]
    positions.append(gr.American(underlying="C", right="put", strike=85, maturity=1, vol=0.3))
    rows = [{"spot_factor": 0.9}, {"vol_factor": 1.5, "correlation": 0.7, "quantile_high:A": 0.2}]
    problem = stressed(positions, rows, market(model), 0.1)
    z = np.random.default_rng(1).standard_normal((problem.inner_dim, 2, 40), np.float32)
    arguments = problem.scenarios[:, None], z.astype(np.float64).transpose(1, 2, 0)
    with simulating(problem, budget=1, backend=backend) as simulator:
        found = simulator.evaluator(controls=True).on(simulator.scenarios(), z)
    assert simulator.result_fields()["kernel"] == "compiled"
    # Paths are in single precision, which resolves a price of 100 to 1e-5.
    np.testing.assert_allclose(found[0], problem.payoff(*arguments), rtol=1e-4, atol=2e-3)
    np.testing.assert_allclose(
        found[1:], problem.controls(*arguments).transpose(2, 0, 1), atol=1e-9
    )


def _noisy_share(x, z):
    return x[..., 0] + z[..., 0]


def test_todays_value_is_unstressed_even_where_it_is_simulated():
    put = replace(basket_put.positions()[0], price=None)
    today, worst = basket_put.exact_gain(np.array([[0.2] * 3, [0.75] * 3]))
    problem = stressed([put], [{"correlation": 0.2}, {"correlation": 0.75}], basket_put.market())
    assert_gains(problem, np.exp(basket_put.RATE * HORIZON) * np.array([0, worst - today]))


@pytest.mark.parametrize(
    ("model", "horizon"), [("lognormal", HORIZON), ("lognormal", 0.3), ("merton", HORIZON)]
)
@pytest.mark.slow
def test_controls_have_mean_zero_and_remove_variance(model, horizon):
    # With jumps, contracts that are watched all the time take too many steps for a quick test.
    positions = every_contract()[: 9 if model == "merton" else None]
    drawn = sample(stressed(positions, MIXED, market(model), horizon), 4000)
    variances = np.diagonal(drawn.covariance, axis1=1, axis2=2)[:, 1:]
    assert (abs(drawn.control_mean) <= 4.5 * np.sqrt(variances / 4000) + 1e-12).all()
    assert (controlled(drawn).residual_variance < drawn.variance)[:2].all()


@pytest.mark.parametrize(("name", "gain"), [("basket", 50), ("seasoned asian", 50), ("spread", 5)])
def test_a_control_follows_its_claim(name, gain):
    position = next(each for each in every_contract() if each.id == name)
    drawn = sample(stressed([replace(position, price=1)], MIXED[:2]), 5000)
    assert (drawn.variance > gain * controlled(drawn).residual_variance).all()


def test_a_wide_book_of_shares_has_one_exact_control():
    assets = {f"S{i}": gr.Asset(10 + i, 0.2, dividend_yield=0.01 * i) for i in range(20)}
    today = gr.Market(assets, correlation=np.where(np.eye(20), 1, 0.3))
    rows = [{"spot_factor": 0.9, "correlation": 0.8}, {"vol": 0.5}]
    values = np.array([a.spot * np.exp(a.dividend_yield * HORIZON) for a in assets.values()])
    expected = np.array([0.9, 1]) * values.sum() - sum(a.spot for a in assets.values())
    problem = stressed([gr.Stock(underlying=name) for name in assets], rows, today)
    fit = assert_gains(problem, expected, 500)
    assert fit.n_controls == 1
    assert fit.standard_error.max() < 1e-5


def few_contracts():
    return [each for each in every_contract() if each.id in ("put", "basket", "down-out call")]


def test_backends_agree(backend):
    problem = stressed(few_contracts(), MIXED)
    found, expected = sample(problem, 500, backend), sample(problem, 500)
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(found.control_mean, expected.control_mean, atol=1e-4)


def test_the_memory_cap_changes_nothing():
    problem = stressed(few_contracts(), MIXED)
    first, second = (
        gr.coherent_risk(problem, width=0.5, seed=2, backend="numpy", memory_limit=cap)
        for cap in (None, 2**20)
    )
    assert (first.interval, first.history) == (second.interval, second.history)


def test_the_problem_can_be_sent_to_a_worker():
    problem = stressed(few_contracts(), MIXED)
    copy = pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(sample(copy, 50).covariance, sample(problem, 50).covariance)


def test_a_factor_written_as_a_spot_is_doubted():
    problem = stressed([gr.Stock(underlying="A")], [{"spot:A": 0.8}])
    assert "spot_factor 0.8 is a 20% fall" in problem.details.warnings[0]
