"""One small result of each kind, made once, and names that must stay text."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gpurisk as gr

NAMES = [
    "<script>alert(1)</script>",
    "=1+1",
    "$x$",
    r"$\frac{$",
    "[bold]",
    "{{ 7 * 7 }}",
    "Газпром",
    "long " * 100 + "end",
    "\x1b[2J",
]
MARKET = gr.Market({"ACME": gr.Asset(spot=100, vol=0.2)}, rate=0.03)
# Each loses its quantity for each unit that ACME falls.
BOOK = [
    gr.Stock(id=name, underlying="ACME", quantity=quantity)
    for name, quantity in zip(NAMES, [9, 8, 7, 6, 5, 4, 3, -2, -1], strict=True)
]
LOSSES = np.linspace(-10, 10, 1001)[:-1]


def noisy(x, z):
    return z[..., 0] - x[..., 0]


def _shortfall(method, **options):
    problem = gr.Problem(noisy, LOSSES, inner_dim=1)
    return gr.expected_shortfall(problem, level=0.95, budget=1e5, method=method, **options)


def _book(**options):
    spots = pd.DataFrame({"ACME": 100 - LOSSES}, [f"day {i}" for i in range(len(LOSSES))])
    problem = gr.portfolio_problem(BOOK, MARKET, scenarios=spots)
    return gr.expected_shortfall(problem, **options)


def _kriging(**options):
    def payoff(x, z):
        return 0.1 * z[..., 0] - x[..., 1] ** 2 - x[..., 3]

    problem = gr.Problem(payoff, lambda z: z, inner_dim=1, outer_dim=4)
    return gr.expected_shortfall(problem, budget=5e4, n_scenarios=1000, method="kriging", **options)


def _coherent(**options):
    table = pd.DataFrame({"loss": [5, 5, 5, 4, 3, 2, 1, 0, -1.0]}, NAMES)
    return gr.coherent_risk(gr.Problem(noisy, table, inner_dim=1), width=0.5, **options)


def _breach(**options):
    problem = gr.Problem(noisy, lambda z: np.cumsum(z, 1)[..., None], inner_dim=1, outer_dim=4)
    return gr.breach_probability(problem, threshold=2, budget=1e5, **options)


def _metamodel(**options):
    def payoff(x, z):
        return (x + 0.1 * z) * gr.like([1, 2, 0], x)

    return gr.fit_metamodel(gr.Problem(payoff, np.linspace(1, 2, 50), inner_dim=1), **options)


MAKERS = {
    "book": _book,
    "standard": lambda **options: _shortfall("standard", **options),
    "screening": lambda **options: _shortfall("screening", **options),
    "kriging": _kriging,
    "coherent": _coherent,
    "breach": _breach,
    "price": lambda **options: gr.price(BOOK, MARKET, **options),
    "metamodel": _metamodel,
}


@cache
def result_of(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.GpuriskWarning)
        return MAKERS[name](seed=1, backend="numpy")


def drawn(result, kind=None):
    return result.plot(kind, Figure(layout="constrained").add_subplot())


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]
