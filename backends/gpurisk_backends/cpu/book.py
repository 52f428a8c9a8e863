"""The fused kernels: draws to paths to payoffs to moments, within one tile."""

from typing import Any, NamedTuple

from numpy import float32 as f4
from numpy import uint64

from gpurisk_backends.cpu.jit import inlined, kernel, pasted
from gpurisk_backends.cpu.legs import path_leg, plain_growth, plain_payout
from gpurisk_backends.cpu.moments import centred_product, mean_of
from gpurisk_backends.cpu.random import TILE
from gpurisk_backends.cpu.workspace import add_scaled, fill, forget_draws


class LoadedBook(NamedTuple):
    """A `BookTable` in a form that Numba takes."""

    legs: Any
    members: Any
    steps: Any
    loadings: Any
    outputs: Any
    time: Any
    time_column: int


@inlined
def _now(book: Any, x: Any) -> Any:
    return f4(x[book.time_column]) if book.time_column >= 0 else book.time


@pasted
def _add_leg(out: Any, space: Any, book: Any, leg: Any, x: Any, source: Any, n: int) -> None:
    now = _now(book, x)
    remaining = leg.maturity if leg.from_today else leg.maturity - now
    if remaining > 0 and leg.plain:
        member = book.members[leg.first_member]
        plain_growth(space, member, leg, x, remaining, source, n)
        plain_payout(out, space, member, leg, x, now, n)
    elif remaining > 0:
        path_leg(out, space, book, leg, x, now, source, n)


@kernel
def book_moments(
    space: Any,
    book: Any,
    x: Any,
    rows: Any,
    draws: Any,
    sizes: Any,
    means: Any,
    squares: Any,
) -> None:
    seed, stream, scenarios, starts, given = draws
    total = space.total[:]
    for block in range(len(rows)):
        for done in range(0, sizes[block], TILE):
            n = min(TILE, sizes[block] - done)
            source = (seed, stream, uint64(scenarios[block]), uint64(starts[block] + done)), given
            forget_draws(space)
            for output in range(len(book.outputs) - 1):
                fill(total, f4(0), n)
                for index in range(book.outputs[output], book.outputs[output + 1]):
                    _add_leg(total, space, book, book.legs[index], x[rows[block]], source, n)
                mean = mean_of(total, n)
                shift, share = mean - means[block, output], n / (done + n)
                means[block, output] += share * shift
                squares[block, output] += centred_product(total, mean, total, mean, n)
                squares[block, output] += done * share * shift * shift


@kernel
def book_payoffs(space: Any, book: Any, x: Any, draws: Any, out: Any) -> None:
    seed, stream, scenarios, starts, given = draws
    outputs, n_rows, count = out.shape
    # Rows that share a run of draws go through each leg together.
    together = n_rows if len(scenarios) == 1 else 1
    for run in range(len(scenarios)):
        for done in range(0, count, TILE):
            n = min(TILE, count - done)
            source = (seed, stream, uint64(scenarios[run]), uint64(starts[run] + done)), given
            forget_draws(space)
            for output in range(outputs):
                for index in range(book.outputs[output], book.outputs[output + 1]):
                    leg = book.legs[index]
                    same_time = book.time_column < 0
                    member = book.members[leg.first_member]
                    fixed_vol = member.vol_column < 0
                    if leg.plain and same_time and fixed_vol and not leg.from_today:
                        remaining = leg.maturity - book.time
                        if remaining <= 0:
                            continue
                        plain_growth(space, member, leg, x[run], remaining, source, n)
                        for row in range(run, run + together):
                            target = out[output, row, done:]
                            plain_payout(target, space, member, leg, x[row], book.time, n)
                    elif leg.from_today and same_time:
                        fill(space.flows[:], f4(0), n)
                        _add_leg(space.flows[:], space, book, leg, x[run], source, n)
                        for row in range(run, run + together):
                            add_scaled(out[output, row, done:], f4(1), space.flows[:], n)
                    else:
                        for row in range(run, run + together):
                            _add_leg(out[output, row, done:], space, book, leg, x[row], source, n)
