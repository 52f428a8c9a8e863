"""An array of nodes that answers to NumPy's ufuncs and indexing as an array of numbers would.

It is a NumPy array of *codes*, so shapes, views and in-place updates are NumPy's own. A code holds
a node's number, and a bit for the scenario and one for the replication that the value is of. There
are two or three of each, which all share one graph. A value with the bits of two would mix them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from gpurisk_backends.compiler import maths
from gpurisk_backends.compiler.graph import REWRITTEN, Node, apply, building, constant, where
from gpurisk_backends.compiler.operations import BOOL, C_LIBRARY, DTYPES, I64, PRIMITIVES, DType

# Operations that a function may take. Compiling more would take longer than most runs.
MOST_OPERATIONS = 2**15
PLACE_BITS, COPIES = 6, 6
_PLACE = 2**PLACE_BITS - 1
_MIXED = [(p & 7).bit_count() > 1 or (p >> 3).bit_count() > 1 for p in range(_PLACE + 1)]
_UFUNCS = (PRIMITIVES | REWRITTEN | {*C_LIBRARY, *maths.FUNCTIONS}) - {"left_shift", "right_shift"}

# NumPy's functions that stand-ins answer, which `library` fills in.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
METHODS: dict[str, Callable[..., Any]] = {}


class Notes:
    """What one trace has seen, beside its graph."""

    def __init__(self, shapes: set[tuple[int, ...]]) -> None:
        self.allowance = COPIES * MOST_OPERATIONS
        self.shapes = shapes  # of plain arrays
        # For each slice that an update outgrew: the graph's size then, its nodes, and the new ones.
        self.outgrown: list[tuple[int, set[int], set[int]]] = []


notes: ContextVar[Notes] = ContextVar("notes")


class UntraceableError(BaseException):
    """Not an `Exception`, so that the function's own handlers let it through."""


def spend(elements: int) -> None:
    own = notes.get()
    own.allowance -= max(elements, COPIES)
    if own.allowance < 0:
        raise UntraceableError(f"it takes over {MOST_OPERATIONS:,} operations")


def _refuse(why: str) -> Callable[..., NoReturn]:
    def method(*_: Any, **__: Any) -> NoReturn:
        raise UntraceableError(why)

    return method


class _Traced(NDArrayOperatorsMixin):
    __bool__ = _refuse("Python's if, while, and, or, min or max needs the value of an array")
    __float__ = __int__ = __index__ = _refuse("an array is used as a number, or as a table's index")
    __array__ = _refuse(
        "an array is made a plain one, as by np.asarray, scipy.stats, storing it in np.zeros or "
        "indexing a table with it"
    )

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if ufunc in FUNCTIONS and method == "__call__":
            return written(options.pop("out", None), FUNCTIONS[ufunc](*operands, **options))
        if ufunc.__name__ not in _UFUNCS or method not in ("__call__", *METHODS):
            raise UntraceableError(f"kernels have no {ufunc.__name__}.{method}".split(".__")[0])
        out = options.pop("out", None)
        if method != "__call__":
            return written(out, METHODS[method](ufunc, *operands, **options))
        chosen, dtype = options.pop("where", True), options.pop("dtype", None)
        if options or (chosen is not True and out is None):
            raise UntraceableError(f"kernels have no such option of {ufunc.__name__}")
        operands = operands if dtype is None else tuple(cast(each, dtype) for each in operands)
        result = elementwise(lambda *nodes: apply(ufunc, *nodes), operands)
        if chosen is not True:
            result = elementwise(where, (chosen, result, out[0]))
        return written(out, result)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function not in FUNCTIONS:
            raise UntraceableError(f"kernels have no {function.__name__}")
        out = options.pop("out", None)
        return written(None if out is None else (out,), FUNCTIONS[function](*arguments, **options))

    def __getattr__(self, name: str) -> Any:
        if name not in METHODS:
            raise AttributeError(f"kernels have no method {name}")
        return lambda *arguments, **options: METHODS[name](self, *arguments, **options)


class StandIn(_Traced):
    def __init__(self, codes: Any, dtype: DType, is_slice: bool = False) -> None:
        self.codes: NDArray[np.int64] = np.asarray(codes)
        self.dtype, self.is_slice = dtype, is_slice

    shape = property(lambda self: self.codes.shape)
    ndim = property(lambda self: self.codes.ndim)
    size = property(lambda self: self.codes.size)
    T = property(lambda self: StandIn(self.codes.T, self.dtype))

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator["StandIn"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        mask, key = _masked(key, self.shape)
        found = StandIn(self.codes[key], self.dtype, is_slice=True)
        spend(0)
        return found if mask is None else Selection(StandIn(found.codes.copy(), self.dtype), mask)

    def __setitem__(self, key: Any, value: Any) -> None:
        mask, key = _masked(key, self.shape)
        if mask is not None:
            old = StandIn(self.codes[key], self.dtype)
            new = elementwise(
                lambda _, x: x, (Selection(old, mask), cast(value, self.dtype))
            ).values
            chosen = mask[(..., *[None] * (old.ndim - mask.ndim))]
            value = elementwise(where, (chosen, new, old))
        spend(0)
        self.codes[key] = as_standin(cast(value, self.dtype)).codes


class Selection(_Traced):
    """``values[mask]``, whose length is unknown. It keeps all the values, to choose from later."""

    def __init__(self, values: StandIn, mask: StandIn) -> None:
        self.values, self.mask, self.dtype = values, mask, values.dtype

    def __getitem__(self, key: Any) -> "Selection":
        first, *rest = key if isinstance(key, tuple) else (key,)
        if not (first is ... or (isinstance(first, slice) and first == slice(None))):
            raise UntraceableError("it picks among the elements that a mask has chosen")
        if (
            first is ...
            and sum(part is not None for part in rest) > self.values.ndim - self.mask.ndim
        ):
            raise UntraceableError("it picks among the elements that a mask has chosen")
        leading = [...] if first is ... else [slice(None)] * self.mask.ndim
        return Selection(self.values[(*leading, *rest)], self.mask)


def _masked(key: Any, shape: tuple[int, ...]) -> tuple[StandIn | None, Any]:
    """A mask that leads the index, and the index with whole axes in its place."""
    mask, *rest = key if isinstance(key, tuple) and key else (key,)
    if not (isinstance(mask, StandIn) and mask.dtype == BOOL):
        return None, key
    if mask.shape != shape[: mask.ndim] or any(np.ndim(part) for part in rest):
        raise UntraceableError("a mask does not fit the array that it indexes")
    return StandIn(mask.codes.copy(), BOOL), (*[slice(None)] * mask.ndim, *rest)


def as_standin(value: Any) -> StandIn:
    if isinstance(value, StandIn):
        return value
    if isinstance(value, list | tuple) and any(isinstance(each, StandIn) for each in value):
        made: StandIn = FUNCTIONS[np.stack](value)
        return made
    # A masked array or a matrix has arithmetic of its own, and a pandas object has labels.
    if not (
        type(value) is np.ndarray or isinstance(value, int | float | np.generic | list | tuple)
    ):
        raise UntraceableError(f"kernels have no {type(value).__name__}")
    array = np.asarray(value)
    dtype = checked(array.dtype)
    spend(array.size)
    notes.get().shapes.add(array.shape)
    codes = [constant(each, dtype).number << PLACE_BITS for each in array.ravel()]
    return StandIn(np.array(codes, I64).reshape(array.shape), dtype)


def checked(dtype: Any) -> DType:
    found: DType = np.dtype(dtype)
    if found not in DTYPES:
        raise UntraceableError(f"kernels have no {found}")
    return found


def cast(value: Any, dtype: Any) -> Any:
    dtype = checked(dtype)
    if not isinstance(value, _Traced):
        return as_standin(np.asarray(value, dtype))
    return value if value.dtype == dtype else elementwise(lambda x: x.astype(dtype), (value,))


def is_weak(value: Any) -> bool:
    """Python's own numbers take the type of the array that they meet; NumPy's keep theirs."""
    return type(value) in (int, float, bool)


def elementwise(function: Callable[..., Node], operands: Sequence[Any]) -> Any:
    """`function` on each set of nodes that broadcasting brings together."""
    if any(isinstance(each, Selection) for each in operands):
        return _on_selections(function, operands)
    given = [each if is_weak(each) else as_standin(each) for each in operands]
    places = [at for at, each in enumerate(given) if isinstance(each, StandIn)]
    arrays = [given[at].codes for at in places]
    if any(array.shape != arrays[0].shape for array in arrays):
        arrays = list(np.broadcast_arrays(*arrays))
    spend(arrays[0].size)
    nodes, made, codes = building().nodes, dict[tuple[int, ...], int](), []
    for together in zip(*[array.ravel().tolist() for array in arrays], strict=True):
        numbers = tuple([code >> PLACE_BITS for code in together])
        if numbers not in made:
            for at, number in zip(places, numbers, strict=True):
                given[at] = nodes[number]
            made[numbers] = function(*given).number
        codes.append(combined(made[numbers], together))
    if not codes:
        raise UntraceableError("it computes with an empty array")
    dtype = nodes[codes[0] >> PLACE_BITS].dtype
    return StandIn(np.array(codes, I64).reshape(arrays[0].shape), dtype)


def combined(number: int, sources: Sequence[int]) -> int:
    """The code of a node that was made from these."""
    place = 0
    for code in sources:
        place |= code & _PLACE
    if _MIXED[place]:
        raise UntraceableError("it combines the values of several scenarios or replications")
    return number << PLACE_BITS | place


def _on_selections(function: Callable[..., Node], operands: Sequence[Any]) -> Selection:
    first, *others = (each for each in operands if isinstance(each, Selection))
    free = first.values.ndim - first.mask.ndim
    alike = all(
        np.array_equal(each.mask.codes, first.mask.codes) and each.values.ndim == first.values.ndim
        for each in others
    )
    plain = (each for each in operands if not isinstance(each, Selection))
    if not alike or any(as_standin(each).ndim > free for each in plain):
        raise UntraceableError("it combines what a mask has chosen with other elements")
    whole = [each.values if isinstance(each, Selection) else each for each in operands]
    return Selection(elementwise(function, whole), first.mask)


def written(out: tuple[Any] | None, result: Any) -> Any:
    """`result`, in `out` if there is one. An array too small for it is left as it is."""
    if out is None:
        return result
    (target,) = out
    if not np.can_cast(result.dtype, target.dtype, "same_kind"):
        raise UntraceableError(f"it stores {result.dtype} in an array of {target.dtype}")
    result = cast(result, target.dtype)
    if isinstance(target, Selection):
        target.values.codes[...] = elementwise(lambda _, x: x, (target, result)).values.codes
        return target
    if np.broadcast_shapes(result.shape, target.shape) != target.shape:
        if isinstance(target, StandIn) and target.is_slice:
            old, new = ({*(each.codes >> PLACE_BITS).ravel().tolist()} for each in (target, result))
            notes.get().outgrown.append((len(building().nodes), old, new))
        return result
    if isinstance(target, StandIn):
        target.codes[...] = result.codes
        return target
    # An accumulator from np.zeros. Its name now goes to the result; no other name may read it.
    if target.base is not None or target.dtype.kind != "f" or math.prod(target.shape[:2]) != COPIES:
        raise UntraceableError("it writes into a plain array")
    target[...] = np.nan
    return StandIn(np.broadcast_to(result.codes, target.shape).copy(), result.dtype)
