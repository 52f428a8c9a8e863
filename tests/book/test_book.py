"""Books as problems: the kernels against the array form, and gains against first principles."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import gpurisk as gr
from gpurisk.examples import call_book, short_put
from gpurisk.simulation import Sample, simulating
from gpurisk_backends import Draws
from gpurisk_backends.kernels.payoffs import normals
from tests import books

# A price of 0 makes a gain equal to the value, and is rightly doubted.
pytestmark = pytest.mark.filterwarnings("ignore:the quoted price is far")


def variant(problem, **choices):
    return problem.details.variant(**choices)


def gains(problem, scenarios, count, seed=1, outputs=False):
    """Scenarios, and the sample of their gains."""
    with simulating(problem, budget=2**40, seed=seed, backend="numpy") as simulator:
        x = simulator.scenarios(scenarios)
        x = x.reshape(-1, x.shape[-1])
        return x, Sample(simulator, x, outputs=outputs).add(count)


def exact_gains(problem, x=None):
    exact = variant(problem, closed_forms=True)
    assert exact.details.exact
    return exact.details.known.values(books.CPU, exact.scenarios if x is None else x)[:, 0]


def kernel_and_array_form(problem, backend, common):
    """Each position's payoffs from the fused kernel, and from NumPy on the same definition."""
    with simulating(problem, budget=10**6, seed=3, backend=backend) as simulator:
        device, evaluator, count = simulator.backend, simulator.evaluator(outputs=True), 37
        x = simulator.scenarios(4)
        x = device.to_device(x.reshape(-1, x.shape[-1]))
        runs = np.arange(1 if common else len(x))
        draws = Draws(3, 9, device.to_device(runs), device.to_device(5 + 0 * runs))
        known = problem.details.known.values(device, x).T[..., None]
        fused = device.to_host(evaluator.values(x, draws, count)) + known
        z = normals(device, draws, count, problem.inner_dim, np.float64).transpose(1, 2, 0)
        plain = device.to_host(problem.payoff(x[:, None], z)).transpose(2, 0, 1)
    return fused, plain


@books.models()
@pytest.mark.parametrize(
    ("timing", "common", "shared_draws"),
    [({"horizon": 0.11}, True, True), ({"horizon": 0.3, "dates": 3}, False, False)],
)
def test_kernel_agrees_with_array_form(backend, model, timing, common, shared_draws):
    problem = gr.portfolio_problem(books.every_contract(), books.market(model), **timing)
    problem = books.split(problem, shared_draws=shared_draws)
    fused, plain = kernel_and_array_form(problem, backend, common)
    # Single precision resolves a price of 100 to 1e-5, and a path takes some tens of roundings.
    np.testing.assert_allclose(fused, plain, rtol=1e-4, atol=2e-3)
    assert plain.std(axis=2).max() > 1


@books.models(["lognormal", "heston", "merton"])
@pytest.mark.parametrize("horizon", [0.01, 0.125, 0.25, 0.4])
def test_mean_gain_is_zero_under_the_pricing_drift(model, horizon):
    positions = books.every_contract()
    problem = gr.portfolio_problem(positions, books.market(model), horizon=horizon)
    _, sample = gains(books.split(problem), 5000, 1, outputs=True)
    scores = sample.mean.mean(axis=0) / stats.sem(sample.mean, axis=0)
    limit = stats.norm.isf(1e-4 / len(positions))
    assert {p.id: s for p, s in zip(positions, scores, strict=True) if not abs(s) < limit} == {}


@pytest.mark.parametrize("model", ["lognormal", "merton", "vol shocks"])
def test_closed_forms_agree_with_simulation_in_every_state(model):
    problem = gr.portfolio_problem(books.every_contract(), books.market(model), horizon=0.11)
    x, sample = gains(books.split(problem), 12, 8000, outputs=True)
    payoff = books.split(problem, closed_forms=True).payoff
    exact = ~np.isin(
        range(sample.mean.shape[1]), [held.output for held in payoff.simulated.holdings]
    )
    assert exact.sum() >= 7
    # The floor allows for paths too rare to have been seen, and for the rebate's timing.
    error = np.sqrt(sample.variance / 8000) * stats.norm.isf(1e-7) + 0.01
    assert (abs(sample.mean - payoff.known.values(books.CPU, x)) < error)[:, exact].all()


def test_each_date_of_a_path_has_zero_mean_gain():
    problem = gr.portfolio_problem(books.every_contract(), books.market(), horizon=0.3, dates=4)
    assert problem.details.dates == pytest.approx([0.075, 0.15, 0.225, 0.3])
    _, sample = gains(books.split(problem), 4000, 2, outputs=True)
    means = sample.mean.reshape(4000, 4, -1)
    assert (abs(means.mean(axis=0)) < stats.norm.isf(1e-6) * stats.sem(means, axis=0)).all()


@pytest.mark.parametrize(("example", "horizon"), [(call_book, "1d"), (short_put, "1w")])
def test_papers_books_equal_their_formulas(example, horizon):
    problem = gr.portfolio_problem(example.positions(), example.market(), horizon=horizon)
    z = np.random.default_rng(0).standard_normal((50, problem.outer_dim))
    x = problem.scenarios(z)
    np.testing.assert_allclose(x, example.spots(z), rtol=1e-12)
    np.testing.assert_allclose(exact_gains(problem, x), example.exact_gain(x), atol=1e-9)


@pytest.mark.parametrize(("kind", "value"), [("down-out", 0.0), ("down-in", 13.6596)])
def test_a_scenario_beyond_the_barrier_has_hit_it(kind, value):
    market = gr.Market({"S": gr.Asset(100, 0.2)}, rate=0.05)
    put = gr.Barrier(
        underlying="S",
        right="put",
        strike=100,
        maturity=0.6,
        barrier=90,
        barrier_type=kind,
        price=0,
    )
    problem = gr.portfolio_problem([put], market, horizon=0.1, scenarios=[85.0])
    assert exact_gains(problem) == pytest.approx(value, abs=5e-5)
    _, sample = gains(problem, None, 50_000)
    assert abs(sample.mean[0] - value) <= 4 * math.sqrt(sample.variance[0] / 50_000)


def test_an_expired_call_leaves_cash_that_accrues():
    market = gr.Market({"S": gr.Asset(110, 0.0)}, rate=0.05)
    call = gr.European(underlying="S", right="call", strike=100, maturity=0.02)
    problem = gr.portfolio_problem([call], market, horizon=0.04, by_position=True)
    assert gains(problem, 2, 2, outputs=True)[1].mean == pytest.approx(10.0100, abs=5e-5)


def test_fixed_scenarios_bridge_to_their_end_point():
    market = gr.Market({"S": gr.Asset(100, 0.3)})
    terms = {"right": "call", "strike": 100, "maturity": 1, "barrier_type": "down-out"}
    call = gr.Barrier(underlying="S", barrier=92, **terms)
    asian = gr.Asian(underlying="S", right="call", strike=100, maturity=1, fixings=25)
    ends = np.full(20_000, 97.0)
    problem = gr.portfolio_problem([call, asian], market, horizon=0.1, scenarios=ends)
    assert (problem.scenarios[:, 0] == 97).all()
    chance = math.exp(-2 * math.log(100 / 92) * math.log(97 / 92) / (0.3**2 * 0.1))
    hits = int((problem.scenarios[:, 1] <= math.log(92)).sum())
    assert stats.binomtest(hits, len(ends), chance).pvalue > 1e-3


def test_student_scenarios_have_t_tails_and_the_right_mean():
    market = gr.Market({"S": gr.Asset(100, 0.2, drift=0.1)}, student_t=4)
    problem = gr.portfolio_problem([gr.Stock(underlying="S")], market, horizon="1d")
    x, _ = gains(problem, 200_000, 1)
    standardised = (np.log(x[:, 0] / 100) - (0.1 - 0.02) / 252) / (0.2 * math.sqrt(0.5 / 252))
    assert stats.kstest(standardised, stats.t(4).cdf).pvalue > 1e-3
    assert abs(x.mean() - 100 * math.exp(0.1 / 252)) < 4 * stats.sem(x[:, 0])
    assert np.isfinite(problem.scenarios(np.array([[6.0, 9.0], [-6.0, 9.0]]))).all()


def test_implied_vols_move_with_the_price_and_scale_a_positions_own():
    put = gr.European(underlying="A", right="put", strike=100, maturity=1, vol=0.4, price=0)
    problem = gr.portfolio_problem([put], books.market("vol shocks"), horizon=0.25)
    x, _ = gains(problem, 20_000, 1)
    assert problem.details.columns == ("A", "A vol factor")
    assert abs(x[:, 1].mean() - 1) < 4 * stats.sem(x[:, 1])
    assert np.corrcoef(np.log(x).T)[0, 1] == pytest.approx(-0.5, abs=4 * 0.75 / math.sqrt(20_000))
    later = gr.European(underlying="A", right="put", strike=100, maturity=0.75, vol=0.6)
    expected = gr.price([later], books.market()).estimate
    assert exact_gains(problem, np.array([[100, 1.5]])) == pytest.approx(expected)


def test_a_users_function_is_one_position(backend):
    def squared(x, z):
        return (x[..., 0] + z[..., 1]) ** 2 - x[..., 1]

    custom = gr.Custom(underlying=("B", "A"), payoff=squared, inner_dim=2, price=2400, quantity=2)
    call = gr.European(underlying="A", right="call", strike=100, maturity=1)
    table = np.array([[101.0, 49.0], [95.0, 52.0]])
    problem = gr.portfolio_problem([call, custom], books.market(), horizon=0.1, scenarios=table)
    alone = gr.portfolio_problem([call], books.market(), horizon=0.1, scenarios=table[:, 0])
    custom_gain = table[:, 1] ** 2 + 1 - table[:, 0] - 2400 * math.exp(0.1 * books.RATE)
    with simulating(problem, budget=40_000, seed=1, backend=backend) as simulator:
        sample = Sample(simulator, simulator.scenarios()).add(20_000)
    errors = sample.mean - exact_gains(alone) - 2 * custom_gain
    assert (abs(errors) < 4 * np.sqrt(sample.variance / 20_000)).all()


def test_todays_simulated_value_shares_its_draws_with_the_horizons():
    asian = gr.Asian(underlying="A", right="call", strike=100, maturity=1, fixings=12)
    quoted = gr.Asian(**vars(asian) | {"price": 6.4})
    noise = [
        gains(gr.portfolio_problem([held], books.market(), scenarios=[100.0]), None, 2000)[1]
        for held in (asian, quoted)
    ]
    assert 0 < noise[0].variance[0] < noise[1].variance[0] / 100


def test_a_far_quote_is_doubted_with_or_without_a_closed_form():
    terms = {"underlying": "A", "right": "call", "strike": 100, "maturity": 1}
    positions = [
        gr.European(**terms, id="near", price=11),
        gr.European(**terms, id="per-contract", price=1100),
        gr.Asian(**terms, id="average", fixings=4, price=0.6),
    ]
    (doubt,) = gr.portfolio_problem(positions, books.market()).details.warnings
    assert "per-contract" in doubt
    assert "average" in doubt
    assert "near" not in doubt


def test_all_positions_that_do_not_fit_the_market_are_named_at_once():
    terms = {"right": "call", "strike": 100}
    positions = [
        gr.Stock(underlying="D", id="s"),
        gr.Future(underlying="A", maturity=1, mark=1000),
        gr.European(underlying="A", expiry="2030-01-01", **terms),
        gr.Asian(underlying="A", maturity=1, fixings=3, first_fixing=1, **terms),
    ]
    with pytest.raises(gr.InputError) as caught:
        gr.portfolio_problem(positions, books.market())
    causes = ["'D' is not in the market (A, B, C)", "forward price", "as_of", "before maturity"]
    assert all(map(str.__contains__, str(caught.value).splitlines(), causes))
    assert len(str(caught.value).splitlines()) == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizon": "soon"}, "like 1d"),
        ({"horizon": 0}, "above 0"),
        ({"horizon": 252}, "10d is ten days"),
        ({"scenarios": "historical"}, "from_prices"),
        ({"scenarios": [[1.0, 2.0]]}, "shape"),
        ({"scenarios": [0.01, -0.02]}, "not returns"),
        ({"dates": [0.002, 0.001]}, "increasing"),
        ({"dates": [1.0]}, "past the horizon"),
        ({"dates": 10**6}, "at most"),
        ({"dates": 3, "by_position": True}, "one of them"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(gr.InputError, match=cause):
        gr.portfolio_problem([gr.Stock(underlying="A")], books.market(), **options)


@pytest.mark.parametrize(("expiry", "horizon"), [("2024-06-26", "1d"), ("2024-07-01", "4d")])
def test_an_option_that_expires_on_the_horizons_date_is_paid_on_its_close(expiry, horizon):
    market = gr.Market({"A": gr.Asset(100, 0.3)}, as_of="2024-06-25")
    put = gr.European(underlying="A", right="put", strike=100, expiry=expiry, quantity=-1, price=1)
    problem = gr.portfolio_problem([put], market, horizon=horizon, scenarios=np.arange(90.0, 110))
    with warnings.catch_warnings(action="ignore", category=gr.GpuriskWarning):
        result = gr.expected_shortfall(problem, level=0.9, seed=1)
    assert result.estimate == pytest.approx(9.5 - 1)


PUT = {"right": "put", "maturity": 1}


@pytest.mark.parametrize(
    ("position", "doubt"),
    [
        (gr.Stock(underlying="A", price=85), "quoted price is far"),
        (
            gr.Barrier(underlying="A", strike=100, barrier=120, barrier_type="down-out", **PUT),
            "past",
        ),
        (
            gr.Barrier(underlying="A", strike=100, barrier=0.8, barrier_type="down-in", **PUT),
            "fraction",
        ),
        (gr.WorstOf(underlying=["A", "B"], strike=1, **PUT), "fraction"),
        (gr.European(underlying="A", right="put", strike=100, maturity=0.02), "one random path"),
        (gr.WorstOf(underlying=["A", "B"], strike=1, weights=[0.01, 0.02], **PUT), None),
    ],
)
def test_what_could_hide_risk_is_doubted(position, doubt):
    market = gr.Market(
        {"A": gr.Asset(np.float64(100), 0.3), "B": gr.Asset(50, 0.3)}, correlation=np.eye(2)
    )
    problem = gr.portfolio_problem([position], market, horizon="10d", scenarios=[[99.0, 51.0]])
    assert [doubt in found for found in problem.details.warnings] == [True] * bool(doubt)
