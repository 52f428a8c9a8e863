"""A traced function, which can be sent to a worker and put into any kernel."""

import linecache
import traceback
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from operator import or_
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk_backends.compiler.graph import Graph, Node, as_node, constant, pure
from gpurisk_backends.compiler.operations import F32, F64, I64, DType
from gpurisk_backends.compiler.program import Program
from gpurisk_backends.compiler.tables import datum, take
from gpurisk_backends.compiler.tracing import library, standin  # noqa: F401 (library registers)
from gpurisk_backends.compiler.tracing.standin import PLACE_BITS, StandIn, UntraceableError

_LIBRARIES = {"builtins", "numpy", "scipy", "pandas", "cupy", "gpurisk", "gpurisk_backends"}
# Each takes a GPU thread's own memory, and on a CPU more would not stay in the cache.
_MOST_HELD = 4096


class LostUpdateError(UntraceableError):
    """An update outgrew a slice, and the result has the slice's old values but not the new."""


class Function(NamedTuple):
    """`shape` is that of one row's results.

    Its leaves are ("input", (argument, column)) and ("number", place in `numbers`). So functions
    that differ only in a parameter have one program, which is compiled once.
    """

    program: Program
    numbers: tuple[Any, ...]  # floats, or columns of them
    shape: tuple[int, ...]
    dtype: DType

    def __call__(self, *readers: Callable[[int], Node]) -> list[Node]:
        """Its results in the graph being built, from a reader of each argument's columns."""
        code, made = self.program.instructions, dict[int, Node]()

        def node(at: int) -> Node:
            step = code[at]
            if step.op == "input":
                return as_node(readers[step.value[0]](step.value[1]), step.dtype)
            if step.op == "number":
                number = self.numbers[step.value]
                if isinstance(number, float):
                    return datum(number, step.dtype)
                return as_node(number, step.dtype)
            return constant(step.constant, step.dtype) if step.op == "const" else made[at]

        for at in _streaming_order(self.program):
            op, dtype, _, places, value = code[at]
            args = [node(place) for place in places]
            made[at] = take(_table(value), *args) if op == "lookup" else pure(op, dtype, *args)
        return [node(at).astype(self.dtype) for at in self.program.results]


def trace(
    function: Callable[..., Any],
    widths: Sequence[int],
    dtype: DType,
    other: bool,
    shapes: set[tuple[int, ...]] | None = None,
) -> Function:
    """For ``function(x, z)`` with so many columns in each, or for a ``function(z)`` of scenarios.

    `other` takes other numbers of scenarios and replications, on which the graph must not depend.
    `shapes` gains those of the plain arrays that it computes with.
    Raises `UntraceableError`, whose message names the line.
    """
    k, n = (3, 2) if other else (2, 3)
    rows, replications = 8 << np.arange(k)[:, None, None], 1 << np.arange(n)[:, None]
    places = [rows, rows | replications] if len(widths) > 1 else [rows[:, 0]]
    notes = standin.Notes(set() if shapes is None else shapes)
    token = standin.notes.set(notes)
    try:
        with Graph() as graph, np.errstate(all="ignore"):
            standin.spend(sum(widths) * standin.COPIES // 2)
            arguments = []
            for at, (width, place) in enumerate(zip(widths, places, strict=True)):
                leaves = [graph.leaf("input", dtype, (at, column), True) for column in range(width)]
                numbers = np.array([leaf.number for leaf in leaves], I64)
                arguments.append(StandIn(numbers << PLACE_BITS | place, dtype, is_slice=True))
            returned = standin.as_standin(function(*arguments))
            numbers = _one_row(returned.codes, places[-1][..., 0])
            results = [graph.nodes[number] for number in numbers.ravel()]
    except (UntraceableError, Exception) as error:
        raise _located(error) from None
    finally:
        standin.notes.reset(token)
    if notes.outgrown and _loses_an_update(graph, results, notes):
        raise LostUpdateError
    program, data = _without_numbers(graph.finish("function", results))
    if _most_held(program) > _MOST_HELD:
        raise UntraceableError(f"it holds over {_MOST_HELD:,} values at once")
    return Function(program, data, numbers.shape, F32 if returned.dtype == F32 else F64)


def _loses_an_update(graph: Graph, results: Sequence[Node], notes: standin.Notes) -> bool:
    live = graph.live(results)
    last_read = {arg.number: at for at in sorted(live) for arg in graph.nodes[at].args}
    last_read |= {result.number: len(graph.nodes) for result in results}
    return any(
        not new & live and any(last_read.get(number, -1) >= then for number in old)
        for then, old, new in notes.outgrown
    )


def _one_row(codes: NDArray[np.int64], places: NDArray[np.int64]) -> NDArray[np.int64]:
    """The nodes that all scenarios and replications have in common."""
    if codes.shape[: places.ndim] != places.shape or not codes.size:
        raise UntraceableError(f"it returns shape {codes.shape} for {places.shape}")
    numbers = codes >> PLACE_BITS
    own = places.reshape(places.shape + (1,) * (codes.ndim - places.ndim))
    first = numbers[(0,) * places.ndim]
    if (numbers != first).any() or (codes & 2**PLACE_BITS - 1 & ~own).any():
        raise UntraceableError("its value depends on the place of a scenario or a replication")
    return np.asarray(first)


def in_library(module: object) -> bool:
    """Whether the module of this name holds code that is not the user's."""
    return str(module).partition(".")[0] in _LIBRARIES


def _located(error: BaseException) -> UntraceableError:
    known = isinstance(error, UntraceableError) or str(error).startswith("kernels have no")
    why = str(error) if known else f"{type(error).__name__}: {error}".partition("\n")[0]
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if not in_library(frame.f_globals.get("__name__")):
            file = frame.f_code.co_filename
            text = linecache.getline(file, line, frame.f_globals).strip()
            why += f", at line {line} of {Path(file).name}{f' ({text[:80]})' * bool(text)}"
            break
    return UntraceableError(why)


def _without_numbers(program: Program) -> tuple[Program, tuple[float, ...]]:
    code, numbers = list(program.instructions), list[float]()
    for at, step in enumerate(code):
        if step.op == "const" and step.dtype.kind == "f" and 0 < abs(step.constant) < np.inf:
            code[at] = step._replace(op="number", value=len(numbers))
            numbers.append(float(step.constant))
    return program._replace(instructions=tuple(code)), tuple(numbers)


def _most_held(program: Program) -> int:
    """A bound on the values alive at once. Those of one argument alone may be hoisted, and stay."""
    code, order = program.instructions, _streaming_order(program)
    sources: list[int] = []
    for step in code:
        own = 1 << step.value[0] if step.op == "input" else 0
        sources.append(reduce(or_, (sources[at] for at in step.args), own))
    last = {place: turn for turn, at in enumerate(order) for place in code[at].args}
    changes = np.zeros(len(order) + 1, I64)
    for turn, at in enumerate(order):
        changes[turn] += 1
        changes[last.get(at, len(order))] -= 1
    hoisted = {
        p for at in order for p in code[at].args if 0 < sources[p] < sources[at] and code[p].args
    }
    return int(changes.cumsum().max()) + len(hoisted)


@lru_cache(maxsize=256)
def _table(contents: bytes) -> NDArray[np.float64]:
    return np.frombuffer(contents)


def _streaming_order(program: Program) -> list[int]:
    """Each operation as soon as its last draw is read, so that few values are alive at once.

    Array code does one operation for all steps and then the next, which would keep them all.
    """
    code, depths = program.instructions, list[int]()
    for step in code:
        depths.append(1 + max((depths[at] for at in step.args), default=0))
    # Draws are ranked as the longest chain of operations meets them.
    ranks, seen = [-1] * len(code), set[int]()
    waiting = sorted(program.results, key=depths.__getitem__)
    while waiting:
        if (at := waiting.pop()) not in seen:
            seen.add(at)
            ranks[at] = len(seen) if code[at].op == "input" else -1
            waiting += sorted(code[at].args, key=depths.__getitem__)
    for at, step in enumerate(code):
        ranks[at] = max((ranks[place] for place in step.args), default=ranks[at])
    return sorted((at for at, step in enumerate(code) if step.args), key=ranks.__getitem__)
