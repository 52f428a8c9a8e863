"""What holds for a whole run, whatever the method."""

import itertools
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

import gpurisk as gr
from gpurisk.examples import call_book, short_put
from gpurisk_backends.cpu import host
from tests.uncompiled import uncompiled

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")
each_method = pytest.mark.parametrize("method", ["standard", "screening", "interval"])


def linear(x, z):
    return x[..., 0] * (1 + z[..., 0])


def run(payoff=linear, method="standard", k=200, **options):
    problem = gr.Problem(payoff, np.linspace(1, 2, k), inner_dim=1)
    return gr.expected_shortfall(problem, method=method, **{"budget": 20_000, "seed": 1, **options})


def figures(result):
    return {name: value for name, value in result.to_dict().items() if name != "seconds"}


def fused_book():
    return gr.portfolio_problem(
        call_book.positions(), call_book.market(), horizon=call_book.HORIZON
    )


@each_method
@pytest.mark.parametrize("make", [short_put.as_function, fused_book])
def test_threads_and_memory_caps_change_no_bit(method, make, monkeypatch):
    problem, results = make(), []
    for threads, cap in [(1, None), (2, None), (1, 2**18), (2, 2**20)]:
        monkeypatch.setattr(host, "usable_threads", lambda threads=threads: threads)
        options = {"n_scenarios": 700, "budget": 400_000, "seed": 5, "memory_limit": cap}
        results.append(figures(gr.expected_shortfall(problem, method=method, **options)))
    assert results[1:] == results[:1] * 3


def test_the_reported_seed_repeats_a_run_and_another_does_not():
    first = run(seed=None)
    assert figures(run(seed=first.seed)) == figures(first)
    assert run(seed=first.seed + 1).estimate != first.estimate


@pytest.mark.parametrize("method", ["standard", "screening", "interval", gr.Interval(plain=True)])
@given(k=st.integers(10, 600), each=st.floats(4, 300), level=st.sampled_from([0.5, 0.77, 0.9]))
@uncompiled()
def test_the_budget_is_never_exceeded_and_hardly_wasted(method, k, each, level):
    simulated, budget = [], int(k * each)

    def counting(x, z):
        simulated.append(len(x) * z.shape[1])
        return np.maximum(x[..., 0] + z[..., 0] - 2, 0)

    result = run(counting, method, k, budget=budget, level=level)
    assert budget - k < sum(simulated) == result.payoffs_used <= budget
    assert np.isfinite(result.estimate)


@pytest.mark.parametrize(
    "method", ["standard", gr.Screening(first_stage_size=5000), gr.Interval(first_stage_size=5000)]
)
def test_memory_stays_under_the_cap(method, monkeypatch):
    monkeypatch.setattr(host, "usable_threads", lambda: 1)
    run()
    tracemalloc.start()
    try:
        run(lambda x, z: x[..., 0] + z[..., 0], method, 1000, budget=6e6, memory_limit=2**24)
        assert tracemalloc.get_traced_memory()[1] < 2**24  # the first stage alone would take 40 MB
    finally:
        tracemalloc.stop()


@each_method
@pytest.mark.parametrize("threads", [1, 2])
@uncompiled()
def test_ctrl_c_stops_a_long_run_promptly_and_cleanly(method, threads, monkeypatch):
    monkeypatch.setattr(host, "usable_threads", lambda: threads)
    before, blas = figures(run(method=method)), threadpoolctl.threadpool_info()
    calls, alive = itertools.count(), set(threading.enumerate())

    def interrupted(x, z):
        if next(calls) == 5:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return linear(x, z)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(interrupted, method, budget=1e10)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert next(calls) < 50  # of some 300,000: only the tasks under way are finished
    deadline = time.monotonic() + 30  # the pool does not wait for a thread that is just starting
    while set(threading.enumerate()) - alive and time.monotonic() < deadline:
        time.sleep(0.01)
    assert set(threading.enumerate()) <= alive
    assert threadpoolctl.threadpool_info() == blas
    assert figures(run(method=method)) == before


@each_method
@pytest.mark.parametrize(
    ("payoff", "message"),
    [
        (lambda x, z: np.where(z[..., 0] > 1, np.nan, x[..., 0]), "NaN or infinity.*look for"),
        (lambda x, z: np.where(z[..., 0] > 1, -np.inf, x[..., 0]), "NaN or infinity.*look for"),
        (lambda x, z: x[..., 0], r"returned shape.*must return \(\d+, \d+\)"),
        (lambda x, z: x + z, r"returned shape.*Take columns as x\[\.\.\., 0\]"),
        (lambda x, z: linear(x, z).mean(axis=1), "returned shape"),
        (lambda x, z: None, "returned NoneType; it must return"),
        (lambda x, z: 1j * linear(x, z), "returned complex128.*real numbers"),
    ],
)
def test_bad_payoff_functions(method, payoff, message):
    with pytest.raises(gr.InputError, match=message):
        run(payoff, method)


def test_an_error_in_the_users_function_comes_through_unchanged():
    with pytest.raises(KeyError, match="strike"):
        run(lambda x, z: {}["strike"])


@each_method
def test_a_budget_too_small_names_the_least_that_works(method):
    with pytest.raises(gr.InputError, match="too small for 200 scenarios") as caught:
        run(method=method, budget=150)
    enough = int(str(caught.value).split("at least ")[1].split(", ")[0].replace(",", ""))
    assert run(method=method, budget=enough).payoffs_used == enough
    with pytest.raises(gr.InputError, match="too small"):
        run(method=method, budget=enough - 1)


@each_method
def test_fewer_than_one_scenario_in_the_tail(method):
    with pytest.raises(gr.InputError, match=r"fewer than one in the tail.*at least 100 scenarios"):
        run(method=method, k=99)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 0.05}, r"did you mean 0\.95"),
        ({"level": 99}, r"did you mean 0\.99"),
        ({"level": 1}, "below 1"),
        ({"confidence": 90}, r"confidence.*did you mean 0\.9\?"),
        ({"budget": 0}, "budget must be at least 1"),
        ({"budget": 1000.5}, "budget must be a whole number"),
        ({"budget": float("inf")}, "budget must be a finite number"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"memory_limit": 512}, r"memory_limit \(in bytes\)"),
        ({"backend": "torch"}, "backend must be 'auto', 'numpy'"),
        ({"method": "fast"}, "method must be one of"),
        ({"n_scenarios": 300}, "fixed table of 200"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gr.InputError, match=message):
        run(**options)


def test_the_first_argument_must_be_a_problem_of_single_dates():
    with pytest.raises(gr.InputError, match="must be a Problem, not function"):
        gr.expected_shortfall(linear, method="standard")
    paths = gr.Problem(linear, np.ones((100, 3, 1)), inner_dim=1)
    with pytest.raises(gr.InputError, match="are for breach_probability"):
        gr.expected_shortfall(paths, method="standard")


def test_an_invalid_correlation_matrix_and_an_unknown_underlying():
    assets = {name: gr.Asset(100, 0.2) for name in "ABC"}
    with pytest.raises(gr.InputError, match=r"eigenvalue.*-0\.8"):
        gr.Market(assets, rate=0, correlation=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    with pytest.raises(gr.InputError, match="CSCO"):
        gr.portfolio_problem(call_book.positions(), short_put.market(), horizon=0.01)
