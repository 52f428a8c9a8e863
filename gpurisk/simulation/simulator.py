"""One run's random streams, budget, memory cap and record."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpurisk.arrays import Floats, Integers
from gpurisk.errors import InputError
from gpurisk.problem import Problem, Vetted
from gpurisk.result import Result
from gpurisk.simulation.blocks import spans
from gpurisk.simulation.evaluator import Evaluator, Work
from gpurisk.simulation.functions.pilot import pilot_scenarios
from gpurisk.simulation.functions.vetting import VettedSampler, Vetting
from gpurisk.simulation.memory import MemoryCap
from gpurisk.simulation.progress import Progress
from gpurisk.simulation.tasks import BlockTask
from gpurisk.text import figure
from gpurisk_backends import COMMON, Array, Backend, Draws
from gpurisk_backends.kernels.payoffs import Payoff as KernelPayoff
from gpurisk_backends.kernels.payoffs import normals
from gpurisk_backends.kernels.traced import TracedPayoff

if TYPE_CHECKING:
    from gpurisk.simulation.cluster.client import Cluster

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Finished = TypeVar("Finished", bound=Result)

MAX_SCENARIOS = 10**8
_OUTER_STREAM = 0
# Within this power of two from 1, payoffs have fourth powers with room to spare.
_IN_SCALE = 80


class OutOfScaleError(Exception):
    """Asks for the run again, with the payoff and the controls times these `factors`."""

    def __init__(self, factors: tuple[float, float]) -> None:
        self.factors = factors


class Simulator:
    """Made by `simulating`. Scenarios are device arrays; statistics come back as host arrays."""

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        seed: int,
        budget: int,
        memory_limit: int,
        progress: Progress,
        cluster: "Cluster | None" = None,
    ) -> None:
        self.problem, self.backend, self.seed, self.budget = problem, backend, seed, budget
        self.progress, self._cluster = progress, cluster
        self._memory = MemoryCap(backend, memory_limit, backend.workers)
        # The user's budget, which `budget` is too except while some of it is held back.
        self.ceiling = budget
        self.used = 0
        self.history: list[dict[str, Any]] = []
        self.warnings: list[str] = list(problem.details.warnings)
        self._notes = problem.details.notes
        self._stream = _OUTER_STREAM
        self._began = time.perf_counter()
        self._evaluators: dict[tuple[Problem, bool, bool], Evaluator] = {}
        # Device arrays that are used again and again, by what they were made from.
        self.uploaded: dict[Any, Any] = {}
        # Set by a procedure that can take an `OutOfScaleError`, until a payoff is seen.
        self.watches_scale = False
        self.vetting = Vetting(backend, self._memory)

    @property
    def remaining(self) -> int:
        return self.budget - self.used

    @contextmanager
    def holding_back(self, payoffs: int) -> Iterator[None]:
        """Keep part of the budget for a step that comes after this context."""
        self.budget -= payoffs
        yield
        self.budget += payoffs

    def budget_for(self, payoffs: int) -> int:
        """The budget that a user must give for so many more payoffs to be available now."""
        needed = self.used + payoffs
        return (
            needed
            if self.budget == self.ceiling
            else -(-needed * (self.ceiling + 1) // self.budget)
        )

    def warn(self, doubt: str) -> None:
        """Keep a doubt for the result. It is also issued as a warning when the run ends."""
        if doubt not in self.warnings:
            self.warnings.append(doubt)

    def check_scale(self, means: Floats) -> None:
        """Of (rows, columns) means of the payoff and then its controls."""
        if not self.watches_scale or not np.isfinite(means).all():
            return
        sizes = abs(means[:, 0]).max(initial=0), abs(means[:, 1:]).max(initial=0)
        powers = [power * (abs(power) > _IN_SCALE) for power in np.frexp(sizes)[1].tolist()]
        if any(powers):
            payoff, controls = (2.0 ** -max(power, -1000) for power in powers)
            raise OutOfScaleError((payoff, controls))
        self.watches_scale = not sizes[0] or (self.problem.controls is not None and not sizes[1])

    def check_price_gap(self, loss: float) -> None:
        """Warn if gaps between a book's `price` and the model move `loss` by over 1%."""
        gap, error = self.problem.details.price_gap
        if abs(gap) - 3 * error > 0.01 * min(abs(loss), abs(loss + gap)):
            self.warn(
                f"gaps between price and the model's value {'lower' if gap > 0 else 'raise'} the "
                f"loss by {'about ' * bool(error)}{figure(abs(gap), 4)} in every scenario. If "
                "those prices are market quotes, give them as mark, which calibrates the model and "
                "shifts nothing"
            )

    def record(self, stage: str, **figures: Any) -> None:
        """Add a stage to the history, with the payoffs used up to its end."""
        self.history.append({"stage": stage, **figures, "payoffs_used": self.used})

    def result_fields(self) -> dict[str, Any]:
        """The fields of a `Result` that do not depend on the method."""
        for doubt in self.vetting.warnings:
            self.warn(doubt)
        return {
            "kernel": self.vetting.kernel,
            "payoffs_used": self.used,
            "budget": self.budget,
            "seconds": time.perf_counter() - self._began,
            "backend": self.backend.name,
            "seed": self.seed,
            "warnings": tuple(self.warnings),
            "history": tuple(self.history),
            "notes": self._notes,
        }

    def vouched(self, result: Finished) -> Finished:
        """With no error bar, if a user's function has broken the contract that it rests on."""
        if not self.vetting.slips:
            return result
        covers = "nothing: see the warning"
        return replace(
            result, interval=None, confidence=None, standard_error=None, error_covers=covers
        )

    def scenarios(
        self, count: int | None = None, *, start: int | None = None, pilot: bool = False
    ) -> Array:
        """The fixed table, or `count` sampled scenarios, in float64; or `count` from `start` on.

        Scenario i is the same whatever the count and the method. A `pilot` gets others.
        """
        source, outer_dim = self.problem.scenarios, self.problem.outer_dim
        if not callable(source):
            return self.backend.to_device(
                (source if start is None else source[start:][:count]).copy()
            )
        assert count is not None
        assert outer_dim is not None
        if count > MAX_SCENARIOS:
            raise InputError(f"{count:,} scenarios are past the limit of {MAX_SCENARIOS:,}")
        stream = self.new_stream() if pilot else _OUTER_STREAM
        table = None
        # The cap has no say in these chunks: a matrix product may round differently by shape.
        for span in spans(count, self.backend.launch_draws // (8 * outer_dim) or 1):
            draws = self.common_draws(stream, (start or 0) + span.start)
            z = normals(self.backend, draws, span.stop - span.start, outer_dim, self.problem.dtype)
            chunk = self.transform(z[:, 0].T)
            if table is None:
                table = self.backend.xp.empty((count, *chunk.shape[1:]))
            table[span] = chunk
        return self.checked_finite(table)

    def transform(self, z: Array) -> Array:
        """Scenarios from (k, outer_dim) standard normals on the device."""
        if sampler := self.problem.details.sampler:
            return sampler(self.backend, z, self._memory.tile)
        table = self.backend.to_device(self._sampler.call(z))
        return table[:, None] if table.ndim == 1 else table

    @property
    def samples_in_kernel(self) -> bool:
        """Otherwise `transform` calls a user's function, which was never promised threads."""
        return self.problem.details.sampler is not None or self._sampler.compiled

    def checked_finite(self, table: Array) -> Array:
        finite = self.backend.xp.isfinite(table).reshape(len(table), -1).all(axis=1)
        if not bool(finite.all()):
            row = int(np.argmin(self.backend.to_host(finite)))
            raise InputError(
                f"scenarios returned NaN or infinity in scenario {row}; "
                "look for overflow, or a logarithm or root of a negative number"
            )
        return table

    def take(self, array: Array, rows: NDArray[np.integer[Any]]) -> Array:
        """Rows of a device array, by indices on the host."""
        return array[self.backend.to_device(rows, np.int64)]

    def new_stream(self) -> int:
        self._stream += 1
        return self._stream

    def common_draws(self, stream: int, start: int) -> Draws:
        full = self.backend.xp.full
        return Draws(self.seed, stream, full(1, COMMON, np.int64), full(1, start, np.int64))

    def block_task(self, x: Array, draws: Draws, blocks: Integers) -> BlockTask:
        """`blocks` is (4, n) on the host: rows of `x`, runs' scenarios and starts, and sizes."""
        if self._cluster is not None:  # a worker is sent only the scenarios that it needs
            used, rows = np.unique(blocks[0], return_inverse=True)
            x, blocks = self.take(x, used), np.vstack([rows, blocks[1:]])
        rows, scenarios, starts, sizes = self.backend.to_device(blocks)
        draws = draws._replace(scenarios=scenarios, starts=starts)
        return BlockTask(x, rows, draws, sizes, int(blocks[3].max()))

    def evaluator(self, controls: bool = False, outputs: bool = False) -> Evaluator:
        key = self.problem, controls and self.problem.controls is not None, outputs
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(self._work(*key), self.backend, self._memory)
        return self._evaluators[key]

    def switch(self, problem: Problem) -> None:
        """Go on with another way to simulate the same gains. Samples made so far keep theirs."""
        self.problem = problem

    def _work(self, problem: Problem, controls: bool, outputs: bool) -> Work:
        book, dimensions, dtype = problem.details.simulated, problem.inner_dim, problem.dtype

        def vetted(name: str, function: Any, stacked: bool) -> Vetted:
            x = (
                self._sampler.some
                if callable(problem.scenarios)
                else pilot_scenarios(problem.scenarios, None)
            )
            return self.vetting.payoff(name, function, x, dimensions, dtype, stacked, outputs)

        compiled: KernelPayoff | None
        if book is None:
            added, traced, columns = vetted("payoff", problem.payoff, outputs)
            compiled = traced and TracedPayoff(traced, dimensions, dtype)
            work = Work(
                compiled, None if traced else added, None, dimensions, dtype, columns, outputs
            )
        elif book.has_outputs == outputs:
            compiled, rest = book.compiled(self.vetting.payoff)
            work = Work(compiled, rest, None, dimensions, dtype, compiled.columns, outputs)
        else:
            raise InputError(f"this procedure needs a book made with by_position={outputs}")
        if not controls:
            return work
        code, traced, columns = vetted("controls", problem.controls, True)
        work = work._replace(columns=work.columns + columns)
        if traced and not work.added:
            return work._replace(compiled=TracedPayoff(traced, dimensions, dtype, compiled))
        return work._replace(appended=code)

    @cached_property
    def _sampler(self) -> VettedSampler:
        problem = self.problem
        assert callable(problem.scenarios)
        return self.vetting.sampler(problem.scenarios, problem.outer_dim or 1, problem.dtype)

    def run(
        self,
        work: Callable[[Evaluator, Task], Outcome],
        tasks: Iterable[Task],
        controls: bool = False,
        outputs: bool = False,
    ) -> Iterator[Outcome]:
        """``work(evaluator, task)`` for each task, in order. `work` must have no side effects."""
        return self.run_with(self.evaluator(controls, outputs), work, tasks)

    def run_with(
        self,
        evaluator: Evaluator,
        work: Callable[[Evaluator, Task], Outcome],
        tasks: Iterable[Task],
    ) -> Iterator[Outcome]:
        """To cross a cluster, `work` must be importable and all arrays must be the device's."""
        if self._cluster is not None:
            return self._cluster.run(evaluator, work, tasks)
        return self.backend.map(lambda task: work(evaluator, task), tasks)

    def spend(self, payoffs: int) -> None:
        """Count payoffs before they are simulated. A procedure that overspends has a bug."""
        if payoffs > self.remaining:
            raise AssertionError(f"{payoffs:,} payoffs asked for with {self.remaining:,} left")
        self.used += payoffs

    @property
    def memory_limit(self) -> int:
        return self._memory.limit

    @property
    def tile_memory(self) -> int:
        return self._memory.tile

    def retrying(self, work: Callable[[], Outcome]) -> Outcome:
        return self._memory.retrying(work)
