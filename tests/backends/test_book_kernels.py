"""The CUDA book kernels against the CPU's, on the same Philox draws."""

from dataclasses import replace

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.examples import call_book
from gpurisk_backends.cuda import source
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
    sizes = np.resize([count, 1, 32], len(case.x))
    (means, squares), expected = case.moments(device, sizes), case.moments(cpu, sizes)
    assert_close(means, expected[0], size)
    assert_close(np.sqrt(squares / sizes[:, None]), np.sqrt(expected[1] / sizes[:, None]), size)


@pytest.mark.parametrize("model", books.MODELS)
@pytest.mark.parametrize("timing", [{"horizon": 0.11}, {"horizon": 0.3, "dates": 3, "rows": 1}])
def test_every_contract_under_every_model(device, cpu, model, timing):
    case = Case(books.every_contract(), books.market(model), **timing)
    assert (case.table.time_column >= 0) == ("dates" in timing)
    assert_kernels_agree(case, device, cpu)


def test_more_legs_in_an_output_than_a_warp_has_lanes(device, cpu):
    case = Case(books.every_contract() * 2, books.market(), split=False, horizon=0.11)
    assert len(case.table.legs) > 2 * source.WARP
    assert_kernels_agree(case, device, cpu, size=1000)


@pytest.mark.parametrize("count", [2, 31, 33, 257, 1023])
def test_plain_legs_at_sizes_that_fill_no_warp_or_stripe(device, cpu, count):
    case = Case(call_book.positions(), call_book.market(), rows=11, split=False)
    assert source.capacity_for(case.table) == 0
    assert_kernels_agree(case, device, cpu, size=10_000, count=count)


@pytest.mark.parametrize(("members", "capacity"), [(1, 1), (2, 8), (8, 8), (9, 64), (64, 64)])
def test_each_build_at_its_limits_with_mixed_models(device, cpu, members, capacity):
    models = [books.MODELS[name] for name in ("heston", "lognormal", "merton")]
    assets = {f"S{i}": gr.Asset(100, 0.2 + i / 500, **models[i % 3]) for i in range(members)}
    market = gr.Market(assets, rate=0.03, correlation=0.5 + 0.5 * np.eye(members))
    terms = {"underlying": tuple(assets), "right": "put", "strike": 110, "maturity": 0.1}
    case = Case([gr.Basket(**terms), gr.WorstOf(**terms), gr.BestOf(**terms)], market, horizon=0.05)
    assert source.capacity_for(case.table) == capacity
    assert_kernels_agree(case, device, cpu)


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize("model", ["heston", "merton"])
def test_given_normals(device, cpu, model, runs):
    case = Case(books.every_contract(), books.market(model), horizon=0.11)
    z = np.random.default_rng(2).standard_normal((case.problem.inner_dim, runs, 35))
    assert_close(case.payoffs_on(device, z), case.payoffs_on(cpu, z), 100)


def test_common_draws_give_the_same_bits_whether_stored_or_drawn_again(device):
    case = Case(call_book.positions(), call_book.market(), rows=20)
    stored = case.payoffs(device, 45, common=True)
    case.x = case.x[:2]
    np.testing.assert_array_equal(case.payoffs(device, 45, common=True), stored[:, :2])


def test_a_payoff_that_never_varies_has_no_variance(device):
    sure = gr.Digital(underlying="A", right="call", strike=1, maturity=1, cash=1e6 / 3)
    means, squares = Case([sure], books.market()).moments(device, [1, 77, 1024])
    assert (means == means[0]).all()
    assert means[0] > 1e5
    assert not squares.any()


def test_extreme_markets_stay_finite(device, cpu):
    case = Case(books.every_contract(30), books.market(), horizon=0.11)
    members = case.table.members.copy()
    members["vol"] = np.resize([0, 4], len(members))
    case.table = replace(case.table, members=members)
    case.x[0] = 0
    assert np.isfinite(case.payoffs(device, 5)).all()
    assert np.isfinite(case.payoffs(cpu, 5)).all()


def test_a_book_with_nothing_to_simulate(device):
    case = Case([gr.Stock(underlying="A")], books.market())
    assert not case.payoffs(device, 5).any()
    assert not case.payoffs(device, 5, common=True).any()
    assert not np.any(case.moments(device, [1, 2, 3]))
