"""The command line, as a user types it."""

import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gpurisk as gr
from gpurisk.cli import values
from gpurisk.engines.black import black

BOOK = ("positions.csv", "--market", "market.toml")
HISTORY = ("positions.csv", "--prices", "prices.csv")
QUICK = ("--budget", "100k", "--seed", "1", "--json")


@pytest.fixture(autouse=True)
def in_samples(samples, monkeypatch):
    monkeypatch.chdir(samples)


def test_help_and_version_load_no_heavy_library():
    script = (
        "import sys, gpurisk.cli\n"
        "sys.argv[1:] = 'es', '--help'\n"
        "try: gpurisk.cli.main()\n"
        "except SystemExit: print(sorted({'numpy', 'pandas', 'llvmlite', 'rich'} & {*sys.modules}))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--level" in printed
    assert printed.endswith("[]\n")
    version = subprocess.run([sys.executable, "-m", "gpurisk", "--version"], capture_output=True)
    assert version.stdout.split() == [b"gpurisk", gr.__version__.encode()]


def test_example_writes_files_that_es_reads(run):
    assert run("example", "new folder").code == 0
    shown = run("es", "new folder/positions.csv", "--market", "new folder/market.toml", *QUICK[:-1])
    assert shown.code == 0
    assert "12 positions; horizon 1d from 2024-06-28; sampled scenarios" in shown.out
    assert "99% expected shortfall" in shown.out
    assert "99% value at risk" in shown.out


def test_json_is_the_librarys_result(run):
    fields = run("es", *BOOK, *QUICK, "--level", "97.5%", "--horizon", "10d").json
    problem = gr.portfolio_problem("positions.csv", "market.toml", horizon=10 / 252)
    expected = gr.expected_shortfall(problem, level=0.975, budget=1e5, seed=1).to_dict()
    assert fields | {"seconds": 0} == expected | {"seconds": 0}


def test_var_is_the_librarys_value_at_risk(run, samples):
    fields = run("var", *BOOK, *QUICK, "--level", "99.5%", "--report", "var.html").json
    problem = gr.portfolio_problem("positions.csv", "market.toml", horizon="1d")
    expected = gr.value_at_risk(problem, level=0.995, budget=1e5, seed=1).to_dict()
    assert fields | {"seconds": 0} == expected | {"seconds": 0}
    assert "99.5% value at risk" in (samples / "var.html").read_text()


def test_prices_give_historical_scenarios_unless_told_to_sample(run):
    fixed = run("es", *HISTORY, *QUICK, "--window", "500").json
    assert fixed["n_scenarios"] == 500
    assert "inner level only" in fixed["error_covers"]
    assert any("0 dates dropped" in note for note in fixed["notes"])
    assert pd.Timestamp(fixed["tail_labels"][0]).year > 2020
    sampling = ("--outer", "monte-carlo", "--decay", "0.97", "--student-t", "5")
    assert run("es", *HISTORY, *QUICK, *sampling).json["error_covers"].startswith("both levels")


def test_a_table_of_scenarios_is_used_as_it_is(run, samples):
    (samples / "one.csv").write_text("type,underlying,quantity\nstock,ACME,10\n")
    (samples / "spots.csv").write_text("name,ACME\nflat,100\ncrash,80\ndip,95\nrally,110\n")
    arguments = ("one.csv", *BOOK[1:], "--scenarios", "spots.csv", "--level", "0.5", "--rate", "0")
    fields = run("es", *arguments, "--json").json
    assert (fields["estimate"], fields["value_at_risk"]) == pytest.approx((125, 50))
    assert fields["tail_labels"] == ["crash", "dip"]


@pytest.mark.parametrize("options", [(), ("--simulate-all",), ("--method", "screening")])
def test_real_histories_agree_with_exact_revaluation(run, samples, shared, options):
    calls = [("CSCO", 200, 27.5, 0.315, 0.2666), ("CSCO", -400, 30, 0.564, 0.2691)]
    calls += [("ORCL", 600, 20, 0.315, 0.27), ("ORCL", -300, 17.5, 0.564, 0.3)]
    rows = "".join(f"european,call,{','.join(map(str, call))}\n" for call in calls)
    (samples / "calls.csv").write_text(
        f"type,right,underlying,quantity,strike,maturity,vol\n{rows}"
    )
    files = {name: shared / "market-data" / "stocks" / f"{name}.csv" for name in ("CSCO", "ORCL")}
    gains = 0
    for name, quantity, strike, maturity, vol in calls:
        table = pd.read_csv(files[name], index_col="Date").sort_index().loc[:"2007-06-26"][-1001:]
        spot, adjusted = table["Close"].iloc[-1], table["Adj Close"].to_numpy()
        left = maturity - 1 / 252
        later = black(
            spot * adjusted[1:] / adjusted[:-1], strike * np.exp(-0.05 * left), vol * left**0.5, 1
        )
        today = black(spot, strike * np.exp(-0.05 * maturity), vol * maturity**0.5, 1)
        gains += quantity * (later - today * np.exp(0.05 / 252))
    arguments = [word for path in files.values() for word in ("--prices", path)]
    arguments += ["--as-of", "2007-06-26", "--rate", "5%", "--budget", "4M", "--seed", "1"]
    fields = run("es", "calls.csv", *arguments, *options, "--json").json
    assert fields["n_scenarios"] == 1000
    error = 4 * fields["standard_error"] + 1e-8
    assert fields["estimate"] == pytest.approx(-np.sort(gains)[:10].mean(), abs=error)


def test_price_lists_each_position(run):
    positions = {row["id"]: row for row in run("price", *BOOK, *QUICK).json["positions"]}
    assert (positions["acme-shares"]["price"], positions["knock-out"]["standard_error"]) == (100, 0)
    assert positions["average-call"]["standard_error"] > 0


def test_coherent_names_its_survivors(run):
    fields = run("coherent", *BOOK, "--stresses", "stresses.csv", "--rtol", "5%", *QUICK[2:]).json
    assert fields["survivor_names"][0] in set(pd.read_csv("stresses.csv", comment="#").iloc[:, 0])
    assert fields["interval"][0] < fields["estimate"] < fields["interval"][1]


@pytest.mark.parametrize(
    ("dates", "days"), [((), [1, 2, 3]), (("--dates", "1d,3d"), [1, 3]), (("--dates", "1"), [3])]
)
def test_breach_takes_dates_in_three_ways(run, dates, days):
    fields = run("breach", *BOOK, "--horizon", "3d", "--threshold", "2000", *dates, *QUICK).json
    assert np.multiply(fields["dates"], 252) == pytest.approx(days)
    assert sum(fields["first_breach"]) == pytest.approx(fields["estimate"])


def test_a_metamodel_is_fitted_saved_and_asked(run, samples):
    book = "id,type,underlying,right,quantity,strike,maturity\n=1+1,european,ACME,call,5,100,1\n"
    (samples / "one.csv").write_text(book)
    (samples / "spots.csv").write_text("ACME\n99\n101\n150\n")
    assert (
        run("metamodel", "fit", "one.csv", *BOOK[1:], "--save", "model.npz", "--seed", "1").code
        == 0
    )
    asked = run("metamodel", "predict", "model.npz", "spots.csv", "--standard-errors", "--json")
    prices, errors = (np.ravel(asked.json[name])[:2] for name in ("prices", "standard_errors"))
    left = 1 - 1 / 252
    exact = black(np.array([99, 101]), 100 * np.exp(-0.04 * left), 0.25 * left**0.5, 1)
    assert (abs(prices - exact) < 4 * errors).all()
    assert "outside the design region" in asked.err
    header, *rows = csv.reader(
        io.StringIO(run("metamodel", "predict", "model.npz", "spots.csv").out)
    )
    assert not header[0].startswith("=")
    assert [float(row[0]) for row in rows[:2]] == pytest.approx(prices)


def test_report_and_tables_are_written(run, samples):
    fields = run("es", *BOOK, *QUICK, "--report", "risk.html", "--output", "tables").json
    assert "acme-shares" in (samples / "risk.html").read_text()
    table = pd.read_csv(samples / "tables" / "contributions.csv", index_col=0)
    assert table.iloc[:, 0].sum() == pytest.approx(fields["estimate"])


@pytest.mark.slow
def test_doctor_passes_without_a_gpu(run):
    assert run("doctor", "--json").json["sound"]


def test_names_and_doubts_stay_text_in_the_terminal(run, samples):
    book = (
        "id,type,underlying,quantity,multiplyer\n[bold]a,stock,ACME,1,100\n\x1b[2Jb,stock,DUNE,1,\n"
    )
    (samples / "odd.csv").write_text(book)
    shown = run("price", "odd.csv", *BOOK[1:])
    assert "[bold]a" in shown.out
    assert "\x1b" not in shown.out + shown.err
    assert "multiplier" in run("price", "odd.csv", *BOOK[1:], "--json").json["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (BOOK[:1], "either --market"),
        ((*BOOK, "--proxy", "ACME"), "a pair such as SPY=SPX"),
        ((*BOOK, "--proxy", "ACME=NOPE"), "'NOPE', for ACME, is not among"),
        ((*BOOK, "--dividend-yield", "ACME=1.5"), "dividend_yield of ACME is 1.5.*write 0.015"),
        (("absent.csv", *BOOK[1:]), "absent.csv"),
        ((*BOOK, "--window", "100"), "goes with --prices"),
        ((*BOOK, "--level", "0.05"), "0.95"),
        ((*BOOK, "--budget", "lots"), "4M"),
        ((*BOOK, "--budget", "100", "--n-scenarios", "4000"), "raise it to at least"),
        ((*BOOK, "--n-scenarios", "50"), "fewer than one in the tail"),
        ((*BOOK, "--backend", "cupy"), "CUDA|CuPy|GPU"),
        ((*BOOK, "--outer", "historical"), "--prices"),
        ((*BOOK, "--report", "nowhere/risk.html"), "folder does not exist"),
        ((*BOOK, "--workers", "2", "--scheduler", "x"), "not both"),
        ((*HISTORY, "--student-t", "4"), "--outer monte-carlo"),
        (("unknown.csv", *BOOK[1:]), "unknown.csv, row 3, column underlying: .*'NOPE'"),
        (("unknown.csv", *HISTORY[1:]), "unknown.csv, row 3, column underlying: .*NOPE=FILE"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, samples, arguments, cause):
    (samples / "unknown.csv").write_text("type,underlying,quantity\nstock,ACME,1\nstock,NOPE,1\n")
    failed = run("es", *arguments)
    assert (failed.code, failed.out) == (2, "")
    assert pd.Series([failed.err]).str.contains(cause).all(), failed.err


def test_values_are_read_as_people_type_them():
    assert {values._count(text) for text in ("4M", "4e6", "4,000,000", "4_000k", ".004G")} == {4e6}
    assert [values._bytes(text) for text in ("2GB", "1 MiB", "1e6")] == [2e9, 2**20, 1e6]
    assert {values._level(text) for text in ("0.995", "99.5", "99.5%")} == {0.995}
