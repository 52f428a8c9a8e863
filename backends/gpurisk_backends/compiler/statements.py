"""What a kernel has beyond arithmetic: arguments, memory, loops and its lanes."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from gpurisk_backends.compiler.graph import Block, Node, as_node, building, pure, where
from gpurisk_backends.compiler.operations import BOOL, I32, I64, DType
from gpurisk_backends.compiler.program import LANES


def task() -> Node:
    return building().leaf("task", I64)


def lane() -> Node:
    return building().leaf("lane", I32, varying=True)


def parameter(name: str) -> Node:
    return building().leaf("parameter", I64, name)


def quotient(a: Node, b: Any) -> Node:
    """For a `b` that is positive."""
    return pure("quotient", a.dtype, a, as_node(b, a.dtype))


def loop(start: Any, stop: Any) -> AbstractContextManager[Node]:
    """Gives the counter. What the body reads at a fixed index must exist even if it never runs."""
    return building().nested("loop", I32, as_node(start, I32), as_node(stop, I32))


def when(condition: Any) -> AbstractContextManager[Node]:
    return building().nested("when", BOOL, as_node(condition, BOOL))


@contextmanager
def single_precision() -> Iterator[None]:
    """For built-in paths, which owe NumPy no particular rounding.

    Python's floats are singles, a product fuses with its sum, zero has no sign, and an exponential
    stays among the normal numbers.
    """
    building().relaxed = True
    yield
    building().relaxed = False


class Variable:
    """A value that a loop carries from one round to the next, and out of it."""

    def __init__(self, start: Any, dtype: DType, varying: bool = True) -> None:
        graph = building()
        self._node = graph.new("variable", dtype, (), None, varying, graph.root)
        self.value = start

    @property
    def value(self) -> Any:
        graph, own = building(), self._node
        return graph.new("get", own.dtype, (own,), None, own.varying, graph.block)

    @value.setter
    def value(self, new: Any) -> None:
        graph, own, new = building(), self._node, as_node(new, self._node.dtype)
        assert own.varying or not new.varying
        graph.new("set", own.dtype, (own, new), None, own.varying, graph.block)


class Buffer:
    """An array argument, flattened. Unless it is `written`, reads are shared and hoisted."""

    def __init__(self, name: str, dtype: DType, written: bool = False, op: str = "buffer") -> None:
        self.dtype, self._node = dtype, building().leaf(op, dtype, name)
        self._since: Block | None = None if written else building().root

    def __getitem__(self, index: Any) -> Node:
        return self.load(index)

    def load(self, index: Any, offset: int = 0, lanes: bool = False) -> Node:
        """With `lanes`, each lane adds its number to the index."""
        graph, args = building(), (self._node, _index(index))
        made = "load", self.dtype, args, (offset, lanes), lanes or args[1].varying
        if self._since is None:
            return graph.new(*made, graph.block)
        fixed = args[1].op == "const" and self._since is graph.root
        floor = max(self._since, graph.root if fixed else graph.block.floor, key=_depth)
        return graph.shared(*made, floor)

    def store(self, index: Any, x: Any, mask: Node | None = None, lanes: bool = False) -> None:
        """Lanes that store to one place must store the same value."""
        graph, args = building(), [self._node, _index(index), as_node(x, self.dtype)]
        varying = lanes or args[1].varying
        assert varying or not args[2].varying
        args += [] if mask is None else [mask]
        graph.new("store", self.dtype, args, (0, lanes), varying, graph.block)


class Rows:
    """Rows of one value for each lane: a task's own scratch, or its part of an array argument."""

    def __init__(self, buffer: Buffer, start: Any = 0, stride: Any = LANES) -> None:
        self.dtype, self._buffer, self._start, self._stride = buffer.dtype, buffer, start, stride

    def __getitem__(self, row: Any) -> Node:
        return self._buffer.load(self._start + row * self._stride, lanes=True)

    def __setitem__(self, row: Any, x: Any) -> None:
        self._buffer.store(self._start + row * self._stride, x, lanes=True)

    def settled(self) -> "Rows":
        """For reading in the rest of this block, in which nothing is written to them again."""
        buffer = Buffer.__new__(Buffer)
        vars(buffer).update(vars(self._buffer))
        # A node of its own keeps these reads apart from those before the last write.
        graph, old = building(), self._buffer._node
        buffer._node = graph.new("settled", old.dtype, (old,), old.value, False, graph.block)
        buffer._since = graph.block
        return Rows(buffer, self._start, self._stride)


def scratch(name: str, dtype: DType) -> Rows:
    """The launch's argument of this name says how many rows there are."""
    return Rows(Buffer(name, dtype, written=True, op="scratch"))


def pick(x: Node, source: Any = 0) -> Node:
    """One lane's value, for all."""
    if not x.varying:
        return x
    graph = building()
    args = x, as_node(source, I32)
    return graph.shared("pick", x.dtype, args, None, False, graph.block.floor)


def across(combine: Callable[..., Any], x: Node, width: Any = LANES) -> Node:
    """Fold each run of `width` lanes, a power of two, in an order that never changes.

    `combine` is symmetric, so that all lanes of a run get the same.
    """
    graph = building()
    for gap in 2 ** np.arange(LANES.bit_length() - 1):
        other = graph.shared("exchange", x.dtype, (x,), int(gap), True, graph.block.floor)
        x = where(gap < width, combine(x, other), x)
    return x


def _index(index: Any) -> Node:
    return index if isinstance(index, Node) else as_node(index, I32)


def _depth(block: Block) -> int:
    return block.depth
