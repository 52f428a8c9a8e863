"""Every procedure on a real Dask scheduler, with worker processes on loopback."""

import logging
import os
import socket
import threading
import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import gpurisk as gr
from gpurisk.examples import basket_put, call_book, short_put, weekly_put
from gpurisk.shortfall.procedure import METHODS
from gpurisk.simulation import Sample, simulating
from gpurisk.simulation.cluster import client as cluster
from gpurisk.simulation.cluster import worker
from tests import books
from tests.uncompiled import uncompiled

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpurisk.GpuriskWarning"),
    pytest.mark.xdist_group("cluster"),
]


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        # How long others go on trying to reach a worker that has died.
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        LocalCluster(n_workers=2, silence_logs=logging.CRITICAL, **settings) as local,
        Client(local, set_as_default=False) as connected,
    ):
        yield connected


def with_workers(client, count):
    client.cluster.scale(count)
    deadline = time.monotonic() + 60
    while len(client.nthreads()) != count:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return client


def every_procedure(**options):
    exotics = [held for held in books.every_contract() if held.id in ("asian", "up-out call")]
    book = gr.portfolio_problem(exotics, books.market(), horizon="10d")
    calls = call_book.positions()[:2], call_book.market()
    options["seed"] = 5
    results = [
        gr.expected_shortfall(
            short_put.as_function(), method=method, budget=2e5, level=0.95, **options
        )
        for method in METHODS
    ]
    results += [
        gr.expected_shortfall(book, budget=2e5, **options),
        gr.expected_shortfall(book, method="screening", budget=3e5, n_scenarios=900, **options),
        gr.coherent_risk(basket_put.as_function(), width=0.15, **options),
        gr.breach_probability(weekly_put.as_function(), threshold=10, budget=2e5, **options),
        gr.fit_metamodel(gr.portfolio_problem(*calls, by_position=True), rtol=0.2, **options),
        gr.price(exotics, books.market(), budget=2e5, **options),
    ]
    return [result.to_dict() | {"seconds": 0} for result in results]


@pytest.fixture(scope="module")
def local_results():
    return every_procedure()


@pytest.mark.parametrize(
    "workers", [pytest.param(n, marks=[pytest.mark.slow] * (n != 2)) for n in (1, 2, 3)]
)
def test_results_equal_the_local_ones_bit_for_bit(client, local_results, workers):
    assert every_procedure(client=with_workers(client, workers)) == local_results


@pytest.mark.parametrize("kind", [ZeroDivisionError, TimeoutError])
def test_a_users_exception_arrives_with_its_message(client, kind):
    def payoff(x, z):
        raise kind("my own words")

    with pytest.raises(kind, match="my own words"):
        gr.expected_shortfall(
            gr.Problem(payoff, range(100), inner_dim=1), method="standard", client=client
        )


@uncompiled()
def test_what_cannot_be_sent_or_used_is_explained(client):
    lock = threading.Lock()
    problem = gr.Problem(
        lambda x, z: x[..., 0] + z[..., 0] + lock.locked(), range(100), inner_dim=1
    )
    with pytest.raises(gr.InputError, match="cannot be sent to workers"):
        gr.expected_shortfall(problem, method="standard", client=client)
    with pytest.raises(gr.InputError, match="Client"):
        gr.expected_shortfall(problem, client="tcp://127.0.0.1:8786")
    closed = Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(gr.BackendError, match="closed"):
        gr.expected_shortfall(problem, client=closed)


@uncompiled()
def test_the_problem_goes_once_and_moments_come_back(client):
    ballast = np.arange(100_000.0)
    problem = gr.Problem(lambda x, z: x[..., 0] + z[..., 0] + ballast[0], range(50), inner_dim=1)
    with simulating(problem, budget=10**7, client=client) as simulator:
        sample = Sample(simulator, simulator.scenarios())
        for _ in range(3):
            sample.add(50_000)
        traffic = simulator._cluster.traffic
    assert ballast.nbytes < traffic["bytes_sent"] < 2 * ballast.nbytes
    assert traffic["bytes_received"] < 0.01 * 8 * simulator.used
    assert traffic["tasks"] < simulator.used / simulator.backend.tile_payoffs / 2


def test_parcels_move_arrays_between_devices(emulated):
    cpu, gpu = map(worker.select_backend, ("numpy", "cupy"))
    table = np.arange(6.0).reshape(2, 3)
    first, (second, count) = worker.unpacked(worker.packed([table, (table, 7)], cpu), gpu)
    assert isinstance(first, gpu.xp.ndarray)
    assert (second is first, count) == (True, 7)
    np.testing.assert_array_equal(worker.unpacked(worker.packed(first, gpu), cpu), table)


def test_a_cluster_with_no_workers_is_an_error(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.1)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **settings) as empty,
        Client(empty, set_as_default=False) as idle,
        pytest.raises(gr.BackendError, match="no worker"),
    ):
        gr.expected_shortfall(short_put.as_function(), client=idle)


def test_the_command_reaches_a_scheduler_or_says_that_it_cannot(client, run, samples, monkeypatch):
    arguments = ("price", samples / "positions.csv", "--market", samples / "market.toml")
    arguments += ("--budget", "50k", "--seed", "1", "--json")
    remote = run(*arguments, "--scheduler", client.scheduler.address).json
    assert remote["positions"] == run(*arguments).json["positions"]
    monkeypatch.setattr("gpurisk.cli.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound, so that no one else has the port, but not listening
        ours.bind(("127.0.0.1", 0))
        failed = run(*arguments, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert failed.code == 2
    assert "no Dask scheduler answers" in failed.err


# Last, as the worker that replaces it takes seconds to start.
@uncompiled()
def test_a_worker_that_dies_in_mid_run_changes_nothing(client, tmp_path):
    marker, here = tmp_path / "died", os.getpid()
    calls = []

    def payoff(x, z):
        calls.append(None)
        if os.getpid() != here and len(calls) == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return x[..., 0] + z[..., 0]

    problem = gr.Problem(payoff, np.arange(200.0), inner_dim=1)
    options = {"method": "standard", "budget": 2e6, "seed": 1}
    remote = gr.expected_shortfall(problem, client=with_workers(client, 2), **options)
    assert marker.exists()
    assert remote.estimate == gr.expected_shortfall(problem, **options).estimate
