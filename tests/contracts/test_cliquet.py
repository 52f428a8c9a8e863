"""The cliquet, against a closed form and against its payoff written out in full."""

import math

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.engines.black import black
from gpurisk.errors import FieldError
from tests import books
from tests.book.test_pricing import SIGMAS, prices

TERMS = {"underlying": "A", "maturity": 1, "fixings": 4, "local_floor": -0.02, "local_cap": 0.05}


def test_with_no_global_bounds_it_is_a_strip_of_call_spreads():
    def period(start):
        forward = start * math.exp(0.02 / 4)
        return -0.02 + black(forward, 0.98, 0.125, 1) - black(forward, 1.05, 0.125, 1)

    sums = np.array([4 * period(1), 0.03 + period(100 / 93) + 3 * period(1)])
    held = [gr.Cliquet(**TERMS), gr.Cliquet(**TERMS, reset_price=93, returns_so_far=0.03)]
    found, errors = prices(held, books.market(), 400_000)
    assert (abs(found - math.exp(-books.RATE) * sums) < SIGMAS * errors).all()
    assert errors.max() < 2e-4


@pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
@books.models(["lognormal", "heston"])
@pytest.mark.parametrize("horizon", [0.1, 0.25, 0.6, 1.2])
def test_it_pays_what_its_formula_does_on_every_path(model, horizon):
    def payoff(prices):
        path = np.concatenate([0 * prices[..., :1, 0] + 97, prices[..., 0]], axis=-1)
        returns = np.clip(path[..., 1:] / path[..., :-1] - 1, -0.02, 0.05)
        return np.clip(0.01 + returns.sum(axis=-1), 0, 0.12)

    seasoned = {"reset_price": 97, "returns_so_far": 0.01, "global_floor": 0, "global_cap": 0.12}
    twins = (
        gr.Cliquet(**TERMS, **seasoned, price=0.05),
        gr.PathContract(
            underlying="A", fixing_dates=[0.25, 0.5, 0.75, 1], payoff=payoff, price=0.05
        ),
    )
    problems = [
        gr.portfolio_problem([held], books.market(model), horizon=horizon) for held in twins
    ]
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((50, problems[0].outer_dim))
    z = rng.standard_normal((50, 9, problems[0].inner_dim))
    built_in, own = (each.payoff(each.scenarios(normals)[:, None], z) for each in problems)
    assert built_in.std() > 0.02
    np.testing.assert_allclose(built_in, own, atol=1e-6)


def test_it_is_read_from_a_file_with_percentages(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text(
        "type,underlying,quantity,maturity,fixings,Local Floor,local_cap,global cap (%)\n"
        "cliquet,A,1,1,4,-2%,5%,12\n"
    )
    assert gr.read_positions(path) == [gr.Cliquet(**TERMS, global_cap=0.12)]


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("fixings", None),
        ("first_fixing", 0),
        ("local_floor", None),
        ("local_cap", 1),
        ("local_cap", -0.03),
        ("global_cap", 20),
        ("returns_so_far", "0.1"),
        ("reset_price", 0),
    ],
)
def test_bad_terms_are_named(field, value):
    with pytest.raises(FieldError) as error:
        gr.Cliquet(**TERMS | {field: value})
    assert error.value.field == field
