"""The CUDA book kernels against the CPU's, on the same Philox draws."""

from dataclasses import replace

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.examples import call_book
from tests import books
from tests.backends.cases import Case


def assert_close(found, expected, size):
    """To single precision's 1e-7 of the prices involved, times the roundings along a path."""
    assert found.shape == expected.shape
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=2e-5 * size)


def assert_kernels_agree(case, device, cpu, size=100, count=37):
    for common in (False, True):
        expected = case.payoffs(cpu, count, common)
        assert expected.std(axis=2).max() > size / 100
        assert_close(case.payoffs(device, count, common), expected, size)
    sizes = np.resize([count, count - count // 3], len(case.x))
    (means, squares), expected = case.moments(device, sizes), case.moments(cpu, sizes)
    assert_close(means, expected[0], size)
    assert_close(np.sqrt(squares / sizes[:, None]), np.sqrt(expected[1] / sizes[:, None]), size)


@pytest.mark.slow
def test_a_book_of_many_windows_of_draws(device, cpu):
    case = Case(books.every_contract() * 2, books.market(), split=False, horizon=0.11)
    assert case.problem.inner_dim > 3 * case.payoff.scratch["draws"]
    assert_kernels_agree(case, device, cpu, size=1000)


@pytest.mark.parametrize("count", [2, 7, 31, 33, 257, 1023])
def test_sizes_that_fill_no_task(device, cpu, count):
    case = Case(call_book.positions(), call_book.market(), rows=11, split=False)
    assert_kernels_agree(case, device, cpu, size=10_000, count=count)


@pytest.mark.parametrize("members", [2, 9, pytest.param(64, marks=pytest.mark.slow)])
def test_several_underlyings_under_mixed_models_follow_the_array_form(active, members):
    models = [books.MODELS[name] for name in ("heston", "lognormal", "merton")]
    assets = {f"S{i}": gr.Asset(100, 0.2 + i / 500, **models[i % 3]) for i in range(members)}
    market = gr.Market(assets, rate=0.03, correlation=0.5 + 0.5 * np.eye(members))
    terms = {
        "underlying": tuple(assets),
        "right": "put",
        "strike": 110,
        "maturity": 0.1,
        "price": 9,
    }
    case = Case([gr.Basket(**terms), gr.WorstOf(**terms)], market, horizon=0.05)
    z = np.random.default_rng(2).standard_normal((case.problem.inner_dim, 3, 35), np.float32)
    expected = case.problem.payoff.simulated(case.x[:, None], z.astype(float).transpose(1, 2, 0))
    assert_close(case.payoffs_on(active, z), expected.transpose(2, 0, 1).astype(np.float32), 100)


def test_a_payoff_that_never_varies_has_no_variance(device):
    sure = gr.Digital(underlying="A", right="call", strike=1, maturity=1, cash=1e6 / 3)
    means, squares = Case([sure], books.market(), split=False).moments(device, [17, 77, 1024])
    assert (means == means[0]).all()
    assert means[0] > 1e5
    assert not squares.any()


def test_extreme_markets_stay_finite(active):
    market = books.market()
    assets = {name: replace(a, vol=4 * (name != "B")) for name, a in market.assets.items()}
    case = Case(books.every_contract(30), replace(market, assets=assets), horizon=0.11)
    case.x[0] = 0
    assert np.isfinite(case.payoffs(active, 5)).all()


def test_a_book_with_nothing_to_simulate(device):
    case = Case([gr.Stock(underlying="A")], books.market())
    assert not case.payoffs(device, 5).any()
    assert not case.payoffs(device, 5, common=True).any()
    assert not np.any(case.moments(device, [3, 4, 3]))
