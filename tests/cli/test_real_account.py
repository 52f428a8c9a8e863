"""From a broker's export and price histories to a shortfall, against QuantLib's revaluation."""

import datetime

import numpy as np
import pandas as pd
import pytest

from benchmarks.american import chain
from benchmarks.peers import QuantLibPricer

TODAY, RATE, YIELD = datetime.date(2023, 9, 14), 0.055, 0.014
# Contracts, by the symbols of the chains.
HELD = {
    "SPY231020P00430000": -25,
    "SPY231020P00450000": -12,
    "SPY231020C00460000": -10,
    "SPY231215P00400000": 20,
    "SPY240315P00470000": -5,
    "SPY240621C00420000": 4,
    "SPY250117P00450000": -6,
    "SPXW231215P04000000": 3,
    "SPXW231215P04500000": -2,
    "SPX231215C04800000": -4,
    "SPX240621P04200000": -1,
}
SHARES = 300


def export(quotes, spy):
    lines = [
        f'"Positions for account Individual ...003 as of 04:31 PM ET, {TODAY:%Y/%m/%d}"',
        "",
        '"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",',
    ]
    rows = [("SPY", "SPDR S&P 500 ETF", SHARES, spy, SHARES * spy, "ETFs & Closed End Funds")]
    for symbol, contracts in HELD.items():
        right, strike, expiry, mid = quotes[symbol]
        name = f"{symbol[:-15]} {expiry:%m/%d/%Y} {strike:.2f} {right[0].upper()}"
        rows.append((name, right.upper(), contracts, mid, 100 * contracts * mid, "Option"))
    for name, about, quantity, quote, value, kind in rows:
        lines.append(f'"{name}","{about}","{quantity}","${quote:.3f}","${value:,.2f}","{kind}",')
    lines.append('"Cash & Cash Investments","--","--","--","$52,000.00","Cash and Money Market",')
    lines.append(f'"Account Total","--","--","--","${52_000 + sum(r[4] for r in rows):,.2f}","--",')
    return "\r\n".join(lines).replace("$-", "-$")


@pytest.mark.parametrize("days", [1, 10])
def test_real_quotes_on_the_real_index_history(run, shared, tmp_path, days):
    folder = shared / "market-data" / "factors"
    spy_quotes, spy = chain(folder / "cboe_spy_chain_2023-09-14.csv")
    spx_quotes, _ = chain(folder / "cboe_spx_chain_2023-09-14.csv")
    quotes = {symbol: terms for symbol, *terms in spy_quotes + spx_quotes}
    (tmp_path / "book.csv").write_text(export(quotes, spy))
    fields = run(
        *("es", tmp_path / "book.csv", "--prices", folder / "GSPC.csv", "--proxy", "SPY=SPX"),
        *("--rate", RATE, "--dividend-yield", f"SPY={YIELD}", "--dividend-yield", "SPX=1.4%"),
        *("--horizon", f"{days}d", "--report", tmp_path / "risk.html", "--json"),
    ).json

    closes = pd.read_csv(folder / "GSPC.csv", index_col="Date")["Close"].loc[: str(TODAY)][-1001:]
    growth, horizon = (closes / closes.shift(days)).dropna(), days / 252
    # Losses grow with the move either way, so the tail is among the largest moves.
    growth = pd.concat([growth.nsmallest(25), growth.nlargest(25)])
    gains = SHARES * spy * (growth * np.exp(YIELD * horizon) - np.exp(RATE * horizon))
    price = QuantLibPricer()
    for symbol, contracts in HELD.items():
        (right, strike, expiry, mid), american = quotes[symbol], symbol.startswith("SPY")
        sign, years = 1 if right == "call" else -1, (expiry - TODAY).days / 365
        spot, rest = spy if american else closes.iloc[-1], (RATE, YIELD, american)
        vol = price.implied_vol(mid, sign, spot, strike, years, *rest)
        later = [price(sign, spot * g, strike, years - horizon, vol, *rest) for g in growth]
        gains += 100 * contracts * (np.array(later) - mid * np.exp(RATE * horizon))
    worst, size = gains.nsmallest(10), (1001 - days) / 100
    exact = -worst @ np.minimum(1, size - np.arange(10)) / size

    print(f"{days}d: {fields['estimate']:,.2f}, against QuantLib's {exact:,.2f}")
    assert fields["estimate"] == pytest.approx(exact, rel=1e-3)
    assert fields["tail_labels"] == list(worst.index)
    assert fields["warnings"] == []
    assert "SPY 10/20/2023 430.00 P" in (tmp_path / "risk.html").read_text()
