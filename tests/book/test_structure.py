"""What `auto` learns from a book's structure: groups of positions, and how far it can jump."""

import math

import numpy as np
import pytest

import gpurisk as gr
from benchmarks import desk
from gpurisk.proxies.groups import fit_groups
from gpurisk_backends import select_backend

MARKET = gr.Market({name: gr.Asset(50, 0.2) for name in "ABCDEFGHIJKL"}, correlation=np.eye(12))
TERMS = {"right": "call", "strike": 50, "maturity": 1}


def details(book):
    problem = gr.portfolio_problem(book, MARKET, horizon="1d")
    return problem.details.variant(closed_forms=True).details


def test_simulated_positions_are_grouped_by_underlying():
    asians = [gr.Asian(underlying=name, fixings=4, **TERMS) for name in "ABCDEFGHIJKLA"]
    found = details([gr.European(underlying="A", **TERMS), *asians])
    assert found.groups.places == tuple(range(1, 14))
    assert [[found.columns[at] for at in own] for own in found.groups.inputs] == [
        [name] for name in "ABCDEFGHIJKL"
    ]


def test_each_group_is_fitted_on_its_own_inputs(backend):
    rng, inputs = np.random.default_rng(0), [(at, (at + 1) % 150) for at in range(150)]

    def losses(x):
        return np.stack([x[:, a] * x[:, b] + abs(x[:, a]) for a, b in inputs], axis=1)

    x, new = rng.normal(size=(2, 500, 150))
    proxy = fit_groups(x, losses(x) + 0.3 * rng.normal(size=x.shape), np.ones(500), inputs)
    truth = losses(new).sum(axis=1)
    device = select_backend(backend)
    assert np.var(proxy.predict(device, device.to_device(new)) - truth) < 0.02 * np.var(truth)


def test_the_largest_jump():
    plain = [gr.European(underlying="A", quantity=-amount, **TERMS) for amount in (2, 3)]
    asians = [gr.Asian(underlying="B", fixings=4, quantity=amount, **TERMS) for amount in (4, -5)]
    assert details([gr.Stock(underlying="A", quantity=1000), *plain]).largest_jump == 150
    assert details([*plain, *asians]).largest_jump == 450
    own = gr.Custom(underlying="A", payoff=lambda x, z: z[..., 0], inner_dim=1, price=50)
    assert details([*plain, own]).largest_jump == math.inf


@pytest.mark.slow
def test_a_small_desk_agrees_with_brute_force():
    book = desk.small_desk()
    rounds = desk.brute_force(*book, rounds=6, size=2**17)
    for measure, found in zip((gr.expected_shortfall, gr.value_at_risk), rounds.T, strict=True):
        result = desk.measured(*book, measure)
        error = math.hypot(result.standard_error, found.std(ddof=1) / len(found) ** 0.5)
        assert abs(result.estimate - found.mean()) < 4 * error < 0.03 * found.mean()
