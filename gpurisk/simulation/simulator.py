"""One run's random streams, budget, memory cap and record."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpurisk.errors import InputError
from gpurisk.problem import Problem, book_details
from gpurisk.simulation.blocks import spans
from gpurisk.simulation.evaluator import Evaluator
from gpurisk.simulation.memory import MemoryCap
from gpurisk.simulation.progress import Progress
from gpurisk.text import figure
from gpurisk_backends import COMMON, Array, Backend, Draws

if TYPE_CHECKING:
    from gpurisk.simulation.cluster import Cluster

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

MAX_SCENARIOS = 10**8
_OUTER_STREAM = 0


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
        self.warnings: list[str] = list(book_details(problem).warnings)
        self._notes = book_details(problem).notes
        self._stream = _OUTER_STREAM
        self._began = time.perf_counter()
        self._evaluators: dict[tuple[bool, bool], Evaluator] = {}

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

    def check_price_gap(self, loss: float) -> None:
        """Warn if gaps between a book's `price` and the model move `loss` by over 1%."""
        gap, error = book_details(self.problem).price_gap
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
        return {
            "payoffs_used": self.used,
            "budget": self.budget,
            "seconds": time.perf_counter() - self._began,
            "backend": self.backend.name,
            "seed": self.seed,
            "warnings": tuple(self.warnings),
            "history": tuple(self.history),
            "notes": self._notes,
        }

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
            z = self.backend.normals(draws, span.stop - span.start, outer_dim, self.problem.dtype)
            chunk = self.transform(z[:, 0].T)
            if table is None:
                table = self.backend.xp.empty((count, *chunk.shape[1:]))
            table[span] = chunk
        return self.checked_finite(table)

    def transform(self, z: Array) -> Array:
        """Scenarios from (k, outer_dim) standard normals on the device."""
        assert callable(self.problem.scenarios)
        returned = self.problem.scenarios(z)
        shape = getattr(returned, "shape", None)
        if shape is None or not 1 <= len(shape) <= 3 or shape[0] != len(z) or 0 in shape:
            raise InputError(
                f"scenarios returned {shape or type(returned).__name__} for z of shape {z.shape}; "
                f"it must return an array of shape ({len(z)}, d), one row for each row of z"
            )
        table = self.backend.to_device(returned, np.float64)
        return table[:, None] if table.ndim == 1 else table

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

    def evaluator(self, controls: bool = False, outputs: bool = False) -> Evaluator:
        if (controls, outputs) not in self._evaluators:
            made = Evaluator(self.problem, self.backend, self._memory, controls, outputs)
            self._evaluators[controls, outputs] = made
        return self._evaluators[controls, outputs]

    def switch(self, problem: Problem) -> None:
        """Go on with another way to simulate the same gains. Samples made so far keep theirs."""
        self.problem, self._evaluators = problem, {}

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
