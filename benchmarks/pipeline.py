"""Where each procedure's time goes at its paper's largest setting, and how cost grows with size."""

import time
import tracemalloc
from contextlib import contextmanager

import gpurisk as gr
from benchmarks import harness, metamodel_options
from benchmarks.exotic_book import book as exotic_book
from benchmarks.shortfall_interval import fused
from gpurisk.examples import basket_put, call_book, short_put, weekly_put
from gpurisk.simulation import Simulator


def procedures():
    """Each as a function of the options that every procedure takes."""

    def calls(k, chapter=2):
        table = call_book.drawn_spots(k, 0)
        held = call_book.positions(chapter)
        return gr.portfolio_problem(held, call_book.market(), scenarios=table, simulate_all=True)

    def shortfall(problem, method, budget, **more):
        return lambda **o: gr.expected_shortfall(problem, method=method, budget=budget, **more, **o)

    market, spots, *_ = metamodel_options.calibrated()
    options = gr.portfolio_problem(metamodel_options.options_on(spots), market, by_position=True)
    weekly = gr.portfolio_problem(
        weekly_put.positions(), weekly_put.market(), horizon=0.25, dates=12
    )
    return {
        "standard, k = 4,000, 16M": shortfall(calls(4000), "standard", 16e6),
        "screening, k = 4,000, 16M": shortfall(calls(4000), "screening", 16e6),
        "auto, k = 4,000, 16M": shortfall(calls(4000), "auto", 16e6),
        "kriging, K = 3,000, 4M": shortfall(calls(3000, 3), "kriging", 4e6),
        "interval, k = 600,000, 120M": shortfall(
            fused(short_put), "interval", 120e6, n_scenarios=600_000
        ),
        "coherent, basket put, 0.3%": lambda **o: gr.coherent_risk(
            basket_put.as_function(), width=0.003 * 3.8774, confidence=0.99, **o
        ),
        "breach, weekly put, 50M": lambda **o: gr.breach_probability(
            weekly, threshold=10, budget=50e6, **o
        ),
        "metamodel, 75 options": lambda **o: gr.fit_metamodel(options, **o),
    }


@contextmanager
def stopwatch():
    """Gives a list of the seconds that each stage of simulation took."""
    stages, run_with = [], Simulator.run_with

    def timed(*arguments):
        began = time.perf_counter()
        yield from run_with(*arguments)
        stages.append(time.perf_counter() - began)

    Simulator.run_with = timed
    try:
        yield stages
    finally:
        Simulator.run_with = run_with


def share_rows(rounds):
    for name, procedure in procedures().items():
        runs = []
        for _ in range(rounds):
            with stopwatch() as stages:
                runs.append((procedure(seed=0, backend="numpy").seconds, sum(stages), len(stages)))
        seconds, simulating, count = min(runs)
        yield name, f"{seconds:.2f}", f"{simulating / seconds:.0%}", count


def sized(method, scenarios, budget, positions, memory_limit):
    """Seconds for one warm run, and the most that its arrays held at once, in MB."""
    problem = exotic_book(positions) if positions else fused(call_book)
    options = {"method": method, "seed": 0, "backend": "numpy", "memory_limit": memory_limit}
    gr.expected_shortfall(problem, n_scenarios=200, budget=20_000, **options)
    options |= {"n_scenarios": scenarios, "budget": budget}
    seconds = gr.expected_shortfall(problem, **options).seconds
    tracemalloc.start()
    gr.expected_shortfall(problem, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2f} s, {peak / 1e6:.0f} MB"


def growth_rows(limit):
    for name, method, k, budget, positions in (
        ("call book, standard", "standard", 4000, 16e6, 0),
        ("call book, screening", "screening", 4000, 16e6, 0),
        ("call book, interval", "interval", 4000, 16e6, 0),
        ("call book, kriging", "kriging", 4000, 4e6, 0),
        ("exotics, auto", "auto", 4000, 2e5, 24),
    ):
        sizes = [(k, budget, positions), (10 * k, budget, positions), (k, 10 * budget, positions)]
        sizes += [(k, budget, 10 * positions)] if positions else []
        cells = [sized(method, *size, limit) for size in sizes]
        yield f"{name}, {budget / 1e6:g}M", *cells, *[""] * (not positions)


def main():
    options = harness.start(__doc__, rounds=2, memory_limit=200_000_000)
    harness.print_table(
        ["procedure", "seconds", "in simulation", "stages"], share_rows(options.rounds)
    )
    print(f"From 4,000 scenarios and 24 exotics, with memory_limit={options.memory_limit:,}:\n")
    header = ["job", "as it is", "10 x scenarios", "10 x budget", "10 x positions"]
    harness.print_table(header, growth_rows(options.memory_limit))


if __name__ == "__main__":
    main()
