import base64
import dataclasses
import html
import json
import os
import re
import shlex
import shutil
import sys
from functools import cache
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest

import gpurisk as gr
from gpurisk.cli import main
from gpurisk.examples.sample_files import write_samples
from gpurisk.report import wording
from gpurisk.report.listings import listings
from gpurisk.report.page import page
from gpurisk.text import figure
from tests.report.cases import MAKERS, NAMES, result_of

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@cache
def page_of(name):
    result = result_of(name)
    if name == "book":
        result = dataclasses.replace(result, warnings=(f"doubt about {NAMES[0]}",), notes=NAMES[:1])
    return page(result, ["es", NAMES[0]])


def text_of(markup):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.S))


def pictures(markup):
    found = re.findall(r"svg\+xml;base64,([^\"]+)", markup)
    return [ElementTree.fromstring(base64.b64decode(each)) for each in found]


@pytest.mark.parametrize("name", [name for name in MAKERS if name != "screening"])
def test_every_result_has_a_page_with_its_figures(name):
    result, markup = result_of(name), page_of(name)
    headline = text_of(re.search(r"<h1>.*</h1>", markup)[0])
    if name == "metamodel":
        assert "Validation passed" in headline
    else:
        assert (
            f"{100 * result.estimate:.3g}%" if name == "breach" else figure(result.estimate)
        ) in headline
    assert pictures(markup)
    assert "<table>" in markup
    assert gr.__version__ in markup
    assert not re.search(r"\b(nan|None)\b", text_of(markup))


def test_names_stay_text_in_the_page_and_its_pictures():
    markup = page_of("book")
    assert "<script" not in markup
    assert "\x1b" not in markup
    for name in NAMES[:7]:
        assert f'<th scope="row">{html.escape(name)}</th>' in markup
    drawn = {text for picture in pictures(markup) for text in picture.itertext()}
    assert set(NAMES[1:7]) <= drawn


def test_names_stay_text_in_a_terminal_and_a_notebook():
    result = result_of("price")
    assert "\x1b" not in repr(result) + result._repr_html_()
    assert "<script" not in result._repr_html_()
    assert all(name in repr(result) for name in NAMES[:7])


def test_warnings_come_before_any_plot_or_table():
    markup = page_of("book")
    assert markup.index("doubt about") < min(markup.index("<img"), markup.index("<table"))


def test_the_page_owns_up_to_what_the_standard_method_lacks():
    text = text_of(page_of("standard"))
    assert "no confidence interval" in text
    assert result_of("standard").error_covers in text
    assert "The losses are noisy means" in text
    assert "Loss distribution" not in text


@pytest.mark.parametrize("statuses", [("passed", "passed", "failed"), ("worthless",) * 3])
def test_a_metamodel_is_not_called_validated_unless_it_is(statuses):
    model = dataclasses.replace(result_of("metamodel"), output_status=statuses)
    assert wording.headline(model).value == "Not validated"


def test_many_dates_are_thinned_evenly_and_end_at_the_horizon():
    (listing,) = listings(dataclasses.replace(result_of("breach"), first_breach=np.full(252, 1e-3)))
    assert [int(row[0]) for row in listing.rows] == list(range(9, 253, 9))
    assert listing.rows[-1][-1] == "25.2%"


def test_a_chance_is_not_rounded_to_certainty():
    assert [wording.chance(p) for p in (0.99996, 1, 0.00001234)] == ["99.996%", "100%", "0.00123%"]


def test_a_long_table_keeps_its_largest_rows_and_says_so():
    shares = {f"p{i}": 0.001 for i in range(5000)} | {"big": 9e6, "hedge": -8e6}
    listing = listings(dataclasses.replace(result_of("book"), contributions=shares))[1]
    shown = [row[:2] for row in listing.rows]
    assert shown[:2] + shown[-1:] == [
        ["big", "9,000,000"],
        ["p0", "0.001"],
        ["hedge", "-8,000,000"],
    ]
    assert "30 largest of 5,002" in listing.note


@pytest.mark.filterwarnings("error")
def test_saving_needs_no_pyplot_and_ignores_the_users_style(tmp_path, monkeypatch):
    monkeypatch.delattr(mpl, "pyplot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    row = {"id": "日経 225", "price": 1.0, "standard_error": 0.0, "value": 1.0}
    with mpl.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        before = mpl.rcParams.copy()
        dataclasses.replace(result_of("price"), positions=(row,)).save_report(tmp_path / "r.html")
        assert all(mpl.rcParams[key] == before[key] for key in before if key != "backend")
    markup = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert row["id"] in pictures(markup)[0].itertext()
    assert "seed=1" in markup


def test_the_command_on_the_page_repeats_a_timed_run(tmp_path, monkeypatch, capsys):
    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["gpurisk", *arguments])
        with pytest.raises(SystemExit, match="0"):
            main()
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    write_samples(tmp_path)
    (tmp_path / "my put.csv").write_text(
        "type,underlying,right,quantity,strike,maturity\neuropean,ACME,put,-1,100,1\n"
    )
    options = ["--market", "market.toml", "--method", "standard", "--time-limit", "0.05", "--json"]
    first = run(["es", "my put.csv", *options, "--report", "r.html"])
    markup = (tmp_path / "r.html").read_text(encoding="utf-8")
    words = shlex.split(text_of(re.search(r"<pre>.*</pre>", markup)[0]))
    assert markup.count("SHA-256") == 2
    assert (
        run([w for w in words[1:] if w not in ("--report", "r.html")])["estimate"]
        == first["estimate"]
    )


@pytest.fixture
def browser():
    try:
        from playwright.sync_api import sync_playwright

        chromium = next(filter(None, map(shutil.which, _BROWSERS)))
    except (ImportError, StopIteration):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Playwright and Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.browser
def test_a_browser_shows_it_with_no_error_and_no_request(browser, tmp_path):
    tab, complaints, requests = browser.new_page(), [], []
    for event in "console", "pageerror", "dialog", "requestfailed":
        tab.on(event, lambda complaint: complaints.append(complaint))
    tab.on("request", lambda request: requests.append(request.url))
    files = {name: tmp_path / f"{name}.html" for name in ("book", "kriging", "coherent")}
    for name, file in files.items():
        file.write_text(page_of(name), encoding="utf-8")
        tab.goto(file.as_uri())
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        for width in 1280, 340:
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate("document.documentElement.scrollWidth") == width
    assert NAMES[0] in tab.inner_text("table")
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [
        f.as_uri() for f in files.values()
    ]
