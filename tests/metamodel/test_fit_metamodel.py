"""`fit_metamodel`, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpurisk as gr
from gpurisk.engines.black import black
from gpurisk.examples import call_book
from gpurisk.metamodel.design import Design
from gpurisk.metamodel.precision import Precision
from tests.coverage import RUNS, assert_covers

pytestmark = pytest.mark.filterwarnings("error::gpurisk.GpuriskWarning")
STRIKES = np.array([90.0, 100.0, 120.0])


def spots(z):
    return 100 * np.exp(0.04 * z)


def calls(x, z):
    ends = x.mean(axis=2, keepdims=True) * np.exp(0.2 * z - 0.02)
    return np.maximum(ends - gr.like(STRIKES, x), 0)


def exact(x):
    return black(x.mean(axis=1, keepdims=True), STRIKES, 0.2, 1)


def sampled(payoff=calls, dimensions=1):
    return gr.Problem(payoff, spots, inner_dim=1, outer_dim=dimensions)


def fit(problem, seed=1, backend="numpy", **options):
    return gr.fit_metamodel(problem, seed=seed, backend=backend, **options)


def usual(dimensions, count=200):
    return spots(np.random.default_rng(0).uniform(-1.5, 1.5, (count, dimensions)))


def test_it_runs_on_every_backend(backend):
    method = gr.CrossValidation(first_stage_size=1000)
    model = fit(sampled(), rtol=0.3, method=method, backend=backend)
    means, errors = model.predict(usual(1), standard_error=True)
    assert model.status == "converged"
    assert (abs(means - exact(usual(1))) < 4 * errors).all()
    assert (errors < 0.1 * means).all()


@pytest.mark.parametrize(
    ("dimensions", "design"), [(1, "corners"), (3, "corners"), (8, "boundary")]
)
def test_prices_are_well_within_rtol(dimensions, design):
    model, x = fit(sampled(dimensions=dimensions)), usual(dimensions)
    assert model.history[0]["design"].startswith(design)
    assert model.output_status == ("passed",) * 3
    assert model.largest_error <= 0.05
    assert model.sample_sizes.sum() == model.payoffs_used
    assert abs(model.predict(x) / exact(x) - 1).max() < 0.05


def test_standard_errors_cover():
    def payoff(x, z):
        return np.maximum(x * np.exp(0.2 * z - 0.02) - 100, 0)

    # Outputs on draws of their own are independent trials.
    problem, x = gr.Problem(payoff, spots, inner_dim=RUNS, outer_dim=1), np.array([[103.0]])
    model = fit(problem, rtol=0.3, method=gr.CrossValidation(first_stage_size=2000))
    means, errors = model.predict(x, standard_error=True)
    scores = ((means - exact(x)[:, 1]) / errors)[0]
    assert_covers(abs(scores) < 1.96)
    assert scores.std() > 0.5


def test_sample_sizes_and_error_bounds_follow_the_paper():
    means, variances, counts = np.array([[2.0, -10.0]]), np.array([[36.0, 100.0]]), np.array([5000])
    precision = Precision(means, variances, counts, np.array([0]), 0.05, 0, gr.CrossValidation())
    t = stats.t(4999).ppf(0.95)
    assert precision.sample_sizes() == [np.ceil((1.05 * t * 6 / (0.05 * 2)) ** 2)]
    half_width = t * 10 / np.sqrt(5000)
    total, noise = precision.error_bounds(np.array([[-10.3]]), np.array([1]))
    assert noise.item() == pytest.approx(half_width / (10 - half_width))
    assert total.item() == pytest.approx((half_width + 0.3) / (10 - half_width))


def test_noise_gets_more_payoffs_and_shape_gets_more_points():
    flat = fit(sampled(lambda x, z: 1 + 0 * x + 2 * z))
    assert flat.history[-1]["payoffs_used"] > flat.history[0]["payoffs_used"]

    wavy = fit(sampled(lambda x, z: 2 + np.sin(x) + 0 * z), rtol=0.01)
    assert wavy.status == "converged"
    assert len(wavy.design_points) > wavy.history[0]["design_points"]
    assert wavy.sample_sizes.max() == 5000
    np.testing.assert_allclose(wavy.predict(usual(1)), 2 + np.sin(usual(1)), rtol=0.01)


def test_a_gap_that_leaving_points_out_cannot_see_is_filled():
    def wave(x):
        return 2 + np.sin(x / 2)

    def beside_the_gap(self, simulator, settings):
        first_design(self, simulator, settings)
        ends = np.linspace(1.4, 2.5, 20)
        self._normals = np.concatenate([-ends, ends])[:, None]
        self.x, self.interior, self.usual = spots(self._normals), np.ones(40, bool), np.arange(40)

    first_design = Design.__init__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Design, "__init__", beside_the_gap)
        model = fit(sampled(lambda x, z: wave(x) + 0.1 * z), rtol=0.01)
    assert model.history[1]["points_failing"] == 0 < model.history[1]["gaps"]
    assert model.status == "converged"
    np.testing.assert_allclose(model.predict(usual(1)), wave(usual(1)), rtol=0.01)


def test_a_class_is_represented_by_its_noisiest_output():
    model = fit(sampled(), method=gr.CrossValidation(classes=["low", "high", "high"]))
    assert model.history[-1]["outputs_tested"] == 2
    # The call struck at 120 has the largest bounds of the three.
    assert model.history[-1]["largest_error"] == pytest.approx(model.loo_errors[2:, 2].max())
    assert abs(model.predict(usual(1)) / exact(usual(1)) - 1).max() < 0.05


def test_an_output_that_its_representative_does_not_vouch_for_is_reported():
    def payoff(x, z):
        return np.concatenate([1 + 0 * x + z, 2 + np.sin(3 * x) + 0 * z], axis=2)

    with pytest.warns(gr.GpuriskWarning, match="y1 did not reach .* use more classes"):
        model = fit(sampled(payoff), method=gr.CrossValidation(classes=[0, 0]))
    assert model.output_status == ("passed", "failed")


def with_worthless(x, z):
    return np.concatenate([calls(x, z)[..., :1], 0 * x * z, 0 * x + (z > 3.9), 0 * x + z], axis=2)


def test_worthless_outputs_end_with_a_status_and_cost_nothing():
    with pytest.warns(gr.GpuriskWarning, match="no relative error is claimed for y1, y2, y3"):
        model = fit(sampled(with_worthless))
    assert model.status == "worthless"
    assert model.output_status == ("passed", "worthless", "worthless", "worthless")
    assert model.payoffs_used < 200_000
    assert (model.predict(usual(1))[:, 1] == 0).all()


def test_only_worthless_outputs():
    with pytest.warns(gr.GpuriskWarning, match="atol"):
        model = fit(sampled(lambda x, z: 0 * x * z))
    assert (model.status, model.largest_error) == ("worthless", None)


def test_atol_validates_worthless_outputs():
    model = fit(sampled(with_worthless), atol=0.03)
    assert model.status == "converged"
    assert abs(model.predict(usual(1))[:, 1:]).max() < 0.03


def test_a_price_that_changes_sign_passes():
    model = fit(sampled(lambda x, z: x - 100 + z))
    assert model.status == "converged"
    np.testing.assert_allclose(model.predict(usual(1)), usual(1) - 100, atol=0.02)


@pytest.mark.parametrize(("budget", "rtol"), [(130, 0.05), (50_001, 0.01), (100_000, 1e-9)])
def test_a_spent_budget_ends_with_a_status(budget, rtol):
    with pytest.warns(gr.GpuriskWarning) as caught:
        model = fit(sampled(), budget=budget, rtol=rtol)
    assert "the budget was spent" in str(caught[0].message)
    assert model.status == "budget_spent"
    assert model.payoffs_used == budget
    assert np.isfinite(model.predict(usual(1))).all()


def test_a_jump_ends_at_the_limit_on_points():
    method = gr.CrossValidation(max_points=30, first_stage_size=10)
    with pytest.warns(gr.GpuriskWarning, match="no more design points"):
        model = fit(sampled(lambda x, z: 1 + (x > 101) + 0 * z), method=method)
    assert (model.status, len(model.design_points)) == ("point_limit", 30)


def test_a_table_with_flags_and_redundant_columns_is_used_as_it_is():
    s = usual(1, 400)[:, 0]
    table = pd.DataFrame({"spot": s, "flag": np.arange(400) % 2, "time": 0.1, "double": 2 * s})
    problem = gr.Problem(lambda x, z: x[..., 0] * (1 + x[..., 1]) + z[..., 0], table, inner_dim=1)
    model = fit(problem, rtol=0.01)
    assert set(map(tuple, model.design_points)) <= set(map(tuple, table.to_numpy()))
    np.testing.assert_allclose(model.predict(table)[:, 0], s * (1 + table.flag), rtol=0.01)


def test_a_book_keeps_its_names_and_gives_unit_prices():
    positions = [
        gr.European(id="call", underlying="JAVA", right="call", quantity=-7, strike=5, maturity=1),
        gr.Stock(id="shares", underlying="CSCO", quantity=3),
    ]
    problem = gr.portfolio_problem(
        positions, call_book.market(), horizon=1 / 365, by_position=True, simulate_all=True
    )
    model = fit(problem)
    assert set(model.input_names[:2]) == {"CSCO", "JAVA"}
    assert model.output_names == ("call", "shares")
    left = 1 - 1 / 365
    call = black(5.1, 5 * np.exp(-0.05 * left), 0.4775 * left**0.5, 1)
    means, errors = model.predict({"JAVA": 5.1, "CSCO": 27.0}, standard_error=True)
    assert abs(means[0, 0] - call) < 4 * errors[0, 0] < 0.05 * call
    assert means[0, 1] == pytest.approx(27.0, rel=1e-3)


def test_a_seed_repeats_under_any_memory_cap():
    roomy, tight = (fit(sampled(dimensions=2), rtol=0.2, memory_limit=cap) for cap in (None, 2**16))
    np.testing.assert_array_equal(roomy.predict(usual(2)), tight.predict(usual(2)))
    json.dumps(roomy.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": 5}, "0.05 for 5%"),
        ({"atol": -1}, "atol"),
        ({"budget": 50}, "at least 120"),
        ({"method": "kriging"}, "CrossValidation"),
        ({"method": gr.CrossValidation(classes=[1, 2])}, "2 labels, but the payoff has 3"),
        ({"method": gr.CrossValidation(interior_points=50, max_points=20)}, "raise max_points"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(gr.InputError, match=message):
        fit(sampled(), **options)


@pytest.mark.parametrize(
    ("table", "message"), [(np.ones((9, 2)), "all the same"), (np.ones((9, 2, 2)), "paths")]
)
def test_bad_scenarios(table, message):
    with pytest.raises(gr.InputError, match=message):
        fit(gr.Problem(calls, table, inner_dim=1))


@pytest.mark.parametrize(
    "setting", [{"classes": "abc"}, {"coverage": 1}, {"floor": 2}, {"trend": 1}, {"max_points": 1}]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(gr.InputError, match=next(iter(setting))):
        gr.CrossValidation(**setting)
