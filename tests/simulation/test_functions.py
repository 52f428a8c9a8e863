"""Users' functions in whole runs: compiled, as array code and on the host."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import logsumexp

import gpurisk as gr
from gpurisk.simulation.functions import pilot
from gpurisk.simulation.functions.array_code import ArrayCode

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


@pytest.mark.parametrize("method", ["standard", "screening"])
@pytest.mark.slow
def test_a_function_that_is_compiled_in_parts_gives_numpys_answer(method):
    mixing = np.random.default_rng(0).standard_normal((8, 80)) / 8

    def payoff(x, z):  # much on x alone, much on z alone, and many truths and numbers held at once
        levels = np.cumsum(np.sqrt(x + np.arange(320)), axis=-1)[..., ::4]
        moves = z @ mixing
        return np.where(moves[..., ::-1] > 0, levels * moves, -levels).mean(-1)

    compiled, plain = (
        shortfall(each, method=method, budget=100_000, n_scenarios=300)
        for each in (payoff, lambda x, z: payoff(x, np.asarray(z)))
    )
    assert compiled.kernel == "compiled" != plain.kernel
    assert compiled.estimate == pytest.approx(plain.estimate, rel=1e-9)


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


def step_in_place(s, z):
    s *= np.exp(steps(z))
    return s.copy()


def by_a_helper(x, z):
    s = x[..., 0].copy()
    for step in range(8):
        step_in_place(s, z[..., step])
    return sold(s) + z[..., 0]


def by_a_helper_that_also_returns(x, z):
    s = x[..., 0]
    return sum(sold(step_in_place(s, z[..., step])) for step in range(8))


def in_a_list(x, z):
    both = [x[..., 0], x[..., 0]]
    for at, s in enumerate(both):
        s *= np.exp(steps(z[..., at]))
    return sold(np.minimum(*both)) + z[..., 2]


def along_an_array(x, z):
    both = np.stack([x[..., 0], 2 * x[..., 0]])
    for at, s in enumerate(both):
        s *= np.exp(steps(z[..., at]))
    return sold(both.min(axis=0)) + z[..., 2]


def on_x_itself(x, z):
    step_in_place(x, z[..., :1])
    return sold(x[..., 0]) + z[..., 1]


@pytest.mark.parametrize(
    "payoff",
    [
        *(by_a_helper, by_a_helper_that_also_returns, in_a_list, along_an_array, on_x_itself),
        lambda x, z: by_a_helper(x, np.sort(z, axis=-1)),
    ],
)
def test_an_update_that_would_be_lost_is_refused(payoff):
    with pytest.raises(gr.InputError, match=r"Write s = s \* "):
        standard(payoff)


def test_an_update_that_nothing_needs_is_no_error():
    def payoff(x, z):
        spare, unused = np.zeros_like(x[..., 0]), 2 * x[..., 0]
        spare += z[..., 0]
        unused *= z[..., 1]
        return in_a_loop(x, z) + 0 * x[..., 0]

    assert standard(payoff).estimate == pytest.approx(standard(put).estimate)


def test_an_update_of_common_draws_means_what_it_does_on_a_scenarios_own():
    def payoff(x, z):
        shock = np.sort(z, axis=-1).sum(-1)
        step_in_place(shock, x[..., 0] / 100)
        return shock

    x, z = np.array([[[90.0]], [[110.0]]]), np.random.default_rng(0).standard_normal((1, 5, 8))
    expected = z.sum(-1) * np.exp(steps(x[..., 0] / 100))
    np.testing.assert_allclose(ArrayCode("payoff", payoff)(x, z)[0], expected)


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


@pytest.mark.parametrize("loop", ["busy", "idle", "on its values"])
def test_an_endless_loop_is_refused_in_little_memory(monkeypatch, loop):
    monkeypatch.setattr(pilot, "_ENDLESS", 20_000)
    monkeypatch.setattr("gpurisk_backends.compiler.tracing.standin.MOST_OPERATIONS", 4096)

    def payoff(x, z):
        total = z[..., 0]
        while loop != "on its values" or (total > -9).any():
            total = z[..., 0] if loop == "idle" else total + 1

    tracemalloc.start()
    with pytest.raises(gr.InputError, match="a loop that never ends"):
        standard(payoff)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24
