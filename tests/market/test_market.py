import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.errors import FieldError

ASSET = {"spot": 100, "vol": 0.2}
HESTON = {"kappa": 2, "theta": 0.04, "vol_of_vol": 0.5, "rho": -0.6}
MERTON = {"intensity": 1, "jump_mean": -0.1, "jump_vol": 0.1}
THREE = dict.fromkeys("ABC", gr.Asset(**ASSET))
MARKET = {"assets": THREE, "correlation": np.eye(3)}


@pytest.mark.parametrize(
    ("kind", "terms", "field", "value"),
    [
        (gr.Asset, ASSET, "spot", 0),
        (gr.Asset, ASSET, "vol", 20),
        (gr.Asset, ASSET, "dividend_yield", 2),
        (gr.Asset, ASSET, "implied_vol_correlation", -70),
        (gr.Asset, ASSET, "model", "heston"),
        (gr.Asset, ASSET | {"model": gr.Heston(**HESTON)}, "implied_vol_vol", 0.5),
        (gr.Heston, HESTON, "rho", -2),
        (gr.Heston, HESTON, "vol_of_vol", 0),
        (gr.Merton, MERTON, "intensity", -1),
        (gr.Market, MARKET, "assets", {}),
        (gr.Market, MARKET, "assets", {"A": 100}),
        (gr.Market, MARKET, "rate", 5),
        (gr.Market, MARKET, "days_per_year", 0),
        (gr.Market, MARKET, "student_t", 2),
        (gr.Market, MARKET, "as_of", "03/04/2024"),
        (gr.Market, MARKET, "correlation", None),
        (gr.Market, MARKET, "correlation", np.eye(2)),
        (gr.Market, MARKET, "correlation", np.tri(3)),
    ],
)
def test_one_bad_field_is_named(kind, terms, field, value):
    kind(**terms)
    with pytest.raises(FieldError) as error:
        kind(**terms | {field: value})
    assert error.value.field == field


def test_impossible_correlations_name_the_smallest_eigenvalue():
    with pytest.raises(gr.InputError, match=r"smallest eigenvalue is -0\.8\b"):
        gr.Market(THREE, correlation=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


def test_a_labelled_matrix_is_put_in_the_assets_order():
    labelled = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]], list("CAB"), list("CAB"))
    assert gr.Market(THREE, correlation=labelled).correlation[0].tolist() == [1, 0.3, 0.1]


def test_a_market_does_not_change_with_its_arguments():
    assets, matrix = dict(THREE), np.ones((3, 3))
    market = gr.Market(assets, correlation=matrix)
    assets.clear()
    matrix[0, 1] = 0
    assert (len(market.assets), market.correlation[0, 1]) == (3, 1)
