import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr

pytestmark = pytest.mark.filterwarnings("error::gpurisk.errors.GpuriskWarning")


def table(**columns):
    days = pd.bdate_range("2024-01-01", periods=len(next(iter(columns.values()))))
    return pd.DataFrame(columns, days, dtype=float)


def fitted(prices, **options):
    """With a window of all the returns, unless one is given."""
    return gr.Market.from_prices(prices, **{"window": len(prices.dropna()) - 1} | options)


def vols(market):
    return [asset.vol for asset in market.assets.values()]


@pytest.fixture
def walk():
    steps = np.random.default_rng(1).normal(0, 0.01, (60, 3)) @ np.triu(np.ones((3, 3)))
    return table(**dict(zip("ABC", 100 * np.exp(steps.cumsum(axis=0)).T, strict=True)))


@pytest.fixture
def split():
    """A splits two for one on the fourth day, and B pays a dividend."""
    a = table(Close=[100, 102, 104, 51, 52, 53], Adjusted=[50, 51, 52, 51, 52, 53])
    b = table(Close=[20, 21, 20, 22, 21, 20], Adjusted=[19, 19.95, 20, 22, 21, 20])
    return gr.read_prices({"A": a, "B": b})


def test_plain_moments_against_pandas(walk):
    market = gr.Market.from_prices(
        walk, window=30, as_of="2024-03-03", rate=0.03, days_per_year=365
    )
    window = walk[:"2024-03-03"].tail(31)
    np.testing.assert_allclose(vols(market), window.pct_change().std() * 365**0.5)
    np.testing.assert_allclose(market.correlation, window.pct_change().corr())
    np.testing.assert_array_equal(market._history.prices, window)
    assert market._history.dates == tuple(window.index.date)
    assert (market.assets["B"].spot, market.assets["B"].drift) == (window["B"].iloc[-1], 0)
    assert (market.as_of, market.rate) == (datetime.date(2024, 3, 3), 0.03)


def test_weighted_moments_against_pandas(walk):
    market, weighted = fitted(walk, decay=0.94), walk.pct_change().ewm(alpha=0.06)
    np.testing.assert_allclose(vols(market), weighted.std().iloc[-1] * 252**0.5)
    np.testing.assert_allclose(market.correlation, weighted.corr().tail(3))


def test_any_dated_frame_will_do(walk):
    for frame in (
        walk[::-1],
        walk.tz_localize("Asia/Tokyo"),
        walk.set_axis(walk.index.date),
        walk.set_axis(walk.index.astype(str)),
        walk.to_period("D"),
        walk.reset_index(names="Date"),
        walk.astype("Float64"),
    ):
        history = fitted(frame)._history
        assert history.dates == tuple(walk.index.date)
        np.testing.assert_array_equal(history.prices, walk)


def test_a_gap_is_never_a_zero_return():
    history = fitted(table(A=[100, None, 102, 101], B=[10, 11, 12, 13]))._history
    assert history.prices.tolist() == [[100, 10], [102, 12], [101, 13]]
    assert "1 date dropped for a missing price (A 1)" in history.notes[-1]


def test_spot_is_each_assets_own_last_close():
    market = fitted(table(A=[100, 101, 102, None], B=[10, 11, 12, 13]))
    assert [asset.spot for asset in market.assets.values()] == [102, 13]
    assert market._history.notes[-1] == "A: spot is the close of 2024-01-03"


def test_singular_correlations_are_accepted():
    prices = table(A=[1, 1.1, 1], B=[2, 2.2, 2], C=[3, 2.9, 3.1], D=[4, 4, 4])
    market = fitted(prices)
    np.testing.assert_allclose(market.correlation[0], [1, 1, -1, 0])
    assert market.assets["D"].vol == 0


def test_spot_comes_from_the_close_and_returns_from_the_adjusted_close(split):
    market = fitted(split, as_of="2024-01-03", window=2)
    assert market.assets["A"].spot == 104
    assert market._history.prices.tolist() == [[50, 19], [51, 19.95], [52, 20]]
    assert market._history.notes[0].startswith("A, B: spot from Close, returns from Adjusted")


@pytest.mark.parametrize(
    "change",
    [
        lambda prices: prices[["B", "A"]][["A"]],
        lambda prices: prices["A"],
        lambda prices: prices.iloc[::-1].dropna().copy(),
        lambda prices: prices.rename(columns={"A": "Z"}),
        lambda prices: prices * 100,
        lambda prices: pd.concat([prices[:3], prices[3:]]),
        lambda prices: pd.concat([prices[["A"]], prices[["B"]]], axis=1),
        lambda prices: pickle.loads(pickle.dumps(prices)),
        gr.read_prices,
    ],
)
def test_adjusted_closes_survive(split, change):
    adjusted = fitted(change(split))._history.prices[:, 0]
    np.testing.assert_allclose(adjusted / adjusted[0] * 50, [50, 51, 52, 51, 52, 53])


def test_adjusted_closes_are_not_applied_twice_or_lost_in_silence(split):
    other = gr.read_prices({"C": table(Close=[5, 6, 5, 6, 5, 6], Adjusted=[4, 5, 5, 6, 5, 6])})
    joined = pd.concat([split, other], axis=1)
    joined.iloc[:3, 0] /= 2
    with pytest.warns(gr.GpuriskWarning, match="A, C changed or joined the table"):
        assert fitted(joined)._history.prices[0].tolist() == [50, 19, 5]


def test_the_frame_can_still_be_saved(split, tmp_path):
    split.to_parquet(tmp_path / "prices.parquet")
    assert gr.read_prices(tmp_path / "prices.parquet").equals(split)


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (
            table(A=[99, 100, 50.5, 51] + [50, 51] * 9),
            {},
            "100 to 50.5 on 2024-01-03, like a 2-for-1",
        ),
        (table(A=[99, 100, 67, 68]), {}, "like a 3-for-2 split"),
        (table(A=[9, 10, 9, *[None] * 4], B=[9, 10] * 3 + [9]), {}, "A has a stale last price, of"),
        (table(A=[9, 10, 9]), {"as_of": "2024-02-01"}, "21 weekdays before 2024-02-01"),
        (table(A=[9, *[10] * 6]), {}, "has not moved"),
        (table(A=[9, 10, 9, 10], B=[None, 9, 10, 9]), {"window": 3}, "only 2 returns.*B starts on"),
        (table(A=[9, 10, 9, *[None] * 15, 10]), {}, "between 2024-01-03 and 2024-01-25"),
        (table(A=[9, 10] * 10)[::5], {}, "usually 7 days apart"),
        (
            table(A=[9, 9.1] * 10).set_axis(pd.date_range("2024", periods=20)),
            {},
            "include weekends",
        ),
    ],
)
def test_doubts_are_issued_and_kept(prices, options, message):
    with pytest.warns(gr.GpuriskWarning, match=message) as issued:
        market = fitted(prices, **options)
    assert market._history.warnings == (str(issued[0].message),)


def test_trouble_before_the_window_does_not_matter():
    assert fitted(table(A=[0, 400, 100, 101, 100]), window=2)._history.warnings == ()


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (table(A=[100, None, 102]), {}, "at least 3 dates.*1 date dropped"),
        (table(A=[100, 0, 102]), {}, "above 0, but A has 0 on 2024-01-02"),
        (table(A=[100, 1000, 1001]), {}, "volatility above .* 1-for-10 reverse split"),
        (table(A=[9, 10, 9], B=[None] * 3), {}, "no price for B"),
        (table(A=[9, 10, 9]), {"as_of": "2023-01-01"}, "before the first price of A"),
        (table(A=[9, 10, 9]), {"as_of": "01/02/2024"}, "as_of must be a date"),
        (table(A=[9, 10, 9]), {"decay": 0.06}, "decay must be between 0.5 and 1"),
        (table(A=[9, 10, 9]), {"window": 1}, "window must be at least 2"),
        (table(A=[9, 10, 9]).iloc[[0, 1, 1]], {}, "2024-01-02 more than once"),
        (table(A=[9, 10, 9])[["A", "A"]], {}, "two columns named A"),
        (table(A=[9, 10, 9]).assign(B="x"), {}, "only numbers"),
        (pd.DataFrame({"A": [9, 10, 9]}), {}, "a date on every row"),
        ("prices.csv", {}, "must be a DataFrame.*read_prices"),
    ],
)
def test_bad_input(prices, options, message):
    with pytest.raises(gr.InputError, match=message):
        gr.Market.from_prices(prices, **options)


def test_the_published_figures_for_cisco_and_oracle(shared):
    paths = [shared / f"market-data/stocks/{name}.csv" for name in ("CSCO", "ORCL")]
    prices = gr.read_prices(*paths, price_column="Close")
    market = gr.Market.from_prices(prices, as_of="2007-06-26", days_per_year=365)
    assert [asset.spot for asset in market.assets.values()] == [27.15, 19.16]
    assert np.round(vols(market), 4).tolist() == [0.3285, 0.3145]
    assert round(market.correlation[0, 1], 3) == 0.437
    assert (str(market._history.dates[0]), len(market._history.dates)) == ("2003-07-07", 1001)


def test_a_real_reverse_split_and_delisting(shared):
    prices = gr.read_prices(shared / "market-data/stocks/JAVA.csv")
    assert gr.Market.from_prices(prices, as_of="2007-06-26", window=500).assets["JAVA"].spot == 5.01
    with pytest.warns(gr.GpuriskWarning) as issued:
        gr.Market.from_prices(prices)
    jump, stale = (str(warning.message) for warning in issued)
    assert "5.14 to 20.51 on 2007-11-12, like a 1-for-4 reverse split" in jump
    assert "stale last price, of 2010-01-26" in stale
