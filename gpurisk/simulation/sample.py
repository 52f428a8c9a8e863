"""The seam's first question: running moments of scenarios, with unequal sample counts."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpurisk.arrays import Floats, Integers
from gpurisk.problem import without_dates
from gpurisk.simulation import tasks
from gpurisk.simulation.blocks import BlockPlan, Blocks, joined, spans
from gpurisk.simulation.evaluator import not_finite
from gpurisk.simulation.simulator import Simulator
from gpurisk_backends import COMMON, Array, Draws
from gpurisk_backends.kernels.layout import width_for
from gpurisk_backends.kernels.moments import merge_blocks

_MOST_BLOCKS = 2**20


class Sample:
    """Payoffs of the scenarios `x`, (k, d) on the device, drawn from a stream of their own.

    A new Sample is therefore a restart. Draws are independent across scenarios unless `common`,
    and the problem allows it. With `controls`, `covariance` and `control_mean` are kept too. With
    `outputs`, `mean` and `variance` have one column for each output.

    All attributes are host arrays. A scenario with no payoffs yet has a mean and variance of 0.
    """

    def __init__(
        self,
        simulator: Simulator,
        x: Array,
        *,
        common: bool = False,
        controls: bool = False,
        outputs: bool = False,
    ) -> None:
        without_dates(x)
        self.simulator, self.x = simulator, simulator.backend.to_device(x, np.float64)
        self.common = common and simulator.problem.common_draws
        self.evaluator = simulator.evaluator(controls, outputs)
        self.stream, self._details = simulator.new_stream(), simulator.problem.details
        self.count: Integers = np.zeros(len(x), np.int64)
        # The part of the payoffs that is not simulated; means and centred products of the rest.
        self._known = self._known_part(self.x)
        self._totals: tuple[Array, Array] | None = None
        self._means, self._products = np.zeros((2, len(x), 1))

    @property
    def mean(self) -> Floats:
        if self.evaluator.outputs:
            return self._means + self._known
        return self._means[:, 0] + self._known[:, 0]

    @property
    def variance(self) -> Floats:
        """Of one payoff, with n - 1 in the denominator."""
        variances = self._products / np.maximum(self.count - 1, 1)[:, None]
        return variances if self.evaluator.outputs else variances[:, 0]

    @property
    def simulated_mean(self) -> Floats:
        """The mean of what `payoffs` gives, which leaves out a book's known part."""
        return self._means[:, 0]

    @property
    def control_mean(self) -> Floats:
        """(k, q)."""
        return self._means[:, 1:]

    @property
    def covariance(self) -> Floats:
        """(k, 1 + q, 1 + q), of the payoff followed by its controls."""
        size = self._means.shape[1]
        upper, matrices = np.triu_indices(size), np.empty((len(self.count), size, size))
        matrices[:, upper[0], upper[1]] = matrices[:, upper[1], upper[0]] = self._products
        return matrices / np.maximum(self.count - 1, 1)[:, None, None]

    def add(self, counts: ArrayLike, rows: ArrayLike | None = None) -> "Sample":
        """Simulate `counts` more payoffs in each of the distinct `rows` (by default, all)."""
        chosen = np.arange(len(self.count)) if rows is None else np.asarray(rows, np.int64)
        wanted = np.broadcast_to(np.asarray(counts, np.int64), chosen.shape)
        chosen, wanted = chosen[wanted > 0], wanted[wanted > 0]
        simulator, evaluator = self.simulator, self.evaluator
        simulator.spend(int(wanted.sum()))
        plan = BlockPlan(
            chosen, self.count[chosen], wanted, evaluator.block, not evaluator.in_one_kernel
        )
        done = 0
        while done < len(plan):
            each = 8 * (16 + 2 * (evaluator.columns + len(evaluator.pairs)))
            size = min(_MOST_BLOCKS, simulator.memory_limit // (2 * each))
            blocks = plan.window(done, done + max(1, size))
            moments = simulator.retrying(lambda: self._block_moments(blocks))  # noqa: B023
            upload = simulator.backend.to_device
            self.merge(moments, upload(blocks.sizes), upload(blocks.groups()))
            done += len(blocks.rows)
        self.finish(chosen, wanted)
        return self

    def append(self, x: Array) -> Integers:
        """Take in more scenarios, with no payoffs yet, and give their rows."""
        backend, rows = self.simulator.backend, len(self.count) + np.arange(len(x))
        x = backend.to_device(x, np.float64)

        def padded(array: Array, xp: Any = np) -> Array:
            return xp.concatenate([array, xp.zeros((len(x), *array.shape[1:]), array.dtype)])

        self.x = backend.xp.concatenate([self.x, x])
        self._known = np.concatenate([self._known, self._known_part(x)])
        self.count, self._means = padded(self.count), padded(self._means)
        self._products = padded(self._products)
        if self._totals is not None:
            self._totals = padded(self._totals[0], backend.xp), padded(self._totals[1], backend.xp)
        return rows

    # The rest serves this package.

    def payoffs(self, rows: Array, replications: slice) -> Array:
        """(columns, len(rows), n) for device `rows`, uncounted: the same values at every call."""
        return tasks.payoffs(self.evaluator, self.tile(rows, replications))

    def tile(self, rows: Array, replications: slice) -> tasks.Tile:
        numbers = None if self.common else self.simulator.backend.to_device(rows)
        return tasks.Tile(self.x[rows], numbers, self.simulator.seed, self.stream, replications)

    def merge(self, moments: tuple[Array, Array], sizes: Array, groups: Array) -> None:
        backend = self.simulator.backend
        if self._totals is None:
            shapes = [(len(self.count), part.shape[1]) for part in moments]
            self._totals = backend.xp.zeros(shapes[0]), backend.xp.zeros(shapes[1])
            self._means, self._products = np.zeros(shapes[0]), np.zeros(shapes[1])
        merge_blocks(backend, self._totals, moments, sizes, groups, self.evaluator.pairs)

    def finish(self, rows: Integers, counts: ArrayLike) -> None:
        """Bring merged moments to the host, and check them."""
        if self._totals is None or not len(rows):
            return
        backend = self.simulator.backend
        index = backend.to_device(rows)
        means, products = (backend.to_host(total[index]) for total in self._totals)
        self._means[rows], self._products[rows] = means, products
        self.count[rows] += np.asarray(counts)
        self.simulator.check_scale(means)
        finite = np.isfinite(means).all(axis=1) & np.isfinite(products).all(axis=1)
        if not finite.all():
            first = int(np.argmin(finite))
            in_controls = not self.evaluator.outputs and np.isfinite(products[first, 0])
            raise not_finite(backend.to_host(self.x[int(rows[first])]), bool(in_controls))

    def _known_part(self, x: Array) -> Floats:
        known = self._details.known
        return known.values(self.simulator.backend, x) if known else np.zeros((len(x), 1))

    def _block_moments(self, blocks: Blocks) -> tuple[Array, Array]:
        simulator, evaluator, backend = self.simulator, self.evaluator, self.simulator.backend
        kinds = width_for(blocks.sizes) if evaluator.in_one_kernel else blocks.sizes
        order = None if (np.diff(kinds) >= 0).all() else np.argsort(kinds, kind="stable")
        scenarios = np.full(len(kinds), COMMON) if self.common else blocks.rows
        table = np.stack([blocks.rows, scenarios, blocks.starts, blocks.sizes])
        table, kinds = (table, kinds) if order is None else (table[:, order], kinds[order])
        most = (
            evaluator.launch_payoffs()
            if evaluator.in_one_kernel
            else evaluator.tile_payoffs(simulator.tile_memory)
        )
        edges = [*np.flatnonzero(np.diff(kinds, prepend=0)).tolist(), len(kinds)]
        cuts = [
            span
            for begin, end in pairwise(edges)
            for span in spans(end, most // int(table[3, begin:end].mean()) or 1, begin)
        ]
        draws, parts = Draws(simulator.seed, self.stream, None, None), []
        evaluator.prepare("moments")
        work = (simulator.block_task(self.x, draws, table[:, span]) for span in cuts)
        for span, part in zip(
            cuts, simulator.run_with(evaluator, tasks.block_moments, work), strict=True
        ):
            parts.append(part)
            simulator.progress.advance(int(table[3, span].sum()))
        means, products = (joined(backend.xp, each) for each in zip(*parts, strict=True))
        if order is None:
            return means, products
        back = backend.to_device(np.argsort(order))
        return means[back], products[back]


def pilot_payoffs(simulator: Simulator, x: Array, count: int) -> Floats:
    """(len(x), count) independent payoffs on the host, for judging their distribution."""
    sample = Sample(simulator, x)
    simulator.spend(len(x) * count)
    rows = simulator.backend.xp.arange(len(x))
    values = sample.payoffs(rows, slice(0, count))
    sample.merge(sample.evaluator.moments(values), *equal_blocks(simulator, rows, 0, count))
    sample.finish(np.arange(len(x)), count)
    simulator.progress.advance(len(x) * count)
    known = sample.mean - sample.simulated_mean
    return simulator.backend.to_host(values[0]).astype(np.float64) + known[:, None]


def equal_blocks(simulator: Simulator, rows: Array, before: int, size: int) -> tuple[Array, Array]:
    """Sizes and groups for `Sample.merge`, with one block for each row. Nothing is transferred."""
    xp, n = simulator.backend.xp, len(rows)
    place = xp.arange(n)
    groups = xp.stack([rows, xp.full(n, before, np.int64), place, place + 1], axis=1)
    return xp.full(n, size, np.int64), groups
