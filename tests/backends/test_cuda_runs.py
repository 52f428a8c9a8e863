"""Whole runs on the device: their answers, transfers, launch shapes and memory."""

import sys

import numpy as np
import pytest

import gpurisk as gr
from gpurisk.examples import call_book, short_put
from gpurisk.simulation import Sample, simulating
from gpurisk_backends import select_backend
from gpurisk_backends.cuda.backend import CupyBackend
from gpurisk_backends.kernels.moments import block_moments
from tests.emulation import launch

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")

PROBLEMS = {
    "book": lambda: gr.portfolio_problem(short_put.positions(), short_put.market(), horizon="1w"),
    "function": short_put.as_function,
}


def shortfall(problem, method, backend="cupy", scenarios=1000, each=100, **options):
    sizes = {"budget": each * scenarios, "n_scenarios": scenarios}
    return gr.expected_shortfall(
        PROBLEMS[problem](), method=method, seed=1, backend=backend, **sizes, **options
    )


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", ["standard", "screening"])
def test_the_device_gives_the_cpus_answer(cuda, problem, method):
    found, expected = shortfall(problem, method), shortfall(problem, method, "numpy")
    assert found.backend == "cupy"
    # Rounding may flip a screening decision, and then only the error bars need agree.
    tolerance = 1e-4 if method == "standard" else 4 * np.sqrt(2) * expected.standard_error
    assert found.estimate == pytest.approx(expected.estimate, abs=tolerance)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_transfers_grow_with_stages_and_not_with_scenarios(emulated, problem):
    select_backend("cupy")

    def transfers(method, scenarios):
        before = emulated.transfers
        result = shortfall(problem, method, scenarios=scenarios, each=50)
        return emulated.transfers - before, len(result.history)

    assert transfers("standard", 600) == transfers("standard", 6000)
    for scenarios in (600, 6000):
        count, stages = transfers("screening", scenarios)
        assert stages <= count <= 20 * (stages + 1) < 600


def test_payoffs_never_come_back_to_the_host(emulated):
    shortfall("function", "screening", scenarios=600, each=500)
    assert emulated.downloaded_bytes < 0.1 * 4 * 600 * 500


@pytest.mark.parametrize(("scenarios", "count"), [(600_000, 80), (10, 1_000_000)])
def test_launches_fill_a_gpu_for_many_scenarios_and_for_few(
    emulated, monkeypatch, scenarios, count
):
    problem = gr.portfolio_problem(call_book.positions(), call_book.market())
    threads = []

    def record(kernel, grid, block, arguments):
        if kernel._name == "payoff_moments":
            threads.append(grid[0] * block[0])
        for each in arguments:
            if getattr(each, "ndim", 0) and each.dtype == np.float64:
                each.fill(0)

    with simulating(problem, budget=10**8, seed=1, backend="cupy") as simulator:
        x = simulator.backend.xp.ones((scenarios, 2))
        monkeypatch.setattr(launch._Kernel, "__call__", record)
        Sample(simulator, x).add(count)
    # The largest GPUs hold about 150 multiprocessors of 2,048 threads.
    assert min(threads[:-1] or threads) >= 150 * 2048
    assert len(threads) < 10


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", ["standard", "screening"])
def test_the_memory_cap_changes_no_bit(cuda, problem, method):
    free, capped = (shortfall(problem, method, memory_limit=cap) for cap in (None, 2**19))
    assert (capped.estimate, capped.history) == (free.estimate, free.history)


def test_out_of_memory_is_retried_on_smaller_tiles(emulated):
    expected = shortfall("function", "standard")
    emulated.largest_allocation = 100_000
    assert shortfall("function", "standard").estimate == expected.estimate
    assert emulated.pool_releases == emulated.refused_allocations > 0


def test_screening_is_retried_too(emulated):
    expected = shortfall("function", "screening", each=1000)
    emulated.largest_allocation = 2_000_000
    assert shortfall("function", "screening", each=1000).estimate == expected.estimate
    assert emulated.refused_allocations > 0


def test_hopeless_lack_of_memory_is_a_clear_error(emulated):
    select_backend("cupy")
    emulated.largest_allocation = 1000
    with pytest.raises(gr.BackendError, match="out of memory"):
        shortfall("function", "standard")


@pytest.mark.parametrize(("status", "raised"), [(2, MemoryError), (700, RuntimeError)])
def test_a_launch_that_finds_no_memory_can_be_retried(emulated, monkeypatch, status, raised):
    def refuse(*arguments):
        raise sys.modules["cupy"].cuda.driver.CUDADriverError(status)

    monkeypatch.setattr(launch._Kernel, "__call__", refuse)
    backend = CupyBackend()
    with pytest.raises(raised):
        block_moments(backend, backend.xp.ones((1, 1, 1)), backend.xp.zeros((1, 2), int))


def test_tiles_are_sized_from_free_memory_with_headroom(emulated):
    backend, emulated.free_memory = CupyBackend(), 10**9
    limits = [backend.memory_limit(asked) for asked in (None, 10**6, 10**12)]
    assert limits == [5 * 10**8, 10**6, 8 * 10**8]
    emulated.pool_limit = 10**8
    assert backend.memory_limit(None) == 5 * 10**7
