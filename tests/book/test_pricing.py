"""Today's prices against the literature, QuantLib and identities."""

import csv
import math

import numpy as np
import pytest
import QuantLib as ql

import gpurisk as gr
from tests import books

TODAY = ql.Date(2, 1, 2024)
DAYS = ql.Actual365Fixed()
SIGMAS = 4.5


def prices(positions, market, budget=100_000, **options):
    rows = gr.price(positions, market, budget=budget, seed=1, backend="numpy", **options).positions
    return np.array([[row["price"], row["standard_error"]] for row in rows]).T


def from_the_literature(row):
    """The position and market of a row of the reference table."""

    def numbers(name):
        return [float(part) for part in row[name].split(";") if part]

    def number(name):
        return next(iter(numbers(name)), None)

    names = [f"S{i}" for i in range(len(numbers("spot")))]
    vols, model = numbers("vol"), None
    if row["model"] == "heston":
        vols = [math.sqrt(number("v0"))]
        terms = {name: number(name) for name in ("kappa", "theta", "vol_of_vol")}
        model = gr.Heston(**terms, rho=number("heston_rho"))
    assets = {
        name: gr.Asset(spot, vol, dividend_yield=payout, model=model)
        for name, spot, vol, payout in zip(
            names, numbers("spot"), vols, numbers("div_yield"), strict=True
        )
    }
    correlation = np.where(np.eye(len(names)), 1, number("correlation") or 0)
    kind, _, detail = row["product"].partition("_")
    make, terms = {
        "european": (gr.European, {}),
        "barrier": (
            gr.Barrier,
            {
                "barrier": number("barrier"),
                "rebate": number("rebate"),
                "barrier_type": detail.replace("_", "-"),
            },
        ),
        "asian": (
            gr.Asian,
            {
                "average": detail,
                "fixings": number("n_fixings"),
                "first_fixing": number("first_fixing"),
            },
        ),
        "lookback": (gr.Lookback, {"extreme_so_far": number("running_extreme")}),
        "digital": (gr.Digital, {"cash": number("cash")}),
        "max": (gr.BestOf, {}),
        "min": (gr.WorstOf, {}),
        "basket": (gr.Basket, {"weights": numbers("weights")}),
    }[kind]
    terms |= {
        "right": row["option_type"],
        "strike": number("strike"),
        "maturity": number("maturity"),
    }
    return make(underlying=names, **terms), gr.Market(
        assets, rate=number("rate"), correlation=correlation
    )


@pytest.mark.parametrize("simulate_all", [False, True])
def test_prices_from_the_literature(shared, simulate_all):
    with (shared / "reference" / "option-prices.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["product"] != "bermudan"]
    assert len(rows) == 30
    # Fang and Oosterlee's last two digits are off, as the table notes and QuantLib confirms.
    rows = [row | {"price": "5.785155434"} if row["id"] == "35" else row for row in rows]
    for row in rows:
        position, market = from_the_literature(row)
        (price,), (error,) = prices([position], market, simulate_all=simulate_all)
        if not simulate_all and error:
            continue
        printed = 10.0 ** -min(len(row["price"].partition(".")[2]), 9)
        # The table's arithmetic Asians are 0.0015 low; a simulated rebate is within 0.1%.
        bias = 0.0015 * ("arithmetic" in row["product"]) + 0.003 * simulate_all * (
            row["rebate"] == "3"
        )
        assert abs(price - float(row["price"])) <= SIGMAS * error + printed + bias, row["id"]


def quantlib_process(asset, rate):
    ql.Settings.instance().evaluationDate = TODAY
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS))
        for r in (asset.dividend_yield, rate)
    ]
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), asset.vol, DAYS)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(asset.spot)), *curves, vol)


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize("seed", range(8))
def test_random_contracts_agree_with_quantlib(seed):
    uniform = np.random.default_rng(seed).uniform
    rate, days, strike = uniform(0, 0.08), 12 * int(uniform(4, 60)), uniform(80, 120)
    asset = gr.Asset(100.0, uniform(0.1, 0.5), dividend_yield=uniform(0, 0.05))
    right, side = [("call", ql.Option.Call), ("put", ql.Option.Put)][seed % 2]
    process, exercise = quantlib_process(asset, rate), ql.EuropeanExercise(TODAY + days)
    vanilla, european = ql.PlainVanillaPayoff(side, strike), ql.AnalyticEuropeanEngine(process)
    bare = {"underlying": "S", "right": right, "maturity": days / 365}
    terms, further = (
        {**bare, "strike": strike},
        100 * uniform(1, 1.1) ** (1 if right == "call" else -1),
    )
    dates = [TODAY + days * i // 12 for i in range(1, 13)]
    cases = [
        (gr.European(**terms), ql.VanillaOption(vanilla, exercise), european),
        (
            gr.Digital(**terms, cash=7),
            ql.VanillaOption(ql.CashOrNothingPayoff(side, strike, 7), exercise),
            european,
        ),
        (
            gr.Digital(**terms),
            ql.VanillaOption(ql.AssetOrNothingPayoff(side, strike), exercise),
            european,
        ),
        (
            gr.Asian(**terms, average="geometric"),
            ql.ContinuousAveragingAsianOption(ql.Average.Geometric, vanilla, exercise),
            ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process),
        ),
        (
            gr.Asian(**terms, average="geometric", fixings=12, past_fixings=3, average_so_far=95),
            ql.DiscreteAveragingAsianOption(
                ql.Average.Geometric, 95.0**3, 3, dates, vanilla, exercise
            ),
            ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process),
        ),
        (
            gr.Lookback(**terms, extreme_so_far=further),
            ql.ContinuousFixedLookbackOption(further, vanilla, exercise),
            ql.AnalyticContinuousFixedLookbackEngine(process),
        ),
        (
            gr.Lookback(**bare, extreme_so_far=1e4 / further),
            ql.ContinuousFloatingLookbackOption(
                1e4 / further, ql.FloatingTypePayoff(side), exercise
            ),
            ql.AnalyticContinuousFloatingLookbackEngine(process),
        ),
    ]
    for kind in ("down-out", "down-in", "up-out", "up-in"):
        barrier = 100 * uniform(1.03, 1.25) ** (1 if "up" in kind else -1)
        theirs = getattr(ql.Barrier, kind.title().replace("-", ""))
        cases.append(
            (
                gr.Barrier(**terms, barrier=barrier, barrier_type=kind, rebate=1.5),
                ql.BarrierOption(theirs, barrier, 1.5, vanilla, exercise),
                ql.AnalyticBarrierEngine(process),
            )
        )
    positions, market = [case[0] for case in cases], gr.Market({"S": asset}, rate=rate)
    expected = np.array([npv(*case[1:]) for case in cases])
    exact, no_errors = prices(positions, market)
    np.testing.assert_allclose(exact, expected, rtol=1e-8, atol=1e-9)
    assert not no_errors.any()
    simulated, errors = prices(positions, market, simulate_all=True)
    assert (abs(simulated - expected) <= SIGMAS * errors + 1.5 * 0.001).all()


@pytest.mark.parametrize("model", ["heston", "merton"])
def test_other_models_agree_with_quantlib(model):
    market = books.market(model)
    asset, strikes = market.assets["A"], (80, 100, 120)
    flat, terms = quantlib_process(asset, market.rate), asset.model
    start = (flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable(), asset.vol**2)
    if model == "heston":
        process = ql.HestonProcess(*start, terms.kappa, terms.theta, terms.vol_of_vol, terms.rho)
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process))
    else:  # Bates's model with its variance held still
        jumps = (terms.intensity, terms.jump_mean, terms.jump_vol)
        engine = ql.BatesEngine(
            ql.BatesModel(ql.BatesProcess(*start, 1, asset.vol**2, 1e-4, 0, *jumps))
        )
    exercise = ql.EuropeanExercise(TODAY + 365)
    options = (ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, k), exercise) for k in strikes)
    expected = [npv(option, engine) for option in options]
    puts = [gr.European(underlying="A", right="put", strike=k, maturity=1) for k in strikes]
    for simulate_all in (False, True):
        found, errors = prices(puts, market, 300_000, simulate_all=simulate_all)
        assert (abs(found - expected) <= SIGMAS * errors + 1e-5).all()


@pytest.mark.parametrize("model", ["lognormal", "heston", "merton"])
@pytest.mark.parametrize("fixings", [None, 6])
def test_parities(model, fixings):
    terms = {"underlying": "A", "strike": 102, "maturity": 0.25}
    barrier = {**terms, "right": "put", "barrier": 93, "fixings": fixings}
    positions = [
        gr.European(**terms, right="put"),
        gr.Barrier(**barrier, barrier_type="down-in"),
        gr.Barrier(**barrier, barrier_type="down-out"),
        gr.European(**terms, right="call"),
        gr.Forward(**terms),
    ]
    found, errors = prices(positions, books.market(model), simulate_all=True)
    for signs in ([1, -1, -1, 0, 0], [1, 0, 0, -1, 1]):
        assert abs(found @ signs) <= SIGMAS * math.hypot(*(errors * signs))


def test_autocallable_against_a_direct_simulation():
    market, count = books.market(), 200_000
    note = gr.Autocallable(
        underlying=("A", "B"), maturity=2, fixings=4, barrier=0.7, coupon=0.04,
        coupon_barrier=0.8, autocall_barrier=1.05, strike=0.95, initial_spots=(104, 48),
    )  # fmt: skip
    vols, carry = np.array([0.25, 0.3]), np.array([0.02, 0.04])
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (count, 4))
    paths = np.exp(np.cumsum((carry - vols**2 / 2) * 0.5 + vols * 0.5**0.5 * shocks, axis=1))
    worst = (paths * [100 / 104, 50 / 48]).min(axis=2)
    value, running = np.zeros(count), np.ones(count, bool)
    for date in range(4):
        called = running & (worst[:, date] >= 1.05)
        value += math.exp(-0.02 * (date + 1)) * (
            0.04 * (running & (worst[:, date] >= 0.8)) + called
        )
        running &= ~called
    repaid = np.where(worst.min(axis=1) <= 0.7, np.minimum(worst[:, -1] / 0.95, 1), 1)
    value += math.exp(-0.08) * running * repaid
    (price,), (error,) = prices([note], market, count)
    assert abs(price - value.mean()) < SIGMAS * math.hypot(error, value.std() / math.sqrt(count))


@pytest.mark.filterwarnings("ignore:today's spot is past the barrier")
def test_edge_cases_and_seasoned_barriers():
    still = gr.Market({"S": gr.Asset(100, 0.0, dividend_yield=0.02)}, rate=0.05)
    call = {"underlying": "S", "right": "call", "maturity": 1}
    for simulate_all in (False, True):
        found = prices([gr.European(**call, strike=102)], still, 10, simulate_all=simulate_all)
        assert found[0] == pytest.approx(0.994466, abs=2e-5 if simulate_all else 5e-7)

    market = gr.Market({"S": gr.Asset(100, 0.2)}, rate=0.05)
    up = {**call, "strike": 100, "barrier": 120}
    positions = [
        gr.Barrier(**up, barrier_type="up-out"),
        gr.Barrier(**up, barrier_type="up-out", fixings=12),
        gr.Barrier(**up, barrier_type="up-out", knocked=True, rebate=3),
        gr.Barrier(**up | {"barrier": 99}, barrier_type="up-out", rebate=3),
        gr.Barrier(**up, barrier_type="up-in", knocked=True),
    ]
    (continuous, discrete, gone, hit_today, started), errors = prices(positions, market)
    assert continuous == pytest.approx(1.1761, abs=5e-5)
    assert discrete > continuous + 10 * errors[1]
    assert (gone, hit_today, started) == pytest.approx((0, 3, 10.450584))


def test_result_lists_positions_and_totals_them(backend):
    terms = {"underlying": "A", "right": "call", "strike": 100, "maturity": 1}
    positions = [
        gr.Stock(underlying="B", quantity=3, multiplier=10, id="x"),
        gr.Asian(**terms, fixings=3, quantity=-2, id="x"),
        gr.Custom(underlying="A", payoff=np.add, inner_dim=1, price=7),
    ]
    result = gr.price(positions, books.market(), budget=5000, seed=1, backend=backend)
    exact = {"standard_error": 0, "implied_vol": None}
    stock, asian, custom = result.to_dict()["positions"]
    assert stock == exact | {"id": "x (1)", "price": 50, "value": 1500}
    assert custom == exact | {"id": "3", "price": 7, "value": 7}
    assert result.estimate == pytest.approx(1507 - 2 * asian["price"])
    assert result.standard_error == pytest.approx(2 * asian["standard_error"])
    assert asian["standard_error"] > 0


@pytest.mark.parametrize("unit", ["M", "D"])
def test_a_numpy_span_of_time_is_not_taken_for_years(unit):
    span, market = np.timedelta64(3, unit), gr.Market({"A": gr.Asset(100, 0.2)}, rate=0)
    with pytest.raises(gr.InputError, match="maturity must be a finite number"):
        gr.European(underlying="A", right="call", strike=100, maturity=span)
    with pytest.raises(gr.InputError, match="horizon must be a finite number"):
        gr.portfolio_problem([gr.Stock(underlying="A")], market, horizon=span)
