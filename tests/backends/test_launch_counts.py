"""What `auto` asks of a GPU: few calls on a small budget, and large launches on a large one."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import gpurisk as gr
from benchmarks import annuity
from gpurisk.examples.sample_files import SAMPLES
from gpurisk_backends import select_backend
from gpurisk_backends.cpu.native import native
from gpurisk_backends.cuda import backend as cuda
from tests.emulation.array import unwrap

pytestmark = pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning")

MOST_CALLS = 800


def sample_book(copies=1):
    held = gr.read_positions(SAMPLES / "positions.csv")
    held = [replace(each, id=f"{each.id} {copy}") for copy in range(copies) for each in held]
    return gr.portfolio_problem(held, gr.read_market(SAMPLES / "market.toml"))


def loop(steps=120):
    return gr.Problem(annuity.payoff, annuity.accounts, inner_dim=steps, outer_dim=1)


@pytest.fixture
def payoff_launches(emulated, monkeypatch):
    """The threads and payoffs of each launch. Kernels run as CPU code, as emulation is slow."""
    select_backend("cupy")
    found = []

    def function(program):
        def launch(grid, block, arguments):
            (first, tasks, *rest), named = unwrap(arguments), {}
            for step in program.parameters:
                del rest[: step.op == "scratch"]  # the CPU makes its own
                named[step.value] = rest.pop(0)
            native(program, lambda: None)(range(first, first + tasks), named)
            emulated.launches.append((program.name, grid[0] * block[0]))
            if program.name == "payoff_moments":
                together = 32 // named["width"]
                payoffs = named["sizes"][first * together :][: tasks * together].sum()
            else:  # a bound, as some lanes are padding
                payoffs = 32 * tasks * named.get("rounds", 1) * named.get("together", 1)
            found.extend([(grid[0] * block[0], payoffs)] * program.name.startswith("payoff"))

        return SimpleNamespace(get_function=lambda name: launch)

    monkeypatch.setattr(cuda, "render", lambda program: program)
    monkeypatch.setattr("cupy.RawModule", lambda code, options: function(code))
    return found


def calls(device, problem):
    def so_far():
        return len(device.launches) + device.operations + device.transfers

    before = so_far()
    result = gr.expected_shortfall(problem, budget=100_000, seed=1, backend="cupy")
    assert (result.kernel, result.backend) == ("compiled", "cupy")
    print(f"{problem}: {so_far() - before} calls")
    return so_far() - before, len(result.history)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [sample_book, loop])
def test_a_small_budget_takes_few_calls(emulated, problem):
    select_backend("cupy")
    assert 100 < calls(emulated, problem())[0] <= MOST_CALLS


@pytest.mark.parametrize(
    ("problem", "sizes"),
    [
        (sample_book, (1, 10)),
        (loop, (12, 120)),
        pytest.param(sample_book, (1, 100), marks=pytest.mark.slow),
        pytest.param(loop, (120, 1200), marks=pytest.mark.slow),
    ],
)
def test_calls_do_not_grow_with_positions_or_steps(emulated, payoff_launches, problem, sizes):
    (small, stages), (large, more_stages) = (calls(emulated, problem(size)) for size in sizes)
    assert 100 < max(small, large) <= MOST_CALLS
    # The number of stages depends on the noise, and so on the problem.
    assert large / more_stages < 1.25 * small / stages


@pytest.mark.slow
@pytest.mark.parametrize("problem", [sample_book, loop])
def test_a_large_budget_goes_in_large_launches(payoff_launches, problem):
    result = gr.expected_shortfall(problem(), budget=10**8, seed=1, backend="cupy")
    assert sum(payoffs for _, payoffs in payoff_launches) >= result.payoffs_used > 5e7
    in_small = sum(payoffs for threads, payoffs in payoff_launches if threads < 100_000)
    print(f"{problem.__name__}: {in_small / result.payoffs_used:.1%} in small launches")
    assert in_small <= 0.1 * result.payoffs_used
