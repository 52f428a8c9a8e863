"""Synthetic books for tests: one of every contract, and a market for every model."""

import pytest

import gpurisk as gr
from gpurisk.book.payoff import BookPayoff
from gpurisk_backends import select_backend

CPU = select_backend("numpy")
RATE = 0.04
MODELS = {
    "lognormal": {},
    "heston": {"model": gr.Heston(kappa=2.0, theta=0.07, vol_of_vol=0.7, rho=-0.6)},
    "merton": {"model": gr.Merton(intensity=3.0, jump_mean=-0.06, jump_vol=0.1)},
    "vol shocks": {"implied_vol_vol": 0.8, "implied_vol_correlation": -0.5},
}


def models(names=MODELS):
    """Parametrises over models. Each compiles its own kernels, so all but the first are slow."""
    first, *rest = names
    slow = [pytest.param(name, marks=pytest.mark.slow) for name in rest]
    return pytest.mark.parametrize("model", [first, *slow])


def market(model="lognormal"):
    """Three assets whose real-world drifts are the pricing ones."""
    terms = {"A": (100.0, 0.25, 0.02), "B": (50.0, 0.3, 0.0), "C": (80.0, 0.2, 0.01)}
    assets = {
        name: gr.Asset(spot, vol, drift=RATE - payout, dividend_yield=payout, **MODELS[model])
        for name, (spot, vol, payout) in terms.items()
    }
    correlation = [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]]
    return gr.Market(assets, rate=RATE, correlation=correlation)


def every_contract(maturity=0.25):
    one = {"underlying": "A", "maturity": maturity}
    call, put = {**one, "right": "call", "strike": 98}, {**one, "right": "put", "strike": 103}
    several = {"underlying": ("A", "B", "C"), "maturity": maturity}
    returns = (1 / 100, 1 / 50, 1 / 80)
    note = {**several, "fixings": 4, "barrier": 0.88, "coupon": 0.02, "autocall_barrier": 1.01}
    positions = {
        "stock": gr.Stock(underlying="A"),
        "forward": gr.Forward(**one, strike=97),
        "call": gr.European(**call),
        "put": gr.European(**put),
        "american": gr.American(underlying="B", maturity=maturity, right="call", strike=50),
        "cash digital": gr.Digital(**put, cash=10),
        "asset digital": gr.Digital(**call),
        "asian": gr.Asian(**call, fixings=6),
        "asian from today": gr.Asian(**put, fixings=5, first_fixing=0),
        "seasoned asian": gr.Asian(**call, fixings=4, past_fixings=3, average_so_far=104),
        "geometric asian": gr.Asian(
            **put, average="geometric", fixings=6, past_fixings=2, average_so_far=95
        ),
        "continuous asian": gr.Asian(**call, average="geometric"),
        "lookback call": gr.Lookback(**call),
        "lookback put": gr.Lookback(**put, fixings=5),
        "floating call": gr.Lookback(**one, right="call", extreme_so_far=94),
        "floating put": gr.Lookback(**one, right="put"),
        "basket": gr.Basket(**several, right="put", strike=78),
        "spread": gr.Basket(**several, right="call", strike=-2, weights=(1, -2, 0)),
        "best-of": gr.BestOf(**several, right="call", strike=1.05, weights=returns),
        "worst-of": gr.WorstOf(**several, right="put", strike=0.95, weights=returns),
        "autocallable": gr.Autocallable(**note),
        "average strike": gr.AverageStrike(
            **one, right="put", fixings=4, past_fixings=2, average_so_far=103
        ),
        "cliquet": gr.Cliquet(
            **one, quantity=100, fixings=4, local_cap=0.04, global_floor=0, reset_price=99
        ),
        "knocked autocallable": gr.Autocallable(**note, knocked=True, initial_spots=(105, 52, 79)),
    }
    uneven = [share * maturity for share in (0.1, 0.15, 0.6, 0.8)]
    positions |= {
        "dated asian": gr.Asian(**call, fixing_dates=[0, *uneven]),
        "dated lookback": gr.Lookback(**one, right="put", fixing_dates=uneven),
        "dated barrier": gr.Barrier(**put, barrier=95, barrier_type="down-in", fixing_dates=uneven),
    }
    for kind in ("down-out", "down-in", "up-out", "up-in"):
        terms = {"barrier_type": kind, "barrier": 110 if "up" in kind else 92, "rebate": 2}
        positions[f"{kind} call"] = gr.Barrier(**call, **terms)
        positions[f"{kind} put"] = gr.Barrier(**put, **terms)
        positions[f"discrete {kind}"] = gr.Barrier(**put, **terms, fixings=5)
    return [type(held)(**vars(held) | {"id": name}) for name, held in positions.items()]


def split(problem, closed_forms=False, shared_draws=False):
    """The same book, with each position's gain as an output."""
    valuation = problem.details.variant.__self__
    outputs = {place: place for place in range(len(problem.details.positions))}
    payoff = BookPayoff(valuation.setting, closed_forms, shared_draws, outputs)
    return valuation._problem(payoff, problem.details.groups)
