"""A user's path contract, against built-in contracts and closed forms."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.engines.black import black
from tests import books

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")

DATES = [0.05, 0.1, 0.15, 0.2]


def average_put(prices):
    return np.maximum(103 - prices[..., 0].mean(axis=-1), 0)


def twins(**terms):
    return (
        gr.PathContract(underlying="A", fixing_dates=DATES, payoff=average_put, **terms),
        gr.Asian(underlying="A", right="put", strike=103, maturity=0.2, fixings=4, **terms),
    )


def assert_alike(first, second):
    """Errors are added, as the two may share draws in any way."""
    error = first.standard_error + second.standard_error
    assert abs(first.estimate - second.estimate) < 4 * error < 0.15 * abs(second.estimate)


def test_a_forward_start_call_has_its_closed_form(backend):
    def payoff(prices):
        return np.maximum(prices[..., 1, 0] - prices[..., 0, 0], 0)

    held = gr.PathContract(underlying="A", fixing_dates=[0.5, 1.5], payoff=payoff)
    found = gr.price([held], books.market(), budget=50_000, seed=1, backend=backend)
    exact = 100 * np.exp(-0.02 * 0.5) * black(np.exp(-0.02), np.exp(-books.RATE), 0.25, 1)
    assert found.kernel == "compiled"
    assert abs(found.estimate - exact) < 4 * found.standard_error < 0.4


@books.models()
@pytest.mark.parametrize("horizon", [0.02, 0.1, 0.12, 0.3])
def test_it_is_the_built_in_asian_before_on_between_and_after_its_dates(model, horizon):
    """Each on the same scenarios and draws, so that they must agree path by path."""
    problems = [
        gr.portfolio_problem([held], books.market(model), horizon=horizon)
        for held in twins(price=4)
    ]
    rng = np.random.default_rng(0)
    outer, inner = problems[1].outer_dim, problems[1].inner_dim
    assert (problems[0].outer_dim, problems[0].inner_dim) == (outer, inner)
    normals, z = rng.standard_normal((20, outer)), rng.standard_normal((20, 9, inner))
    own, built_in = (each.payoff(each.scenarios(normals)[:, None], z) for each in problems)
    assert built_in.std() > 1
    np.testing.assert_allclose(own, built_in, atol=1e-4)


def test_its_shortfall_with_no_price_given_is_the_asians(backend):
    problems = [
        gr.portfolio_problem([held], books.market(), horizon=0.12) for held in twins(quantity=-1)
    ]
    own = gr.expected_shortfall(problems[0], budget=100_000, seed=1, backend=backend)
    assert own.kernel == "compiled"
    assert_alike(own, gr.expected_shortfall(problems[1], budget=100_000, seed=2))


def test_its_breaches_are_the_asians():
    own, built_in = (
        gr.breach_probability(
            gr.portfolio_problem([held], books.market(), horizon=0.25, dates=7),
            threshold=4,
            budget=4_000_000,
            seed=1,
        )
        for held in twins(quantity=-1, price=4)
    )
    assert_alike(own, built_in)


@pytest.mark.parametrize(
    "stress", [{"vol_factor": 1.5}, {"correlation": -0.4}, {"quantile_high:A": 0.1}]
)
@pytest.mark.slow
def test_its_loss_under_a_stress_is_the_built_in_contracts(stress, backend):
    def worst_put(prices):
        return np.maximum(1 - (prices[..., -1, :] / [100, 50]).min(axis=-1), 0)

    terms = {"underlying": ["A", "B"], "quantity": -100, "price": 0.08}
    own, built_in = (
        gr.coherent_risk(
            gr.stress_problem([held], books.market(), pd.DataFrame([stress]), horizon=0.1),
            rtol=0.01,
            backend=backend,
            seed=1,
        )
        for held in (
            gr.PathContract(fixing_dates=[0.05, 0.25], payoff=worst_put, **terms),
            gr.WorstOf(right="put", strike=1, weights=[0.01, 0.02], maturity=0.25, **terms),
        )
    )
    assert own.kernel == "compiled"
    assert_alike(own, built_in)


def test_a_far_mark_is_doubted():
    result = gr.price([twins(mark=30)[0]], books.market(), budget=5000, seed=1)
    assert "the mark is far" in result.warnings[0]


def test_several_underlyings_are_in_their_given_order_and_correlated():
    def exchange(prices):
        return np.maximum(2 * prices[..., -1, 0] - prices[..., -1, 1], 0)

    held = gr.PathContract(underlying=["B", "A"], fixing_dates=[1], payoff=exchange)
    found = gr.price([held], books.market(), budget=200_000, seed=1)
    # Margrabe (1978)
    exact = black(100.0, 100 * np.exp(-0.02), (0.3**2 + 0.25**2 - 0.3 * 0.25) ** 0.5, 1)
    assert abs(found.estimate - exact) < 4 * found.standard_error < 0.25


def test_dates_and_today():
    market = replace(books.market(), as_of=datetime.date(2024, 3, 15))
    held = gr.PathContract(
        underlying="A", fixing_dates="2024-03-15|2025-03-15", payoff=lambda p: p[..., 0, 0]
    )
    assert gr.price([held], market, seed=1).estimate == pytest.approx(
        100 * np.exp(-books.RATE), rel=2e-4
    )


def test_one_that_cannot_be_traced_gives_the_same_answer():
    def sorted_first(prices):
        return average_put(np.sort(prices, axis=-2))

    plain, other = (
        gr.price(
            [replace(twins()[0], payoff=payoff, id="mine")], books.market(), budget=5000, seed=1
        )
        for payoff in (average_put, sorted_first)
    )
    assert other.kernel.startswith("position mine ran as array code: kernels have no sort")
    assert other.estimate == pytest.approx(plain.estimate, rel=1e-9)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fixing_dates": []}, "must be a list"),
        ({"fixing_dates": [0.2, 0.1]}, "fixing_dates"),
        ({"fixing_dates": [-0.1, 0.1]}, "fixing_dates"),
        ({"fixing_dates": [20240315]}, "write a date"),
        ({"fixing_dates": ["2024-06-01"]}, "as_of"),
        ({"fixing_dates": ["3m"]}, "or years such as"),
        ({"fixing_dates": np.array([30], "m8[D]")}, "or years such as"),
        ({"payoff": lambda x, z: x}, r"function of \(prices\)"),
        ({"payoff": lambda p: np.log(p[..., 0, 0] - 99), "id": "mine"}, "NaN.*position mine"),
        ({"payoff": 3}, "must be a function"),
        ({"payoff": lambda prices: prices[..., -1]}, r"prices\[\.\.\., -1, 0\]"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(gr.InputError, match=message):
        gr.price([replace(twins()[0], **terms)], books.market(), budget=100)
