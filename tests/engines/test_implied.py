import numpy as np
import pytest

from benchmarks.american import quantlib, sweep
from gpurisk.engines.implied import floors, implied_vols
from gpurisk.engines.vanilla import Vanillas

NONE = np.nan
# Sign, spot, strike, years, rate, yield, whether American, the quote, and its volatility.
EUROPEANS = [
    (1, 100, 100, 1, 0.05, 0, 0, 10, 0.18797165),
    (1, 100, 80, 0.5, 0.05, 0, 0, 19, NONE),
    (1, 100, 80, 0.5, 0.05, 0, 0, 20, NONE),
    (1, 100, 80, 0.5, 0.05, 0, 0, 21.98, 0.12278704),
    (1, 100, 80, 0.5, 0, 0, 0, 20, 0),
    (-1, 80, 100, 1, 0.05, 0, 0, 18, 0.24017246),
    (1, 100, 100, 1, 0.05, 0, 0, 99, 5.1343188),
    (1, 100, 100, 1, 0.05, 0, 0, 100, NONE),
    (1, 100, 200, 0.25, 0.05, 0, 0, 1e-10, 0.21008214),
    (1, 100, 200, 0.25, 0.05, 0, 0, 0, NONE),
    (1, 100, 200, 0.25, 0.05, 0, 0, -1, NONE),
    (-1, 100, 90, 1 / 365, 0.05, 0, 0, 0.01, 0.82719707),
    (1, 100, 90, 1 / 365, 0.05, 0, 0, 10.02, 0.80213417),
]
AMERICANS = [
    (-1, 80, 100, 1, 0.05, 0, 1, 18, NONE),
    (-1, 80, 100, 1, 0.05, 0, 1, 20, NONE),
    (-1, 80, 100, 1, 0.05, 0, 1, 20.01, 0.2135),
    (-1, 80, 100, 1, 0.05, 0, 1, 21, 0.28508),
    (-1, 100, 100, 1, 0.05, 0, 1, 6, 0.19759),
    (-1, 100, 100, 1, 0.05, 0, 1, 100, NONE),
    (-1, 180, 130, 0.8, 0.02, 0.025, 1, 2.524103, 0.31),
]


@pytest.mark.parametrize(("rows", "tolerance"), [(EUROPEANS, 1e-7), (EUROPEANS + AMERICANS, 1e-4)])
def test_known_quotes(rows, tolerance):
    sign, spot, strike, years, rate, payout, early, quote, vol = np.array(rows).T
    options = Vanillas(sign, strike, years, 0 * vol, rate, payout, early > 0)
    np.testing.assert_allclose(implied_vols(options, spot, quote), vol, rtol=0, atol=tolerance)


def test_every_quote_above_its_floor_is_given_back():
    options = sweep(500, seed=5)
    ones, quotes = np.ones(len(options)), quantlib(options, "accurate")
    vols = implied_vols(options, ones, quotes)
    found = ~np.isnan(vols)
    assert found[quotes > floors(options, ones) + 1e-9].all()
    assert found.mean() > 0.8
    again = options[found].at_vols(vols[found])
    assert abs(again.today(ones[found]) - quotes[found]).max() < 1e-6
    assert abs(quantlib(again, "accurate") - quotes[found]).max() < 2e-5
