"""American options: the grid's error and speed beside QuantLib's, and a chain's implied vols."""

import csv
import datetime
import time

import numpy as np

import gpurisk as gr
from benchmarks import harness
from benchmarks.peers import QuantLibPricer
from gpurisk.contracts.contract import early_exercise_pays
from gpurisk.engines.vanilla import Vanillas

# For the chain of 2023-09-14: the three-month rate, and the year's dividends as a yield.
DAY, RATE, YIELD = datetime.date(2023, 9, 14), 0.055, 0.014


def sweep(count, seed):
    """On a spot of 1: a day to three years, volatility 5% to 100%, and strikes 50% to 200%.

    Half of each term is spread evenly, and half leans to the short, calm and near the money.
    """
    rng = np.random.default_rng(seed)

    def either(even, leaning):
        return np.where(rng.random(count) < 0.5, even, leaning)

    days = either(rng.integers(1, 1096, count), np.round(1095 ** rng.random(count)))
    vol = either(rng.uniform(0.05, 1, count), 0.05 ** rng.random(count))
    near = np.exp(rng.normal(size=count) * vol * np.sqrt(days / 365)).clip(0.5, 2)
    strike, sign = either(2 ** rng.uniform(-1, 1, count), near), rng.choice([-1.0, 1.0], count)
    rate, payout = (
        rng.uniform(0, 0.1, count),
        rng.uniform(0, 0.1, count) * (rng.random(count) < 0.7),
    )
    early = np.vectorize(early_exercise_pays)(sign, rate, payout)
    return Vanillas(sign, strike, days / 365, vol, rate, payout, early)[early]


def quantlib(options, scheme, spot=1.0):
    price = QuantLibPricer(scheme)
    terms = options.strike, options.years, options.vol, options.rate, options.dividend_yield
    rows = zip(options.sign.tolist(), *(each.tolist() for each in terms), strict=True)
    return np.array([price(sign, spot, *rest) for sign, *rest in rows])


def as_book(options):
    """An asset for each of a hundred yields."""
    steps = np.round(options.dividend_yield * 1000).astype(int)
    assets = {f"S{step}": gr.Asset(1, 0.2, dividend_yield=step / 1000) for step in np.unique(steps)}
    terms = options.sign, options.strike, options.years, options.vol, options.rate, steps
    book = [
        gr.American(
            underlying=f"S{step}",
            right="call" if sign > 0 else "put",
            strike=strike,
            maturity=years,
            vol=vol,
            rate=rate,
        )
        for sign, strike, years, vol, rate, step in zip(*(t.tolist() for t in terms), strict=True)
    ]
    return book, gr.Market(assets, correlation=np.eye(len(assets)))


def chain(path):
    """Each quote of a Cboe chain: its symbol, right, strike, expiry and mid. And the spot."""
    lines = list(csv.reader(path.read_text().splitlines()))
    spot = float(lines[1][1].removeprefix("Last:"))
    quotes = []
    for line in lines[4:]:
        expiry = datetime.datetime.strptime(line[0], "%a %b %d %Y").date()
        for right, at in (("call", 1), ("put", 12)):
            mid = (float(line[at + 3]) + float(line[at + 4])) / 2
            quotes.append((line[at], right, float(line[11]), expiry, mid))
    return quotes, spot


def synthetic_chain():
    price, quotes = QuantLibPricer("fast"), []
    for days in (8, 36, 92, 183, 365, 730):
        for strike in range(300, 600):
            for right, sign in (("call", 1), ("put", -1)):
                vol = 0.15 * (450 / strike) ** 1.5
                mid = round(price(sign, 450.0, strike, days / 365, vol, RATE, YIELD), 2)
                quotes.append((None, right, strike, DAY + datetime.timedelta(days), mid))
    return quotes, 450.0


def prices(count):
    options = sweep(count, seed=2)
    ones, (book, market) = np.ones(len(options)), as_book(options)
    jobs = {
        "QuantLib, fast scheme": lambda: quantlib(options, "fast"),
        "the grid, from arrays": lambda: options.at_vols(options.vol).today(ones),
        "`gr.price`, from objects": lambda: gr.price(book, market, backend="numpy"),
    }
    exact, seconds = quantlib(options, "accurate"), harness.best_seconds(jobs, 3)
    rows = []
    for name, job in jobs.items():
        began, found = time.process_time(), job()
        used = time.process_time() - began
        error = f"{abs(found - exact).max():.1e}" if isinstance(found, np.ndarray) else ""
        each = (f"{1e6 * spent / len(options):.1f}" for spent in (seconds[name], used))
        rows.append((name, *each, f"{seconds['QuantLib, fast scheme'] / seconds[name]:.2f}", error))
    header = "microseconds each", "of CPU", "speed over QuantLib's", "worst error, of the spot"
    harness.print_table([f"{len(options):,} Americans", *header], rows)


def implied_vols():
    folder = harness.reference_data()
    name = "market-data/factors/cboe_spy_chain_2023-09-14.csv"
    quotes, spot = chain(folder / name) if folder else synthetic_chain()
    book = [
        gr.American(underlying="SPY", right=right, strike=strike, expiry=expiry, mark=mid)
        for _, right, strike, expiry, mid in quotes
    ]
    market = gr.Market({"SPY": gr.Asset(spot, 0.15, dividend_yield=YIELD)}, rate=RATE, as_of=DAY)
    began = time.perf_counter()
    rows = gr.price(book, market, backend="numpy").positions
    seconds, price = time.perf_counter() - began, QuantLibPricer()
    gaps, under = [], 0
    for held, row in zip(book, rows, strict=True):
        sign, years = 1 if held.right == "call" else -1, (held.expiry - DAY).days / 365
        if row["implied_vol"] is not None:
            terms = held.strike, years, row["implied_vol"], RATE, YIELD
            gaps.append(abs(price(sign, spot, *terms) - held.mark) / spot)
        elif years:
            under += held.mark <= price(sign, spot, held.strike, years, 0.001, RATE, YIELD) + 1e-9
    figures = {
        "quotes": f"{len(book):,}",
        "expiring that day": sum(held.expiry == DAY for held in book),
        "at or under their value at no volatility, by QuantLib": under,
        "with an implied volatility": f"{len(gaps):,}",
        "seconds, from the objects": f"{seconds:.2f}",
        "worst gap of QuantLib's price at it to the quote, of the spot": f"{max(gaps):.1e}",
    }
    harness.print_table(["SPY chain", "result"], figures.items())


if __name__ == "__main__":
    prices(harness.start(__doc__, options=20_000).options)
    implied_vols()
