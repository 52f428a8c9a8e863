"""Unequally spaced fixings, from Python and from files."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import gpurisk as gr
from tests.book.test_pricing import SIGMAS, TODAY, npv, prices, quantlib_process

AS_OF = datetime.date(2024, 1, 2)
MARKET = gr.Market({"A": gr.Asset(100, 0.3, dividend_yield=0.02)}, rate=0.05, as_of=AS_OF)
DAYS = 3, 10, 150, 300
DATES = [AS_OF + datetime.timedelta(days) for days in DAYS]
CALL = {"underlying": "A", "right": "call", "strike": 100, "expiry": "2025-01-01"}


def paths(count=400_000):
    """On the fixing dates and at expiry."""
    gaps = np.diff([0, *DAYS, 365]) / 365
    z = np.random.default_rng(0).standard_normal((count, len(gaps)))
    return 100 * np.exp(np.cumsum((0.03 - 0.045) * gaps + 0.3 * gaps**0.5 * z, axis=1))


def test_a_geometric_asian_agrees_with_quantlib():
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)
    dates = [TODAY + days for days in DAYS]
    option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1.0, 0, dates, payoff, exercise)
    process = quantlib_process(MARKET.assets["A"], MARKET.rate)
    expected = npv(option, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process))
    asian = gr.Asian(**CALL, average="geometric", fixing_dates=DATES)
    for simulate_all in False, True:
        price, error = prices([asian], MARKET, simulate_all=simulate_all)
        assert abs(price - expected) <= SIGMAS * error + 1e-9


def test_fixings_that_end_before_maturity_agree_with_plain_paths():
    spots, dated = paths(), {"fixing_dates": DATES}
    fixed, call = spots[:, :-1], np.maximum(spots[:, -1] - 100, 0)
    bare = {"underlying": "A", "expiry": CALL["expiry"], **dated}
    returns = fixed / np.c_[np.full(len(fixed), 100), fixed[:, :-1]] - 1
    cases = [
        (gr.Asian(**CALL, **dated), np.maximum(fixed.mean(axis=1) - 100, 0)),
        (gr.Lookback(**CALL, **dated), np.maximum(fixed.max(axis=1) - 100, 0)),
        (
            gr.Barrier(**CALL, **dated, barrier=120, barrier_type="up-out"),
            call * (fixed.max(axis=1) < 120),
        ),
        (gr.AverageStrike(**bare, right="put"), np.maximum(fixed.mean(axis=1) - spots[:, -1], 0)),
        (gr.Cliquet(**bare, local_floor=0, local_cap=0.1), returns.clip(0, 0.1).sum(axis=1)),
    ]
    found, errors = prices([position for position, _ in cases], MARKET, 400_000)
    paid = np.exp(-0.05) * np.array([payoff for _, payoff in cases])
    errors = np.hypot(errors, paid.std(axis=1) / len(spots) ** 0.5)
    assert (abs(found - paid.mean(axis=1)) < SIGMAS * errors).all()


def test_equal_steps_are_the_same_as_a_count():
    note = {"underlying": "A", "maturity": 1, "barrier": 0.7, "coupon": 0.02}
    counted, dated = (
        prices([gr.Autocallable(**note, **schedule)], MARKET)
        for schedule in ({"fixings": 4}, {"fixing_dates": "0.25|0.5|0.75|1"})
    )
    assert (counted == dated).all()


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize(("expiry", "discount"), [(AS_OF, 1), ("2025-01-01", np.exp(-0.05))])
def test_a_last_fixing_today_settles_the_amount(average, expiry, discount):
    terms = {**CALL, "strike": 90, "expiry": expiry, "average": average}
    asian = gr.Asian(**terms, fixing_dates=[AS_OF], past_fixings=3, average_so_far=100)
    assert prices([asian], MARKET)[0] == pytest.approx(10 * discount, rel=1e-5)
    risk = gr.expected_shortfall(gr.portfolio_problem([asian], MARKET), budget=2e4, seed=1)
    assert abs(risk.estimate) < 1e-4


def test_tomorrows_fixing_is_at_a_horizon_of_one_day():
    """An average of one price is then a call on the spot at the horizon, paid later."""
    asian = gr.Asian(**{**CALL, "expiry": "2024-01-06"}, fixing_dates=["2024-01-03"], price=0.75)
    problem = gr.portfolio_problem([asian], MARKET, scenarios=np.array([[104.0], [106.0]]))
    result = gr.expected_shortfall(problem, level=0.5, seed=1)
    assert result.estimate == pytest.approx(0.75 - 4, abs=0.01)


@pytest.mark.parametrize(
    ("make", "terms", "cause"),
    [
        (gr.Asian, {"fixing_dates": [0.5, 0.25]}, "must rise"),
        (gr.Asian, {"fixing_dates": [0.5, 1.5]}, "after maturity"),
        (gr.Asian, {"fixing_dates": ["2023-12-01", 0.5]}, "before today.*seasoned"),
        (gr.Asian, {"fixing_dates": [0.5], "fixings": 4}, "whole schedule"),
        (gr.Asian, {"fixing_dates": []}, "list of 1 to"),
        (gr.Autocallable, {"fixing_dates": [0.5], "barrier": 0.7, "coupon": 0}, "end at maturity"),
        (gr.Cliquet, {"fixing_dates": [0, 0.5], "local_floor": 0}, "reset_price"),
    ],
)
def test_bad_schedules(make, terms, cause):
    own = CALL if make is gr.Asian else {"underlying": "A", "maturity": 1}
    with pytest.raises(gr.InputError, match=cause):
        gr.price([make(**own, **terms)], MARKET)


def read(tmp_path, separator, *rows):
    header = "type", "underlying", "quantity", "right", "strike", "expiry", "Fixing Dates"
    lines = [header, *(("asian", "A", "1", "call", "100", *row) for row in rows)]
    (tmp_path / "book.csv").write_text("\n".join(map(separator.join, lines)))
    return [position.fixing_dates for position in gr.read_positions(tmp_path / "book.csv")]


def test_a_file_has_dates_years_or_tenors(tmp_path):
    rows = ("2025-01-01", "2024-01-05 | 2024-01-12"), ("2025-01-01", "0.25|6m"), ("2025-01-01", "")
    assert read(tmp_path, ",", *rows) == [tuple(DATES[:2]), (0.25, 0.5), None]
    assert read(tmp_path, ";", ("01.01.2025", "0,25|0,5")) == [(0.25, 0.5)]


def test_a_files_dates_share_one_order(tmp_path):
    assert read(tmp_path, ",", ("31/12/2024", "05/01/2024|12/01/2024")) == [tuple(DATES[:2])]
    assert read(tmp_path, ",", ("12/31/2024", "01/05/2024|01/12/2024")) == [tuple(DATES[:2])]
    with pytest.raises(gr.InputError, match="date_order"):
        read(tmp_path, ",", ("2025-01-01", "05/01/2024|12/01/2024"))
    with pytest.raises(gr.InputError, match="with a gap"):
        read(tmp_path, ",", ("2025-01-01", "0.25||0.5"))
