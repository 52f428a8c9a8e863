"""Functions whose values do not come from their own scenario and draws alone."""

import random

import numpy as np
import pytest

import gpurisk as gr
from tests import books
from tests.simulation.test_functions import put, shortfall, sold, spots, standard, steps

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")


def own(seed, shape):
    return np.random.default_rng(seed).standard_normal(shape)


def path(x, z):
    return x * np.exp(steps(z).cumsum(-1))


class Defaults:
    def __init__(self):
        self.settings = {"generator": np.random.RandomState(0)}

    def draw(self, shape):
        return self.settings["generator"].random(shape)


GENERATOR = np.random.default_rng(0)
SLIPS = {
    "a sum along replications": (
        {"payoff": lambda x, z: sold(x[..., 0] * np.exp(np.cumsum(steps(z), axis=1)[..., -1]))},
        "payoff mixes replications",
    ),
    "a mean over scenarios": (
        {"payoff": lambda x, z: put(x - x.mean(axis=0) + 100, z)},
        "payoff mixes scenarios",
    ),
    "a seeded sampler": (
        {"payoff": put, "scenarios": lambda z: spots(own(1, z.shape))},
        "scenarios .*random numbers of its own",
    ),
    "a standardised sampler": (
        {"payoff": put, "scenarios": lambda z: spots(z / z.std())},
        "scenarios mixes scenarios",
    ),
    "a seeded payoff": (
        {"payoff": lambda x, z: put(x, own(42, z.shape))},
        "payoff .*random numbers of its own",
    ),
    "normals of its own": (
        {"payoff": lambda x, z: put(x, own(None, (z.shape[1], 8)))},
        "payoff draws random numbers of its own",
    ),
    **{
        f"no axis for {name}": ({"payoff": payoff}, "payoff mixes replications")
        for name, payoff in {
            "min": lambda x, z: np.min(path(x, z)) - path(x, z)[..., -1],
            "max": lambda x, z: np.max(path(x, z) - 100) + 0 * z[..., 0] * x[..., 0],
            "a rare any": lambda x, z: np.where((path(x, z) < 40).any(), 0, put(x, z)),
            "a common any": lambda x, z: np.where((path(x, z) < 85).any(), 0, path(x, z)[..., 0]),
            "a cap": lambda x, z: np.maximum(put(x, z), np.percentile(put(x, z), 1)),
        }.items()
    },
    **{
        f"a rare default from {name}": (
            {"payoff": lambda x, z, draw=draw, p=p: put(x, z) - 1e4 * (draw(z.shape[:2]) < p)},
            "payoff draws random numbers of its own",
        )
        for name, draw, p in [
            ("NumPy's generator", lambda shape: np.random.random(shape), 1e-9),  # noqa: NPY002
            ("Python's", lambda _: random.random(), 1e-9),
            ("a global", lambda shape: GENERATOR.random(shape), 1e-9),
            ("an object's", Defaults().draw, 1e-9),
            ("a new one", lambda shape: np.random.default_rng().random(shape), 3e-4),
            ("a seeded one", lambda shape: np.random.default_rng(0).random(shape), 3e-4),
        ]
    },
    "one normal a call": (
        {"payoff": lambda x, z: put(x, 0 * z + own(None, None))},
        "payoff draws random numbers of its own",
    ),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_named_and_gets_no_error_bar(name):
    arguments, message = SLIPS[name]
    with pytest.warns(gr.GpuriskWarning, match=message):
        result = shortfall(**arguments, budget=30_000)
    assert (result.interval, result.standard_error) == (None, None)
    assert result.kernel != "compiled"


def test_every_procedure_withholds_its_error_bar():
    def payoff(x, z):
        return x[..., 0] + own(None, z.shape[:2])

    table = np.linspace(-2, 2, 200)
    problem = gr.Problem(payoff, table, inner_dim=1)
    paths = gr.Problem(payoff, lambda z: z[:, :, None], inner_dim=1, outer_dim=3)
    held = gr.Custom(underlying="A", payoff=payoff, inner_dim=1, price=100)
    book = gr.portfolio_problem([held], books.market())
    options = {"budget": 100_000, "seed": 1}
    for result in (
        gr.expected_shortfall(problem, level=0.9, method="interval", **options),
        gr.expected_shortfall(book, **options),
        gr.coherent_risk(problem, width=1, **options),
        gr.breach_probability(paths, threshold=1, **options),
    ):
        assert result.interval is None
        assert any("random numbers of its own" in text for text in result.warnings)


def leaves_early(x, z):
    s, alive = x[..., 0] + 0 * z[..., 0], True
    for step in range(8):
        s = s * np.exp(steps(z[..., step]))
        alive = alive & (s > 95)
        if not alive.any():
            break
    return np.where(alive, s, 0)


def bisects_until_all_converge(x, z):
    wanted = path(x, z)[..., -1]
    low, high = 0 * wanted, wanted + 1
    while (high - low).max() > 1e-5:
        middle = (low + high) / 2
        low, high = np.where(middle**2 < wanted, (middle, high), (low, middle))
    return low


def is_stabilised(x, z):
    logs = np.log(path(x, z))
    return logs.max() + np.log(np.exp(logs - logs.max()).sum(-1))


def checks_its_values(x, z):
    assert abs(z.mean()) < 3.9
    return put(x, z)


def has_random_constants(x, z):
    return put(x, z * np.random.default_rng(0).uniform(0.5, 1, 8)) + np.zeros(z.shape[:2])


@pytest.mark.parametrize(
    "payoff",
    [
        leaves_early,
        bisects_until_all_converge,
        is_stabilised,
        checks_its_values,
        has_random_constants,
    ],
)
def test_a_sound_function_that_looks_like_one_keeps_its_error_bar(payoff):
    assert standard(payoff).standard_error > 0


def test_a_slip_that_ends_in_nan_is_named_in_the_error():
    def matched(x, z):
        with np.errstate(all="ignore"):
            return put(x, (z - z.mean(1, keepdims=True)) / z.std(1, keepdims=True))

    with pytest.raises(gr.InputError, match=r"NaN.*payoff mixes replications"):
        shortfall(matched, budget=50_000)


def test_a_price_with_a_slip_has_no_error_bar(tmp_path):
    held = gr.PathContract(
        underlying="A", fixing_dates=[1], payoff=lambda p: p[..., 0, 0] - p.min()
    )
    result = gr.price([held, gr.Stock(underlying="A")], books.market(), budget=5000, seed=1)
    assert [each["standard_error"] for each in result.positions] == [None, 0]
    result.save_report(tmp_path / "report.html")
    assert "mixes" in (tmp_path / "report.html").read_text()
