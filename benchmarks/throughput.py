"""Book payoffs a second on the call book, each option on its own draws, against NumPy and JAX."""

import jax
import jax.numpy as jnp
import numba
import numpy as np

import gpurisk as gr
from benchmarks import harness
from benchmarks.screening_speed import plain_standard
from gpurisk.examples import call_book

SCENARIOS = 4000


def jax_means(table, each, chunk):
    """The same sums in single precision, compiled whole, `chunk` scenarios at a time."""
    terms = call_book.terms()

    def means(key_and_spots):
        key, spots = key_and_spots
        z = jax.random.normal(key, (len(terms), chunk, each), jnp.float32)
        calls = (
            quantity * jnp.maximum(spots[:, [stock]] * jnp.exp(s * z[j] - s * s / 2) - strike, 0)
            for j, (quantity, stock, strike, s) in enumerate(terms)
        )
        return sum(calls).mean(axis=1)

    spots = jnp.asarray(table, jnp.float32).reshape(-1, chunk, 2)
    keys = jax.random.split(jax.random.key(0), len(spots))
    compiled = jax.jit(lambda: jax.lax.map(means, (keys, spots)))
    return lambda: compiled().block_until_ready()


def ours(problem, payoffs, threads=None):
    """The whole call, from the arguments to the result."""

    def job():
        numba.set_num_threads(threads or numba.config.NUMBA_NUM_THREADS)
        gr.expected_shortfall(problem, method="standard", budget=payoffs, seed=0, backend="numpy")

    return job


def main():
    options = harness.start(__doc__, rounds=15)
    table = call_book.drawn_spots(SCENARIOS, 0)
    book = gr.portfolio_problem(call_book.positions(), call_book.market(), scenarios=table)
    few, some, many = (SCENARIOS * each for each in (1024, 4096, 16384))
    jobs = {
        "plain NumPy, float64": (few, lambda: plain_standard(table[:1000], few)),
        **{f"JAX {n}": (few, jax_means(table, few // SCENARIOS, n)) for n in (10, 100, 1000)},
        "user's function, float64": (some, ours(call_book.as_function(table), some)),
        "user's function, float32": (some, ours(call_book.as_function(table, dtype="f4"), some)),
        "fused book, one thread": (many, ours(book, many, 1)),
        "fused book": (many, ours(book, many)),
    }
    times = harness.best_seconds({name: job for name, (_, job) in jobs.items()}, options.rounds)
    rates = {name: jobs[name][0] / seconds for name, seconds in times.items()}
    best_jax = max(rates.pop(name) for name in list(rates) if name.startswith("JAX"))
    plain = rates.pop("plain NumPy, float64")
    rates = {"plain NumPy, float64": plain, "JAX, jitted float32, best tiling": best_jax, **rates}
    harness.print_table(
        ["implementation", "million payoffs a second", "times NumPy", "times JAX"],
        [[name, *np.round([r / 1e6, r / plain, r / best_jax], 1)] for name, r in rates.items()],
    )
    print(f"All threads over one: {rates['fused book'] / rates['fused book, one thread']:.2f}")


if __name__ == "__main__":
    main()
