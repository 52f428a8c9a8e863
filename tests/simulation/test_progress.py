import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.simulation import progress
from tests.uncompiled import uncompiled

HIDE_CURSOR, SHOW_CURSOR = "\x1b[?25l", "\x1b[?25h"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)


def run(payoff=lambda x, z: x[..., 0] + z[..., 0], method="standard", **options):
    problem = gr.Problem(payoff, np.arange(1000), inner_dim=1)
    return gr.expected_shortfall(problem, budget=200_000, method=method, seed=1, **options)


def written_to(stream, monkeypatch, **options):
    monkeypatch.setattr(sys, "stderr", stream)
    run(**options)
    return stream.getvalue()


@pytest.mark.parametrize("method", ["standard", "screening", "interval"])
def test_a_terminal_gets_a_bar_that_reaches_the_budget(method, monkeypatch, capsys):
    text = written_to(Terminal(), monkeypatch, method=method)
    assert "200,000 payoffs" in text
    assert "100%" in text
    assert text.rindex(SHOW_CURSOR) > text.rindex(HIDE_CURSOR)
    assert capsys.readouterr().out == ""


def test_a_pipe_a_refusal_and_a_quick_run_get_nothing(monkeypatch):
    run()  # any compiling is announced at once
    assert written_to(io.StringIO(), monkeypatch) == ""
    assert written_to(Terminal(), monkeypatch, progress=False) == ""
    monkeypatch.setattr(progress, "_DELAY", 3600)
    assert written_to(Terminal(), monkeypatch) == ""


@uncompiled()
def test_ctrl_c_gives_the_cursor_back(monkeypatch):
    terminal = Terminal()

    def payoff(x, z):
        if x.max() > 900:
            raise KeyboardInterrupt
        return z[..., 0]

    with pytest.raises(KeyboardInterrupt):
        written_to(terminal, monkeypatch, payoff=payoff)
    assert terminal.getvalue().rindex(SHOW_CURSOR) > terminal.getvalue().rindex(HIDE_CURSOR)


@uncompiled()
def test_a_notebook_gets_one_display_that_is_updated_and_then_cleared(monkeypatch, capsys):
    run()  # any compiling gets a line of its own
    capsys.readouterr()
    displays, updates = [], []

    def display(bundle, *, raw, display_id):
        displays.append(bundle)
        return SimpleNamespace(update=lambda bundle, *, raw: updates.append(bundle["text/html"]))

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    run()
    assert len(displays) == 1
    assert updates[-2].startswith('<progress value="200000" max="200000">')
    assert updates[-1] == ""
    assert capsys.readouterr() == ("", "")
