import dataclasses
import json
import re

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.result import plain
from gpurisk.text import figure


@pytest.fixture(scope="module")
def result():
    problem = gr.Problem(lambda x, z: x[..., 0] + 0 * z[..., 0], -np.arange(200), inner_dim=1)
    return gr.expected_shortfall(problem, budget=20_000, method="interval", seed=7)


def test_the_text_gives_the_figures_and_what_the_error_covers(result):
    rows = dict(re.split(r"\s{2,}", line, maxsplit=1) for line in repr(result).splitlines())
    assert rows["99% expected shortfall"] == "198.5"
    assert rows["95% interval"] == "198.5 to 198.5"
    assert rows["99% value at risk"] == "198"
    assert rows["error covers"].startswith("the inner level only")
    assert rows["seed"] == "7"


def test_what_a_method_cannot_give_is_left_out(result):
    text = repr(dataclasses.replace(result, interval=None, standard_error=None, error_covers=""))
    assert "% interval" not in text
    assert "standard error" not in text


def test_to_dict_survives_strict_json(result):
    fields = result.to_dict()
    assert json.loads(json.dumps(fields, allow_nan=False)) == fields
    assert fields["tail_indices"] == [199, 198]
    assert fields["history"][-1]["payoffs_used"] == 20_000
    assert plain({1: (np.float32(2), np.array([np.nan, np.inf]))}) == {"1": [2, [None, None]]}


def test_a_users_text_stays_text(result):
    doubted = dataclasses.replace(result, warnings=("<b>A&B</b>\x1b[2J",))
    assert "&lt;b&gt;A&amp;B" in doubted._repr_html_()
    assert "<b>" not in doubted._repr_html_()
    assert repr(doubted).endswith(r"<b>A&B</b>\x1b[2J")


def test_results_are_frozen(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 0


@pytest.mark.parametrize(
    ("value", "text"),
    [(3.3913604, "3.39136"), (-12345678.9, "-12,345,679"), (1.5e-9, "1.5e-09"), (1e20, "1e+20")],
)
def test_figures(value, text):
    assert figure(value) == text
