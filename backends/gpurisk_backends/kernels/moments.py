"""Means and centred products of blocks, and their merger (Chan, Golub and LeVeque 1979).

There are no atomics: each sum has one owner and one order.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from gpurisk_backends.base import Array, Backend
from gpurisk_backends.compiler.graph import Node, fma, where
from gpurisk_backends.compiler.operations import F64, I32, I64, DType
from gpurisk_backends.compiler.program import LANES, Kernel
from gpurisk_backends.compiler.statements import (
    Buffer,
    Variable,
    across,
    lane,
    loop,
    parameter,
    pick,
    quotient,
    task,
    when,
)
from gpurisk_backends.compiler.tables import kernel
from gpurisk_backends.kernels.layout import Lanes, Layout


class Sums:
    """Of some columns over a block, measured from its first values.

    Those lie within sqrt(size) deviations of the mean, so one pass loses at most log2(size) of the
    53 bits, and a constant has exactly no variance. NaN and infinity propagate.
    """

    def __init__(self, lanes: Lanes, columns: int, pairs: Sequence[tuple[int, int]]) -> None:
        self._lanes, self._pairs = lanes, pairs
        self._origins, self._sums = ([Variable(0, F64) for _ in range(columns)] for _ in range(2))
        self._products = [Variable(0, F64) for _ in pairs]

    def start(self, values: Sequence[Node]) -> None:
        for origin, value in zip(self._origins, values, strict=True):
            origin.value = across(
                np.add, where(self._lanes.place == 0, value, 0), self._lanes.width
            )

    def add(self, values: Sequence[Node], counted: Any = True) -> None:
        pairs = zip(values, self._origins, strict=True)
        shifts = [where(counted, value.astype(F64) - origin.value, 0) for value, origin in pairs]
        for total, shift in zip(self._sums, shifts, strict=True):
            total.value += shift
        for total, (a, b) in zip(self._products, self._pairs, strict=True):
            total.value = fma(shifts[a], shifts[b], total.value)

    def moments(self, size: Any) -> tuple[list[Any], list[Any]]:
        sums, products = (
            [across(np.add, total.value, self._lanes.width) for total in totals]
            for totals in (self._sums, self._products)
        )
        shifts = [total / size.astype(F64) for total in sums]
        return (
            [origin.value + shift for origin, shift in zip(self._origins, shifts, strict=True)],
            [p - sums[a] * shifts[b] for p, (a, b) in zip(products, self._pairs, strict=True)],
        )


def block_moments(backend: Backend, values: Array, pairs: Array) -> tuple[Array, Array]:
    """Reduce (columns, blocks, count) values, float32 or float64, in double precision.

    Gives means (blocks, columns) and sums of centred products (blocks, len(pairs)). `pairs` is
    int64 (n, 2), and names each column with itself, and any others.
    """
    columns, blocks, count = values.shape
    means, products = backend.xp.empty((blocks, columns)), backend.xp.empty((blocks, len(pairs)))
    # Folding the lanes together costs more than a short block does.
    layout = Layout.of(blocks, count) if count >= 2 * LANES else Layout(blocks, count, 1, count, 1)
    arguments = {"values": backend.to_device(values), "pairs": pairs, "n_pairs": len(pairs)}
    arguments |= {"columns": columns, "means": means, "products": products, **layout.arguments()}
    backend.loaded(_block_moments, values.dtype, len(pairs) > columns)(layout.tasks, 0, arguments)
    return means, products


@cache
def _block_moments(dtype: DType, crossed: bool) -> Kernel:
    def body() -> None:
        lanes, count, values = Lanes(), parameter("count"), Buffer("values", dtype)
        with loop(0, parameter("n_pairs")) as pair:
            own = [Buffer("pairs", I64).load(2 * pair, side) for side in range(1 + crossed)]
            starts = [(column * parameter("blocks") + lanes.block) * count for column in own]
            sums = Sums(lanes, len(own), [(0, len(own) - 1)])
            sums.start([lanes.read(values, start) for start in starts])
            whole = where(lanes.width == LANES, count & -LANES, 0)
            with loop(0, quotient(whole, LANES)) as turn:
                sums.add([values.load(pick(at) + turn * LANES, lanes=True) for at in starts])
            with loop(0, quotient(count - whole + lanes.width - 1, lanes.width)) as turn:
                place = whole + turn * lanes.width + lanes.place
                sums.add(
                    [values[at + np.minimum(place, count - 1)] for at in starts], place < count
                )
            (mean, *_), (product,) = sums.moments(count)
            at = lanes.block * parameter("n_pairs") + pair
            lanes.write(Buffer("products", F64, written=True), at, product)
            at = lanes.block * parameter("columns") + own[0]
            lanes.write(Buffer("means", F64, written=True), at, mean)

    return kernel("block_moments", body)


def merge_blocks(
    backend: Backend,
    totals: tuple[Array, Array],
    blocks: tuple[Array, Array],
    sizes: Array,
    groups: Array,
    pairs: Array,
) -> None:
    """Fold blocks' (means, products) into the running `totals`, one by one and in place.

    `sizes` is int64 (blocks,). A row of `groups`, int64 (n, 4), holds a row of `totals` (each at
    most once), the replications it has so far, its first block and one past its last.
    """
    columns, jobs = totals[0].shape[1], len(groups) * len(pairs)
    arrays = map(backend.to_device, (*blocks, sizes, groups, pairs))
    names = "block_means", "block_products", "sizes", "groups", "pairs"
    arguments = {"means": totals[0], "products": totals[1], **dict(zip(names, arrays, strict=True))}
    arguments |= {"columns": columns, "n_pairs": len(pairs), "jobs": jobs}
    # A product of two columns needs their means as they were, so those then move in a second pass.
    crossed = len(pairs) > columns
    for of_products, of_means in [(1, 0), (0, 1)] if crossed else [(1, 1)]:
        wanted = {"of_products": of_products, "of_means": of_means}
        backend.loaded(_merge_blocks, crossed)(-(-jobs // LANES), 0, arguments | wanted)


@cache
def _merge_blocks(crossed: bool) -> Kernel:
    def body() -> None:
        columns, n_pairs, job = parameter("columns"), parameter("n_pairs"), task() * LANES + lane()
        real, job = job < parameter("jobs"), np.minimum(job, parameter("jobs") - 1)
        group = quotient(job, n_pairs)
        pair = job - group * n_pairs
        row, before, first, stop = (Buffer("groups", I64).load(4 * group, at) for at in range(4))
        own = [Buffer("pairs", I64).load(2 * pair, at) for at in (0, 1)] if crossed else [pair]
        means, products = (Buffer(name, F64, written=True) for name in ("means", "products"))
        running = [Variable(means[row * columns + column], F64) for column in own]
        total, count = Variable(products[row * n_pairs + pair], F64), Variable(before, F64)
        with loop(0, pick(across(np.maximum, (stop - first).astype(I32)))) as turn:
            block, due = np.minimum(first + turn, stop - 1), first + turn < stop
            size = Buffer("sizes", I64)[block].astype(F64)
            share, found = size / (count.value + size), Buffer("block_means", F64)
            shifts = [
                found[block * columns + c] - m.value for c, m in zip(own, running, strict=True)
            ]
            within = Buffer("block_products", F64)[block * n_pairs + pair]
            gain = within + count.value * share * shifts[0] * shifts[-1]
            total.value = where(due, total.value + gain, total.value)
            for mean, shift in zip(running, shifts, strict=True):
                mean.value = where(due, mean.value + share * shift, mean.value)
            count.value += size
        with when(parameter("of_products") != 0):
            products.store(row * n_pairs + pair, total.value, real)
        with when(parameter("of_means") != 0):
            means.store(row * columns + own[0], running[0].value, real & (own[0] == own[-1]))

    return kernel("merge_blocks", body)
