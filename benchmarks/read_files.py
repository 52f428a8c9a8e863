"""Reading large synthetic files, beside pandas told their format and checking nothing."""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gpurisk as gr
from benchmarks.harness import best_seconds, print_table, start


def write_files(folder, positions, days, assets):
    random = np.random.default_rng(1)
    names = pd.Index([f"A{number}" for number in range(assets)], name="symbol")
    closes = 100 * np.exp(random.normal(0, 0.01, (days, assets)).cumsum(axis=0))
    dates = pd.Index(pd.bdate_range("2004-01-01", periods=days).astype(str), name="date")
    wide = pd.DataFrame(closes.round(4), dates, names)
    wide.to_csv(folder / "wide.csv")
    wide.stack().rename("close").to_csv(folder / "long.csv")
    book = {
        "id": [f"p{number}" for number in range(positions)],
        "type": "european",
        "underlying": random.choice(names, positions),
        "right": random.choice(["call", "put"], positions),
        "quantity": random.integers(-1000, 1000, positions),
        "strike": random.uniform(80, 120, positions).round(2),
        "maturity": random.uniform(0.1, 2, positions).round(3),
    }
    pd.DataFrame(book).to_csv(folder / "book.csv", index=False)
    write_export(folder / "broker.csv", pd.DataFrame(book), random)


def write_export(path, book, random):
    """The same options as a broker lists them, with their terms in their symbols."""
    roots = book["underlying"].str.translate(str.maketrans("0123456789", "BCDEFGHIJK"))
    days = pd.Timestamp("2024-03-15") + pd.to_timedelta((365 * book["maturity"]).round(), "D")
    strikes = (1000 * book["strike"]).round().astype(int).astype(str).str.zfill(8)
    prices = random.uniform(0.5, 9, len(book)).round(2)
    export = {
        "Symbol": roots + days.dt.strftime("%y%m%d") + book["right"].str[0].str.upper() + strikes,
        "Quantity": book["quantity"],
        "Price": prices,
        "Market Value": (100 * book["quantity"] * prices).round(2),
    }
    pd.DataFrame(export).to_csv(path, index=False)


def plain_export(path):
    return [
        gr.American(
            underlying=symbol[:-15],
            expiry=datetime.date.fromisoformat(f"20{symbol[-15:-9]}"),
            right="call" if symbol[-9] == "C" else "put",
            strike=int(symbol[-8:]) / 1000,
            quantity=quantity,
            multiplier=100,
            mark=price,
        )
        for symbol, quantity, price, _ in pd.read_csv(path).itertuples(index=False)
    ]


def plain_book(path):
    rows = pd.read_csv(path).drop(columns="type").to_dict("records")
    return [gr.European(**row) for row in rows]


def plain_wide(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


def plain_long(path):
    return pd.read_csv(path, parse_dates=["date"]).pivot(index="date", columns="symbol")


def compare(title, path, ours, plain, rounds):
    seconds = best_seconds({"ours": lambda: ours(path), "plain": lambda: plain(path)}, rounds)
    ratio = seconds["ours"] / seconds["plain"]
    return title, f"{seconds['ours']:.1f}", f"{seconds['plain']:.1f}", f"{ratio:.1f}"


def main():
    options = start(__doc__, positions=200_000, days=5040, assets=500, rounds=1)
    size = f"{options.days:,} days of {options.assets:,} assets"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(folder, options.positions, options.days, options.assets)
        cases = [
            (f"{options.positions:,} positions", "book.csv", gr.read_positions, plain_book),
            ("the same, as a broker's export", "broker.csv", gr.read_positions, plain_export),
            (f"{size}, wide", "wide.csv", gr.read_prices, plain_wide),
            (f"{size}, long", "long.csv", gr.read_prices, plain_long),
        ]
        rows = [
            compare(title, folder / file, ours, plain, options.rounds)
            for title, file, ours, plain in cases
        ]
    print_table(["file", "seconds", "pandas, seconds", "ratio"], rows)


if __name__ == "__main__":
    main()
