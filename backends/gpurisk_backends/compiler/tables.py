"""Numbers that a kernel reads from tables, so that its code depends on none of them.

A `Column` is a host array with an entry for each round of a loop. Arithmetic on columns and numbers
is done at once, by NumPy and in double precision. Only a result that meets a node is stored for the
kernel. So one function serves as array code and as a kernel, which gets only what it must compute.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from gpurisk_backends.compiler.graph import Graph, Node, as_node, building, clip
from gpurisk_backends.compiler.operations import BOOL, F32, F64, I32, DType
from gpurisk_backends.compiler.program import Kernel
from gpurisk_backends.compiler.statements import Buffer, Variable, loop


class _Pool:
    """One argument of the kernel: single numbers, then tables of records, of one type."""

    def __init__(self, dtype: DType) -> None:
        self.buffer = Buffer(f"table_{dtype.name}", dtype)
        self.numbers: list[Any] = []
        self.tables: list[_Table] = []
        self.known: dict[Any, Any] = {}

    def add(self, number: Any) -> Node:
        self.numbers.append(number)
        return self.buffer[len(self.numbers) - 1]


class _Table:
    """Records, whose start and width are themselves numbers in the pool of integers."""

    def __init__(self, dtype: DType) -> None:
        self._pool, integers = _pool(dtype), _pool(I32)
        self._pool.tables.append(self)
        self.fields: list[NDArray[Any]] = []
        self._places: dict[bytes, int] = {}
        self.entry = len(integers.numbers)
        self.start, self._width = integers.add(0), integers.add(0)

    def read(self, field: NDArray[Any], index: Any) -> Node:
        place = self._places.setdefault(field.tobytes(), len(self.fields))
        self.fields += [field] * (place == len(self.fields))
        return self._pool.buffer.load(self.start + index * self._width, place)


class _Axis:
    """A loop's counter. `owners` holds, for each round, the round of the loop around it."""

    def __init__(self, counter: Node, parent: "_Axis | None", owners: NDArray[Any]) -> None:
        self.counter, self.parent, self.owners = counter, parent, owners
        self.tables: dict[DType, _Table] = {}


class Column(NDArrayOperatorsMixin):
    def __init__(self, values: NDArray[Any], axis: _Axis) -> None:
        self.values, self._axis = values, axis

    @property
    def dtype(self) -> DType:
        return self.values.dtype

    @property
    def real(self) -> "Column":
        return Column(self.values.real, self._axis)

    @property
    def imag(self) -> "Column":
        return Column(self.values.imag, self._axis)

    def astype(self, dtype: Any) -> "Column":
        return Column(self.values.astype(dtype), self._axis)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        return _folded(ufunc, operands) if method == "__call__" else NotImplemented

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _folded(function, arguments) if function in (np.where, np.clip) else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a column has a value for each round of its loop")

    def as_node(self, dtype: DType) -> Node:
        stored, tables = _stored(dtype), self._axis.tables
        if stored not in tables:
            tables[stored] = _Table(stored)
        with np.errstate(over="ignore"):
            field = self.values.astype(dtype).astype(stored)
        return tables[stored].read(field, self._axis.counter).astype(dtype)

    def along(self, axis: _Axis | None) -> NDArray[Any] | None:
        """Its values in each round of a loop that `each` has counted out for it, if this is one."""
        if axis is None:
            return None
        if axis is self._axis:
            return self.values
        outer = self.along(axis.parent)
        return None if outer is None else outer[axis.owners]


def _folded(function: Callable[..., Any], operands: Any) -> Any:
    if any(isinstance(each, Node) for each in operands):
        return NotImplemented
    axes = [each._axis for each in operands if isinstance(each, Column)]
    axis = max(axes, key=lambda each: each.counter.block.depth)
    arrays = [each.along(axis) if isinstance(each, Column) else each for each in operands]
    if any(array is None for array in arrays):
        pairs = zip(operands, arrays, strict=True)
        return function(*(as_own_node(each) if array is None else each for each, array in pairs))
    with np.errstate(all="ignore"):
        return Column(function(*arrays), axis)


def as_own_node(value: Any) -> Node:
    """A column or a number as a node of its own kind: a truth, an integer or a real."""
    if isinstance(value, Node):
        return value
    return as_node(value, {"b": BOOL, "f": building().real}.get(on_host(value).dtype.kind, I32))


def on_host(value: Any) -> NDArray[Any]:
    """All the values of a column; or a number or an array as it is."""
    return value.values if isinstance(value, Column) else np.asarray(value)


@contextmanager
def each(count: int | Column) -> Iterator[Column]:
    """A loop, which gives the column 0, 1, 2, ... of its rounds.

    With a column of counts, it runs so many times in each round of that column's loop, and its
    rounds are numbered straight through.
    """
    limits: tuple[Any, Any]
    if isinstance(count, Column):
        ends = Column(np.cumsum(count.values), count._axis)
        owners = np.repeat(np.arange(len(count.values)), count.values)
        limits, parent = (ends - count, ends), count._axis
    else:
        limits, parent, owners = (0, _pool(I32).add(count)), None, np.zeros(count, np.int64)
    with loop(*limits) as counter:
        yield Column(np.arange(len(owners)), _Axis(counter, parent, owners))


def fold(
    count: int | Column, step: Callable[[Sequence[Any], Any], Sequence[Any]], state: Sequence[Any]
) -> Sequence[Any]:
    """``state = step(state, round)`` so many times: in Python, or for a column in the kernel."""
    if not isinstance(count, Column):
        return reduce(step, range(count), state)
    variables = [Variable(value, building().real) for value in state]
    with each(count) as turn:
        after = step([variable.value for variable in variables], turn)
        for variable, value in zip(variables, after, strict=True):
            variable.value = value
    return [variable.value for variable in variables]


def loop_count(counts: Any) -> int | Column:
    """For `fold`, from records' numbers. Arrays of records all take as many rounds as the most."""
    return counts.astype(np.int64) if isinstance(counts, Column) else int(np.max(counts))


def round_within(count: int | Column, turn: Any) -> Any:
    """A round of `fold`, counted from the start of its own loop."""
    if not isinstance(count, Column):
        return turn
    return turn - Column(np.cumsum(count.values) - count.values, count._axis)


def take(array: Any, index: Any) -> Any:
    """``array[index]`` for a flat host array, at an integer, a host array, a column or a node."""
    if isinstance(index, Column):
        return Column(np.asarray(array)[index.values], index._axis)
    if not isinstance(index, Node):
        return np.asarray(array)[index]
    pool = _pool(_stored(array.dtype))
    if id(array) not in pool.known:
        table = _Table(pool.buffer.dtype)
        table.fields.append(array)
        pool.known[id(array)] = table.start, _pool(I32).add(len(array) - 1)
    start, last = pool.known[id(array)]
    # An index that came from NaN is arbitrary, and must still not leave the table.
    return pool.buffer[start + clip(index.astype(I32), 0, last)].astype(array.dtype)


def datum(number: Any, dtype: DType) -> Node:
    """A number that can change without the code changing."""
    pool = _pool(_stored(dtype))
    with np.errstate(over="ignore"):
        stored = np.asarray(number, pool.buffer.dtype)
    if np.isnan(stored):  # an extreme takes a table's numbers not to be
        return as_node(number, dtype)
    if stored.tobytes() not in pool.known:
        pool.known[stored.tobytes()] = pool.add(stored)
    return as_node(pool.known[stored.tobytes()], dtype)


def kernel(name: str, body: Callable[[], None]) -> Kernel:
    """What `body` does in each task."""
    with Graph() as graph:
        graph.tables = pools = {dtype: _Pool(dtype) for dtype in (F32, F64, I32)}
        body()
    arrays = {}
    for dtype, pool in pools.items():
        parts, size = [], len(pool.numbers)
        for table in pool.tables:
            # A spare record, as a loop's reads can be hoisted to where it turns out to be empty.
            records = np.zeros((len(table.fields[0]) + 1, len(table.fields)), dtype)
            records[:-1] = np.stack(table.fields, axis=1)
            pools[I32].numbers[table.entry : table.entry + 2] = size, len(table.fields)
            parts.append(records.ravel())
            size += records.size
        arrays[f"table_{dtype.name}"] = np.concatenate([np.array(pool.numbers, dtype), *parts])
    program = graph.finish(name)
    used = {each.value for each in program.parameters}
    return Kernel(program, {name: array for name, array in arrays.items() if name in used})


def _stored(dtype: DType) -> DType:
    return I32 if dtype == BOOL or dtype.kind in "iu" else dtype


def _pool(dtype: DType) -> _Pool:
    pool: _Pool = building().tables[dtype]
    return pool
