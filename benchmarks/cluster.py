"""Two single-threaded Dask workers against one, and what crosses the wire."""

import logging

from distributed import Client, LocalCluster

import gpurisk as gr
from benchmarks import harness
from benchmarks.exotic_book import book
from benchmarks.pipeline import procedures, stopwatch
from gpurisk.simulation.cluster.client import Cluster


def local(workers):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    return LocalCluster(n_workers=workers, silence_logs=logging.ERROR, **settings)


def traffic_rows(client):
    clusters, meet = [], Cluster.meet_workers
    Cluster.meet_workers = lambda self, own: clusters.append(self) or meet(self, own)
    for name, procedure in procedures().items():
        with stopwatch() as stages:
            seconds = procedure(seed=0, backend="numpy", client=client).seconds
        tasks, sent, received = (total / len(stages) for total in clusters[-1].traffic.values())
        figures = (f"{tasks:.1f}", f"{sent / 1e3:,.0f}", f"{received / 1e3:,.0f}", f"{seconds:.1f}")
        yield name, len(stages), *figures
    Cluster.meet_workers = meet


def main():
    options = harness.start(__doc__, rounds=3, budget=2_000_000)
    problem = book(500)

    def job(client, budget=options.budget):
        settings = {"method": "standard", "n_scenarios": 1000, "seed": 0, "backend": "numpy"}
        return gr.expected_shortfall(problem, budget=budget, client=client, **settings)

    with local(1) as one, local(2) as two, Client(one) as single, Client(two) as double:
        job(single, 20_000), job(double, 20_000)
        jobs = {
            "one worker": lambda: job(single),
            "two workers": lambda: job(double),
            "local threads": lambda: job(None),
        }
        times = harness.best_seconds(jobs, options.rounds)
        rows = [[name, f"{t:.1f}", f"{times['one worker'] / t:.2f}"] for name, t in times.items()]
        harness.print_table(["500 exotics on", "seconds", "speed-up"], rows)
        header = ["procedure", "stages", "tasks a stage", "kB sent", "kB returned", "seconds"]
        harness.print_table(header, traffic_rows(double))


if __name__ == "__main__":
    main()
