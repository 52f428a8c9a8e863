"""Payoffs a second from whole calls, against NumPy and JAX: Liu's call book, and an annuity."""

import os

import jax
import jax.numpy as jnp
import numpy as np

import gpurisk as gr
from benchmarks import annuity, harness
from benchmarks.screening_speed import plain_standard
from gpurisk.examples import call_book

SCENARIOS, MONTHS = 4000, 240


def jax_means(means, table, chunk):
    """``means(key, rows)`` in single precision, compiled whole, `chunk` scenarios at a time."""
    rows = jnp.asarray(table, jnp.float32).reshape(-1, chunk, table.shape[1])
    keys = jax.random.split(jax.random.key(0), len(rows))
    compiled = jax.jit(lambda: jax.lax.map(lambda both: means(*both), (keys, rows)))
    return lambda: compiled().block_until_ready()


def jax_calls(each):
    terms = call_book.terms()

    def means(key, spots):
        z = jax.random.normal(key, (len(terms), len(spots), each), jnp.float32)
        calls = (
            quantity * jnp.maximum(spots[:, [stock]] * jnp.exp(s * z[j] - s * s / 2) - strike, 0)
            for j, (quantity, stock, strike, s) in enumerate(terms)
        )
        return sum(calls).mean(axis=1)

    return means


def jax_annuity(each):
    """A scan over years, with the months of each unrolled."""

    def year(state, inputs):
        key, discounts = inputs
        z = jax.random.normal(key, (12, *state[0].shape), jnp.float32)
        for step in range(12):
            state = annuity.month(jnp, state, z[step], discounts[step], step == 11)
        return state, None

    def means(key, accounts):
        zero = jnp.zeros((len(accounts), each), jnp.float32)
        discounts = jnp.exp(-annuity.RATE * annuity.DT * jnp.arange(1, MONTHS + 1)).reshape(-1, 12)
        inputs = jax.random.split(key, len(discounts)), discounts
        return jax.lax.scan(year, (zero + accounts, zero + 100, zero), inputs)[0][2].mean(axis=1)

    return means


def plain_annuity(table, each, chunk):
    """In double precision, with each month's draws contiguous."""
    rng = np.random.default_rng(0)
    for x in table.reshape(-1, chunk, 1, 1):
        annuity.payoff(x, rng.standard_normal((MONTHS, chunk, each)).transpose(1, 2, 0)).mean(
            axis=1
        )


def ours(problem, payoffs, threads=""):
    """The whole call, from the arguments to the result, tracing included."""

    def job():
        os.environ["GPURISK_THREADS"] = str(threads)
        result = gr.expected_shortfall(
            problem, method="standard", budget=payoffs, seed=0, backend="numpy"
        )
        assert result.kernel == "compiled"

    return payoffs, job


def call_jobs():
    table = call_book.drawn_spots(SCENARIOS, 0)
    book = gr.portfolio_problem(call_book.positions(), call_book.market(), scenarios=table)
    few, many = SCENARIOS * 1024, SCENARIOS * 16384
    return {
        "NumPy": (few, lambda: plain_standard(table[:1000], few)),
        **{f"JAX {n}": (few, jax_means(jax_calls(1024), table, n)) for n in (10, 100, 1000)},
        "user's function, float64": ours(call_book.as_function(table), many),
        "user's function, float32": ours(call_book.as_function(table, dtype="f4"), many),
        "built-in book, one thread": ours(book, many, 1),
        "built-in book": ours(book, many),
    }


def annuity_jobs():
    table = annuity.accounts(np.random.default_rng(0).standard_normal((SCENARIOS, 1)))
    few, many = 200 * 1024, SCENARIOS * 4096

    def function(dtype):
        return ours(gr.Problem(annuity.payoff, table, inner_dim=MONTHS, dtype=dtype), many)

    return {
        **{
            f"NumPy {n}": (few // 2, lambda n=n: plain_annuity(table[:100], 1024, n))
            for n in (4, 10)
        },
        **{f"JAX {n}": (few, jax_means(jax_annuity(1024), table[:200], n)) for n in (4, 20, 200)},
        "user's function, float64": function("f8"),
        "user's function, float32": function("f4"),
    }


def compare(title, jobs, rounds):
    times = harness.best_seconds({name: job for name, (_, job) in jobs.items()}, rounds)
    rates = {name: jobs[name][0] / seconds for name, seconds in times.items()}
    plain, best_jax = (
        max(rates.pop(name) for name in list(rates) if name.startswith(peer))
        for peer in ("NumPy", "JAX")
    )
    peers = {"plain NumPy, float64": plain, "JAX, jitted float32, best tiling": best_jax}
    harness.print_table(
        [title, "million payoffs a second", "times NumPy", "times JAX"],
        [
            [name, f"{rate / 1e6:.3g}", f"{rate / plain:.1f}", f"{rate / best_jax:.1f}"]
            for name, rate in (peers | rates).items()
        ],
    )


def main():
    options = harness.start(__doc__, rounds=9)
    compare("eight calls", call_jobs(), options.rounds)
    compare(f"annuity of {MONTHS} months", annuity_jobs(), options.rounds)


if __name__ == "__main__":
    main()
