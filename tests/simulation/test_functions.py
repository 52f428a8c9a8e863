"""Users' functions in whole runs: compiled, as array code, on the host, and with slips."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.special import logsumexp

import gpurisk as gr
from gpurisk.simulation.functions import pilot
from tests import books

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")

# A sold put on a lognormal price, whose 99% shortfall is known by quadrature.
EXACT = 15.3075


def spots(z):
    return 100 * np.exp(0.05 * z)


def steps(z):
    return 0.2 * z / 8**0.5 - 0.0025


def sold(price):
    return -np.maximum(100 - price, 0)


def put(x, z):
    return sold(x[..., 0] * np.exp(steps(z).sum(-1)))


def in_a_loop(x, z):
    s = x[..., 0]
    for step in range(8):
        s *= np.exp(steps(z[..., step]))
    return sold(s)


def in_a_loop_and_untraceable(x, z):
    return in_a_loop(x, np.sort(z, axis=-1))


def with_an_if(x, z):
    if np.isnan(z).any():
        raise ValueError
    return put(x, z)


def only_for_numpy(x, z):
    total = np.zeros((len(x), z.shape[1]))
    total += logsumexp(steps(z).sum(-1, keepdims=True) * np.ones(1), axis=-1)
    return sold(x[..., 0] * np.exp(total))


def shortfall(payoff, scenarios=spots, **options):
    problem = gr.Problem(payoff, scenarios, inner_dim=8, outer_dim=1)
    return gr.expected_shortfall(problem, **{"budget": 200_000, "seed": 1} | options)


def standard(payoff, **options):
    return shortfall(payoff, method="standard", budget=20_000, **options)


@pytest.mark.parametrize("payoff", [put, in_a_loop])
def test_a_compiled_function_finds_the_exact_answer(payoff):
    result = shortfall(payoff)
    assert (result.kernel, result.warnings) == ("compiled", ())
    assert abs(result.estimate - EXACT) < 4 * result.standard_error < 0.2


@pytest.mark.parametrize("payoff", [with_an_if, in_a_loop_and_untraceable, only_for_numpy])
def test_array_code_gives_the_compiled_answer_on_every_device(backend, payoff):
    result = standard(payoff, backend=backend)
    assert result.kernel.startswith("payoff ran as array code")
    assert "test_functions.py" in result.kernel
    assert result.estimate == pytest.approx(standard(put).estimate, rel=1e-6)
    on_host = backend == "cupy" and payoff is not with_an_if
    assert ["ran on the CPU" in text for text in result.warnings if "CPU" in text] == [
        True
    ] * on_host


def test_the_reason_names_the_line():
    line = with_an_if.__code__.co_firstlineno + 1
    result = standard(with_an_if)
    assert f"line {line} of test_functions.py (if np.isnan(z).any():)" in result.kernel
    assert result.kernel in repr(result)
    assert result.to_dict()["kernel"] == result.kernel


def test_an_update_that_outgrows_x_leaves_it_alone_at_any_sample_size():
    def payoff(x, z):
        return in_a_loop_and_untraceable(x, z) + x[..., 0]

    one_each = {"method": "standard", "budget": 500, "n_scenarios": 500}
    expected = shortfall(lambda x, z: put(x, z) + x[..., 0], **one_each)
    assert shortfall(payoff, **one_each).estimate == pytest.approx(expected.estimate, rel=1e-12)


def own(seed, shape):
    return np.random.default_rng(seed).standard_normal(shape)


SLIPS = {
    "a sum along replications": (
        {"payoff": lambda x, z: sold(x[..., 0] * np.exp(np.cumsum(steps(z), axis=1)[..., -1]))},
        "payoff mixes replications",
    ),
    "a mean over scenarios": (
        {"payoff": lambda x, z: put(x - x.mean(axis=0) + 100, z)},
        "payoff mixes scenarios",
    ),
    "a seeded sampler": (
        {"payoff": put, "scenarios": lambda z: spots(own(1, z.shape))},
        "scenarios .*random numbers of its own",
    ),
    "a standardised sampler": (
        {"payoff": put, "scenarios": lambda z: spots(z / z.std())},
        "scenarios mixes scenarios",
    ),
    "a seeded payoff": (
        {"payoff": lambda x, z: put(x, own(42, z.shape))},
        "payoff .*random numbers of its own",
    ),
    "normals of its own": (
        {"payoff": lambda x, z: put(x, own(None, (z.shape[1], 8)))},
        "payoff draws random numbers of its own",
    ),
    "one normal a call": (
        {"payoff": lambda x, z: put(x, 0 * z + own(None, None))},
        "payoff draws random numbers of its own",
    ),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_named_and_gets_no_error_bar(name):
    arguments, message = SLIPS[name]
    with pytest.warns(gr.GpuriskWarning, match=message):
        result = shortfall(**arguments, budget=30_000)
    assert (result.interval, result.standard_error) == (None, None)
    assert result.kernel != "compiled"


def test_every_procedure_withholds_its_error_bar():
    def payoff(x, z):
        return x[..., 0] + own(None, z.shape[:2])

    table = np.linspace(-2, 2, 200)
    problem = gr.Problem(payoff, table, inner_dim=1)
    paths = gr.Problem(payoff, lambda z: z[:, :, None], inner_dim=1, outer_dim=3)
    held = gr.Custom(underlying="A", payoff=payoff, inner_dim=1, price=100)
    book = gr.portfolio_problem([held], books.market())
    options = {"budget": 100_000, "seed": 1}
    for result in (
        gr.expected_shortfall(problem, level=0.9, method="interval", **options),
        gr.expected_shortfall(book, **options),
        gr.coherent_risk(problem, width=1, **options),
        gr.breach_probability(paths, threshold=1, **options),
    ):
        assert result.interval is None
        assert any("random numbers of its own" in text for text in result.warnings)


def test_controls_compile_with_their_payoff_and_apart_from_it():
    def run(payoff, controls):
        problem = gr.Problem(payoff, np.linspace(80, 100, 50), inner_dim=8, controls=controls)
        return gr.expected_shortfall(
            problem, level=0.9, method=gr.Auto(controls=True), budget=50_000, seed=1
        )

    def control(x, z):
        return x * (np.exp(steps(z).sum(-1, keepdims=True)) - 1)

    both, *others = (
        run(put, control),
        run(with_an_if, control),
        run(put, lambda x, z: control(x, np.sort(z, axis=-1))),
    )
    assert [each.kernel.split()[0] for each in (both, *others)] == [
        "compiled",
        "payoff",
        "controls",
    ]
    assert [each.estimate for each in others] == pytest.approx([both.estimate] * 2, rel=1e-6)


def test_a_huge_function_falls_back_after_little_tracing():
    calls = []

    def payoff(x, z):
        calls.append([type(z).__name__, 0])
        total = z[..., 0]
        for _ in range(25_000):
            calls[-1][1] += 2
            total = total * 0.5 + x[..., 0]
        return total

    problem = gr.Problem(payoff, range(4), inner_dim=1)
    result = gr.expected_shortfall(problem, level=0.5, method="standard", budget=8, seed=1)
    assert "it takes over 32,768 operations" in result.kernel
    assert result.estimate == pytest.approx(-1)
    assert sum(count for kind, count in calls if kind == "StandIn") < 2**15


@pytest.mark.parametrize("idle", [False, True])
def test_an_endless_loop_is_refused_in_little_memory(monkeypatch, idle):
    monkeypatch.setattr(pilot, "_ENDLESS", 20_000)
    monkeypatch.setattr("gpurisk_backends.compiler.tracing.standin.MOST_OPERATIONS", 4096)

    def payoff(x, z):
        total = z[..., 0]
        for _ in itertools.count():
            total = z[..., 0] if idle else total + 1

    tracemalloc.start()
    with pytest.raises(gr.InputError, match="a loop that never ends"):
        standard(payoff)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24
