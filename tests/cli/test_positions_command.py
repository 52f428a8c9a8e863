import json
import subprocess
import sys

import pytest

from tests.io.exports import FOLDER

ADJUSTED = FOLDER / "schwab_adjusted_root.csv"


def test_json(run, samples):
    shown = run("positions", samples / "broker.csv", "--json").json
    assert (shown["as_of"], shown["warnings"]) == ("2024-06-28", [])
    assert shown["underlyings"] == ["ACME", "BIRCH", "CEDAR", "DUNE"]
    call = {"id": "ACME 08/16/2024 105.00 C", "type": "american", "underlying": "ACME", "row": 8}
    call |= {"right": "call", "strike": 105, "expiry": "2024-08-16", "quantity": -6}
    call |= {"multiplier": 100, "mark": 1.79, "price": None, "currency": "USD"}
    assert call.items() <= shown["positions"][4].items()
    cash = {"type": "cash", "underlying": None, "strike": None, "quantity": 12480.35}
    assert cash.items() <= shown["positions"][-1].items()
    assert {"row": 17, "why": "a total"} in shown["skipped"]
    assert shown["totals"] == [{"row": 17, "stated": 134568.6, "summed": 134568.6, "agrees": True}]


def test_text(run):
    outcome = run("positions", FOLDER / "etrade_portfolio.csv")
    assert (outcome.code, outcome.err) == (0, "")
    for part in (
        "6 positions as of 2024-03-15",
        "rows 13-14, 16, 18, 20, 22: a lot",
        "Last Price $ = price",
        "on 100 units",
        "the total of 68,386.69 in row 24 agrees",
    ):
        assert part in outcome.out
    assert "--proxy US0378331005=TICKER" in run("positions", FOLDER / "degiro_portfolio.csv").out


def test_our_own_format(run, samples):
    shown = run("positions", samples / "positions.csv", "--json").json
    basket = shown["positions"][10]
    assert (shown["layout"], shown["skipped"]) == ("gpurisk", [{"row": 1, "why": "column names"}])
    assert (basket["underlying"], basket["weights"]) == (["ACME", "BIRCH", "DUNE"], [0.5, 0.5, 1])
    assert "ACME|BIRCH|DUNE" in run("positions", samples / "positions.csv").out


@pytest.mark.parametrize("as_json", [[], ["--json"]])
def test_an_unsupported_row_stops_the_command(run, as_json):
    outcome = run("positions", ADJUSTED, *as_json)
    assert outcome.code == 2
    assert all(part in outcome.err for part in ("row 7", "AAPL1", "deliverable", "--skip-unsup"))
    assert outcome.out == "" if as_json else "XOM" in outcome.out


def test_skipping_says_what_is_left_out(run):
    outcome = run("positions", ADJUSTED, "--json", "--skip-unsupported")
    assert "1.24% of the gross value" in outcome.err
    assert "AAPL1" in json.loads(outcome.out)["skipped"][-1]["why"]


def test_a_name_cannot_steer_the_terminal(run, tmp_path):
    (tmp_path / "book.csv").write_text("id,ticker,qty\na\x1b]0;x\x07b,ACME,1\n" + "c,B,1\n" * 40)
    out = run("positions", tmp_path / "book.csv").out
    assert "a\\x1b]0;x\\x07b" in out
    assert "\x1b" not in out


def test_help_loads_no_reader():
    code = "import sys, gpurisk.cli.app; print('numpy' in sys.modules, 'gpurisk.io' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False False\n"
