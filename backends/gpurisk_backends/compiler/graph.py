"""The graph, built by running Python on `Node`s as if they were NumPy scalars.

Equal nodes are shared, constants are folded, and a node goes in the outermost loop that has its
arguments. What no store or result needs is dropped when the graph is finished.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, reduce
from operator import mul
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpurisk_backends.compiler.operations import BOOL, DTYPES, F32, F64, DType, evaluate
from gpurisk_backends.compiler.program import Instruction, Program

_building: ContextVar["Graph"] = ContextVar("graph")


class Block:
    """The body of a loop or a `when`. Nothing moves out of the latter, which may be skipped."""

    def __init__(self, parent: "Block | None", conditional: bool = False) -> None:
        self.parent = parent
        self.header: Node | None = None
        self.body: list[Node | Block] = []
        self.depth: int = parent.depth + 1 if parent else 0
        self.floor: Block = self if conditional or parent is None else parent.floor
        self.open = True


class Node(NDArrayOperatorsMixin):
    """One operation. Python's and NumPy's own numbers take the type of the node that they meet."""

    __slots__ = ("args", "block", "dtype", "number", "op", "value", "varying")

    op: str
    dtype: DType
    args: tuple["Node", ...]
    value: Any
    varying: bool
    block: Block
    number: int

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        return apply(ufunc, *operands) if method == "__call__" else NotImplemented

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        made: Any = {np.where: where, np.clip: clip}.get(function)
        return made(*arguments, **options) if made else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a node has no value until its kernel runs")

    def astype(self, dtype: Any) -> "Node":
        return self if self.dtype == dtype else pure("cast", np.dtype(dtype), self)

    def view(self, dtype: Any) -> "Node":
        return pure("bitcast", np.dtype(dtype), self)

    @property
    def constant(self) -> Any:
        """Its value if that is known now, else None."""
        return np.frombuffer(self.value, self.dtype)[0] if self.op == "const" else None

    @property
    def is_datum(self) -> bool:
        """A number at a fixed place in a table: as cheap to read again as to keep."""
        return self.op == "load" and self.args[1].op == "const" and self.block.depth == 0


class Graph:
    """Within ``with Graph():``, operations on nodes are recorded here."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.root = self.block = Block(None)
        self.relaxed = False  # see `single_precision`
        self.tables: Any = None
        self._shared: dict[Any, Node] = {}

    @property
    def real(self) -> DType:
        """The type of a Python float that meets no other."""
        return F32 if self.relaxed else F64

    def __enter__(self) -> "Graph":
        self._token = _building.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _building.reset(self._token)

    def new(
        self, op: str, dtype: DType, args: Sequence[Node], value: Any, varying: bool, block: Block
    ) -> Node:
        node = Node()
        node.op, node.dtype, node.args, node.value = op, dtype, tuple(args), value
        node.varying, node.block, node.number = varying, block, len(self.nodes)
        self.nodes.append(node)
        block.body.append(node)
        return node

    def shared(
        self, op: str, dtype: DType, args: Sequence[Node], value: Any, varying: bool, floor: Block
    ) -> Node:
        """A node with no side effect, which goes no further out than `floor`."""
        key = (op, dtype, value, *[arg.number for arg in args])
        node = self._shared.get(key)
        if node is None or not node.block.open:
            for arg in args:
                if arg.block.depth > floor.depth:
                    floor = arg.block
                assert arg.block.open, "a value left its loop; carry it out in a Variable"
            node = self._shared[key] = self.new(op, dtype, args, value, varying, floor)
        return node

    def leaf(self, op: str, dtype: DType, value: Any = None, varying: bool = False) -> Node:
        return self.shared(op, dtype, (), value, varying, self.root)

    @contextmanager
    def nested(self, op: str, dtype: DType, *args: Node) -> Iterator[Node]:
        assert not any(arg.varying for arg in args), "all lanes must take the same way"
        outer, inner = self.block, Block(self.block, conditional=op == "when")
        self.block, inner.header = inner, self.new(op, dtype, args, None, False, inner)
        yield inner.header
        # Whatever was hoisted out of the block is in `outer` by now, and so comes first.
        self.block, inner.open = outer, False
        outer.body.append(inner)

    def finish(self, name: str, results: Sequence[Node] = ()) -> Program:
        live, places = self.live(results), dict[int, int]()
        made: list[Instruction] = []

        def put(node: Node) -> int:
            args = tuple(map(place, node.args))
            made.append(Instruction(node.op, node.dtype, node.varying, args, node.value))
            return len(made) - 1

        def place(node: Node) -> int:
            return put(node) if node.is_datum else places[node.number]

        def walk(block: Block) -> None:
            for item in block.body:
                if isinstance(item, Node):
                    if item.number in live and item.args and not item.is_datum:
                        places[item.number] = put(item)
                elif item.header is not None and item.header.number in live:
                    walk(item)
                    made.append(Instruction("end", BOOL, False, (place(item.header),), None))

        for node in self.nodes:
            if not node.args and (node.number in live or node.op == "argument"):
                places[node.number] = put(node)
        walk(self.root)
        ends = tuple(map(place, results))
        return Program(name, tuple(made), ends)

    def live(self, results: Sequence[Node]) -> set[int]:
        writes = defaultdict(list)
        for node in self.nodes:
            if node.op == "set":
                writes[node.args[0].number].append(node)
        live: set[int] = set()
        waiting = [*results, *(node for node in self.nodes if node.op == "store")]
        while waiting:
            node = waiting.pop()
            if node.number not in live:
                live.add(node.number)
                waiting += node.args
                waiting += writes.get(node.number, ())
                around = node.block.parent if node is node.block.header else node.block
                waiting += [around.header] if around and around.header is not None else []
        return live


def building() -> Graph:
    return _building.get()


def constant(value: Any, dtype: DType) -> Node:
    with np.errstate(over="ignore"):
        return building().leaf("const", dtype, np.asarray(value, dtype).tobytes())


def as_node(value: Any, dtype: DType) -> Node:
    if isinstance(value, Node):
        return value.astype(dtype)
    made: Node = value.as_node(dtype) if hasattr(value, "as_node") else constant(value, dtype)
    return made


def pure(op: str, dtype: DType, *args: Node) -> Node:
    """`op` on arguments that have their types already."""
    graph, varying, known = building(), False, True
    for arg in args:
        varying, known = varying or arg.varying, known and arg.op == "const"
    if known:
        with np.errstate(all="ignore"):
            return constant(evaluate(op, dtype, [arg.constant for arg in args]), dtype)
    if op == "where" and args[0].op == "const":
        return args[1] if args[0].constant else args[2]
    # Adding a float's zero would change the sign of a zero.
    if op == "multiply" or (op == "add" and (dtype.kind != "f" or graph.relaxed)):
        for kept, other in (args, args[::-1]):
            if other.op == "const" and other.constant == (op == "multiply"):
                return kept
    cheaper: Node | None = _relaxed(op, *args) if graph.relaxed and dtype == F32 else None
    if cheaper is not None:
        return cheaper
    return graph.shared(op, dtype, args, None, varying, graph.block.floor)


def _relaxed(op: str, a: Node, b: Any = None, *_: Node) -> Any:
    """It looks at no loop, so that a payoff rounds alike in all its kernels."""
    if op == "exp":
        return pure("normal_exp2", F32, clip(a * np.log2(np.e), -125, 127))
    if op in ("add", "subtract") and b.op == "multiply":
        return fma(b.args[0] if op == "add" else -b.args[0], b.args[1], a)
    if op in ("add", "subtract") and a.op == "multiply":
        return fma(a.args[0], a.args[1], b if op == "add" else -b)
    return None


def apply(ufunc: Any, *operands: Any) -> Node:
    """A ufunc, in terms of the operations that renderers and `maths` know."""
    *types, result = _resolved(ufunc, _kinds(operands))
    args = [as_node(operand, dtype) for operand, dtype in zip(operands, types, strict=True)]
    name = _ON_TRUTHS.get(ufunc.__name__) if result == BOOL == types[0] else None
    if name is None and ufunc.__name__ in _REWRITTEN:
        made: Node = _REWRITTEN[ufunc.__name__](*args)
        return made
    return pure(name or ufunc.__name__, result, *args)


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    kinds = _kinds((chosen, otherwise))
    dtype = BOOL if set(kinds) == {BOOL} else _resolved(np.add, kinds)[-1]
    args = as_node(condition, BOOL), as_node(chosen, dtype), as_node(otherwise, dtype)
    return pure("where", dtype, *args)


def minimum(a: Any, b: Any) -> Node:
    return apply(np.minimum, a, b)


def clip(x: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def fma(a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding. A user's products are never fused, as NumPy fuses none."""
    dtype = reduce(np.promote_types, [x.dtype for x in (a, b, c) if isinstance(x, Node)])
    return pure("fma", dtype, as_node(a, dtype), as_node(b, dtype), as_node(c, dtype))


def _kinds(operands: Sequence[Any]) -> tuple[Any, ...]:
    kinds = [each.dtype if isinstance(each, Node) else _weak_type(each) for each in operands]
    if not any(isinstance(kind, np.dtype) and kind.kind == "f" for kind in kinds):
        kinds = [building().real if kind is float else kind for kind in kinds]
    return tuple(kinds)


def _weak_type(value: Any) -> Any:
    kind = (value if hasattr(value, "dtype") else np.asarray(value)).dtype.kind
    return BOOL if kind == "b" else float if kind == "f" else int


@cache
def _resolved(ufunc: Any, kinds: tuple[Any, ...]) -> tuple[DType, ...]:
    types: tuple[DType, ...] = ufunc.resolve_dtypes((*kinds, None))
    if unknown := [dtype for dtype in types if dtype not in DTYPES]:
        raise TypeError(f"kernels have no {unknown[0]}")
    return types


def _extreme(beats: Callable[..., Any], a: Node, b: Node) -> Any:
    """NaN wins. That takes one instruction where either is a number from a table or the source."""
    for first, second in ((a, b), (b, a)):
        tabled = first.op == "load" and first.args[0].value.startswith("table")
        if a.dtype.kind != "f" or tabled or (first.op == "const" and not np.isnan(first.constant)):
            return where(beats(first, second), first, second)
    return where(a != a, a, where(beats(a, b), a, b))


def _power(base: Node, exponent: Node) -> Any:
    """NumPy's own short cuts, and products for other small whole powers."""
    n = exponent.constant
    if n is not None and base.dtype.kind == "f" and n in (0.5, -1):
        return np.sqrt(base) if n > 0 else 1 / base
    if n is not None and n in (0, 1, 2, 3, 4):
        return reduce(mul, [base] * int(n), constant(1, base.dtype))
    if base.dtype.kind != "f":
        raise TypeError("kernels have no powers of integers beyond the fourth")
    return pure("power", base.dtype, base, exponent)


def _truths(op: str) -> Callable[[Node, Node], Node]:
    return lambda a, b: pure(op, BOOL, a.astype(BOOL), b.astype(BOOL))


def _whole(op: str) -> Callable[[Node], Node]:
    return lambda x: pure(op, x.dtype, x) if x.dtype.kind == "f" else x


_ON_TRUTHS = {"add": "bitwise_or", "maximum": "bitwise_or"} | {
    "multiply": "bitwise_and",
    "minimum": "bitwise_and",
}
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "maximum": lambda a, b: _extreme(np.greater, a, b),
    "minimum": lambda a, b: _extreme(np.less, a, b),
    "fmax": lambda a, b: where((a > b) | (b != b), a, b),
    "fmin": lambda a, b: where((a < b) | (b != b), a, b),
    "logical_and": _truths("bitwise_and"),
    "logical_or": _truths("bitwise_or"),
    "logical_xor": _truths("bitwise_xor"),
    "logical_not": lambda x: x.astype(BOOL) ^ True,
    "invert": lambda x: x ^ ~x.dtype.type(0),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, where(x == 0, 0, x))).astype(x.dtype),
    "heaviside": lambda x, at_zero: where(x == 0, at_zero, np.maximum(np.sign(x), 0)),
    "absolute": lambda x: x if x.dtype.kind in "bu" else pure("absolute", x.dtype, x),
    "fabs": abs,
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "power": _power,
    "float_power": _power,
    **{op: _whole(op) for op in ("floor", "ceil", "trunc")},
}
REWRITTEN = frozenset(_REWRITTEN)
