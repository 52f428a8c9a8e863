"""NumPy's functions and array methods on stand-ins, with NumPy's own signatures and meaning."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from gpurisk_backends.compiler.graph import Node, apply, as_node, building, where
from gpurisk_backends.compiler.operations import BOOL, F64, I32, I64
from gpurisk_backends.compiler.tracing.standin import (
    FUNCTIONS,
    METHODS,
    PLACE_BITS,
    StandIn,
    UntraceableError,
    as_standin,
    cast,
    combined,
    elementwise,
    is_weak,
    spend,
)

# Up to this many knots, comparing with each is quicker than a search.
_FEW_KNOTS = 16


def _rearranged(function: Callable[..., Any], array: Any, *arguments: Any, **options: Any) -> Any:
    if any(isinstance(each, StandIn) for each in (*arguments, *options.values())):
        raise UntraceableError("an array is used as an index or a count")
    array = as_standin(array)
    found = function(array.codes, *arguments, **options)
    if isinstance(found, list | tuple):
        return type(found)(StandIn(each, array.dtype) for each in found)
    spend(0)
    return StandIn(found, array.dtype)


def _common_type(arrays: Sequence[Any]) -> Any:
    return np.result_type(*(each if is_weak(each) else as_standin(each).dtype for each in arrays))


def _joined(function: Callable[..., Any], arrays: Any, *arguments: Any, **options: Any) -> StandIn:
    arrays = [as_standin(each) for each in arrays]
    dtype = options.pop("dtype", None) or _common_type(arrays)
    spend(sum(each.size for each in arrays) // len(arrays))
    codes = function([cast(each, dtype).codes for each in arrays], *arguments, **options)
    return StandIn(codes, np.dtype(dtype))


def _full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None, **_: Any) -> StandIn:
    value = cast(fill_value, dtype or a.dtype)
    spend(0)
    return StandIn(
        np.broadcast_to(value.codes, a.shape if shape is None else shape).copy(), value.dtype
    )


def _folding_type(ufunc: Any, a: StandIn, dtype: Any) -> StandIn:
    if ufunc in (np.logical_and, np.logical_or, np.logical_xor):
        dtype = BOOL
    elif dtype is None and ufunc in (np.add, np.multiply) and a.dtype.kind != "f":
        dtype = I64
    made: StandIn = cast(a, dtype or a.dtype)
    return made


def _reduce(
    ufunc: Any,
    a: Any,
    axis: Any = 0,
    dtype: Any = None,
    keepdims: bool = False,
    initial: Any = None,
) -> Any:
    a = _folding_type(ufunc, as_standin(a), dtype)
    axes = normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    codes = np.moveaxis(a.codes, axes, range(len(axes)))
    shape = codes.shape[len(axes) :]
    terms = [
        StandIn(each, a.dtype)
        for each in codes.reshape(math.prod(codes.shape[: len(axes)]), *shape)
    ]
    if initial is not None or not terms:
        terms.insert(0, _full_like(a, ufunc.identity if initial is None else initial, shape=shape))
    total = reduce(ufunc, terms[1:], terms[0].copy())
    return np.expand_dims(total, axes) if keepdims else total


def _accumulate(ufunc: Any, a: Any, axis: int = 0, dtype: Any = None) -> Any:
    totals = _folding_type(ufunc, as_standin(a), dtype).copy()
    along = np.moveaxis(totals, axis, 0)
    for at in range(1, len(along)):
        along[at] = ufunc(along[at - 1], along[at])
    return totals


def _summary(ufunc: Any) -> Callable[..., Any]:
    return lambda a, axis=None, **options: _reduce(ufunc, a, axis, **options)


def _running(ufunc: Any) -> Callable[..., Any]:
    def running(a: Any, axis: int | None = None, dtype: Any = None) -> Any:
        return _accumulate(ufunc, a.ravel() if axis is None else a, axis or 0, dtype)

    return running


def _mean(a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    total = _reduce(np.add, a, axis, dtype or (None if a.dtype.kind == "f" else F64), keepdims)
    return total / (a.size // total.size)


def _var(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    total = np.square(a - _mean(a, axis, keepdims=True)).sum(axis, keepdims=keepdims)
    return total / max(a.size // total.size - ddof, 0)


def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    a = as_standin(a)
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    if (weights := as_standin(weights)).shape != a.shape:
        weights = weights.reshape([-1 if at == axis % a.ndim else 1 for at in range(a.ndim)])
    return (a * weights).sum(axis, keepdims=keepdims) / weights.sum(axis, keepdims=keepdims)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and not (ord == 2 and isinstance(axis, int)):
        raise UntraceableError("kernels have only the Euclidean norm")
    return np.sqrt(np.square(x).sum(axis, keepdims=keepdims))


def _best_place(beats: Any, a: Any, axis: int) -> Any:
    """The first, and NaN beats all."""
    best, *rest = np.moveaxis(a, axis, 0)
    place: Any = _full_like(best, 0, I64)
    for at, each in enumerate(rest, 1):
        better = beats(each, best) | (np.isnan(each) & ~np.isnan(best))
        best, place = np.where(better, each, best), np.where(better, at, place)
    return place


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    parts = [as_standin(each) for each in (prepend, a, append) if each is not None]
    edge = [1 if at == axis % a.ndim else size for at, size in enumerate(a.shape)]
    a = np.concatenate([p if p.ndim else np.broadcast_to(p, edge) for p in parts], axis)
    for _ in range(n):
        along = np.moveaxis(a, axis, 0)
        change = (np.not_equal if a.dtype == BOOL else np.subtract)(along[1:], along[:-1])
        a = np.moveaxis(change, 0, axis)
    return a


class _Term:
    """An element of an array of objects, on which NumPy's own products then work."""

    __slots__ = ("code", "made")

    def __init__(self, code: int, made: dict[Any, int]) -> None:
        self.code, self.made = code, made

    def _with(self, ufunc: Any, other: "_Term") -> "_Term":
        key = ufunc, self.code >> PLACE_BITS, other.code >> PLACE_BITS
        if key not in self.made:
            spend(0)
            self.made[key] = apply(ufunc, *(building().nodes[at] for at in key[1:])).number
        return _Term(combined(self.made[key], (self.code, other.code)), self.made)

    def __add__(self, other: "_Term") -> "_Term":
        return self._with(np.add, other)

    def __mul__(self, other: "_Term") -> "_Term":
        return self._with(np.multiply, other)

    def __radd__(self, _zero: int) -> "_Term":
        return self

    def conjugate(self) -> "_Term":
        return self


def _product(function: Callable[..., Any], *arguments: Any, **options: Any) -> StandIn:
    arrays = [1, len(arguments)] if isinstance(arguments[0], str) else [0, 2]
    operands = [as_standin(each) for each in arguments[slice(*arrays)]]
    dtype, made = _common_type(operands), dict[Any, int]()
    terms = np.frompyfunc(lambda code: _Term(code, made), 1, 1)
    given = list(arguments)
    given[slice(*arrays)] = [np.asarray(terms(cast(each, dtype).codes)) for each in operands]
    options.pop("optimize", None)
    codes = np.frompyfunc(lambda term: term.code, 1, 1)(function(*given, **options))
    return StandIn(np.asarray(codes, I64), dtype)


def _where(condition: Any, x: Any, y: Any) -> Any:
    return elementwise(where, (condition, x, y) if not is_weak(condition) else ([condition], x, y))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, limit in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        a = +a if limit is None else ufunc(a, limit)
    return a


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    dtype = _common_type([*choicelist, default])
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, cast(choice, dtype), cast(default, dtype))
    return default


def _nan_to_num(
    x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    if x.dtype.kind != "f":
        return x.copy() if copy else x
    most = float(np.finfo(x.dtype).max)
    low, high = -most if neginf is None else neginf, most if posinf is None else posinf
    found = _select(
        [x != x, x == np.inf, x == -np.inf], [cast(v, x.dtype) for v in (nan, high, low)], x
    )
    if not copy:
        x[...] = found
    return found if copy else x


def _round(a: Any, decimals: int = 0) -> Any:
    if a.dtype.kind != "f":
        raise UntraceableError("kernels round only floats")
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _looked_up(table: Any, index: Any) -> Node:
    graph = building()
    return graph.shared("lookup", F64, (index,), table.tobytes(), True, graph.root)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = np.asarray(xp, F64), np.asarray(fp, F64)
    if not (np.isfinite([knots, values]).all() and (np.diff(knots) >= 0).all() and len(knots) > 1):
        raise UntraceableError("kernels interpolate only in finite tables with rising knots")
    with np.errstate(all="ignore"):
        tables = knots, values, np.append(np.nan_to_num(np.diff(values) / np.diff(knots)), 0)

    def interpolated(x: Any) -> Node:
        spend(6 * 4 * min(len(knots), _FEW_KNOTS))
        if len(knots) <= _FEW_KNOTS:
            found = [as_node(table[0], F64) for table in tables]
            for knot, *row in zip(knots[1:], *(table[1:] for table in tables), strict=True):
                found = [where(x >= knot, *pair) for pair in zip(row, found, strict=True)]
        else:
            place: Any = as_node(0, I32)
            for bit in reversed(range((len(knots) - 1).bit_length())):
                further = np.minimum(place + 2**bit, len(knots) - 1)
                place = where(x >= _looked_up(knots, further), further, place)
            found = [_looked_up(table, place) for table in tables]
        within = found[2] * (x - found[0]) + found[1]
        below, above = values[0] if left is None else left, values[-1] if right is None else right
        made: Node = where(x < knots[0], below, where(x > knots[-1], above, within))
        return made

    return elementwise(interpolated, (cast(x, F64),))


def _astype(a: Any, dtype: Any, copy: bool = True) -> Any:
    return elementwise(lambda x: x.astype(dtype), (cast(a, dtype),)) if copy else cast(a, dtype)


def _put_where(target: Any, source: Any, where: Any = True) -> None:
    target[...] = _where(where, cast(source, target.dtype), target)


def _named(names: str) -> list[Any]:
    return [getattr(np, name) for name in names.split() if hasattr(np, name)]


_REARRANGING = """reshape transpose moveaxis swapaxes squeeze expand_dims broadcast_to flip roll
    tile repeat take ravel copy split array_split unstack diagonal atleast_2d atleast_3d delete"""
_SUMMARIES: dict[str, Any] = {"sum": np.add, "prod": np.multiply}
_SUMMARIES |= {"any": np.logical_or, "all": np.logical_and}
_SUMMARIES |= {"max": np.maximum, "amax": np.maximum, "min": np.minimum, "amin": np.minimum}

FUNCTIONS |= {
    **{each: partial(_rearranged, each) for each in _named(_REARRANGING)},
    **{each: partial(_joined, each) for each in _named("stack concatenate column_stack")},
    **{each: partial(_joined, each) for each in _named("hstack vstack dstack")},
    **{
        each: partial(_product, each) for each in _named("matmul dot einsum tensordot inner vecdot")
    },
    **{getattr(np, name): _summary(ufunc) for name, ufunc in _SUMMARIES.items()},
    **{np.cumsum: _running(np.add), np.cumprod: _running(np.multiply), np.diff: _diff},
    **{np.mean: _mean, np.var: _var, np.std: lambda *a, **options: np.sqrt(_var(*a, **options))},
    **{np.argmax: partial(_best_place, np.greater), np.argmin: partial(_best_place, np.less)},
    **{np.where: _where, np.clip: _clip, np.select: _select, np.nan_to_num: _nan_to_num},
    **{np.interp: _interp, np.round: _round, np.around: _round, np.astype: _astype},
    **{np.average: _average, np.linalg.norm: _norm},
    np.ptp: lambda a, axis=None, **options: a.max(axis, **options) - a.min(axis, **options),
    np.nansum: lambda a, axis=None, **options: np.where(a != a, 0, a).sum(axis, **options),
    **{np.full_like: _full_like, np.copyto: _put_where},
    np.zeros_like: lambda a, *more, **options: _full_like(a, 0, *more, **options),
    np.empty_like: lambda a, *more, **options: _full_like(a, 0, *more, **options),
    np.ones_like: lambda a, *more, **options: _full_like(a, 1, *more, **options),
    np.count_nonzero: lambda a, axis=None, **options: (a != 0).sum(axis, **options),
    np.append: lambda a, values, axis: _joined(np.concatenate, [a, values], axis),
    np.polyval: lambda p, x: reduce(lambda y, c: y * x + c, as_standin(p), np.zeros_like(x)),
    np.broadcast_arrays: lambda *arrays: tuple(
        np.broadcast_to(each, np.broadcast_shapes(*map(np.shape, arrays)))
        for each in map(as_standin, arrays)
    ),
    np.result_type: lambda *a: np.result_type(*(getattr(each, "dtype", each) for each in a)),
    **{np.shape: lambda a: a.shape, np.ndim: lambda a: a.ndim},
}
_AS_FUNCTIONS = "sum prod any all max min cumsum cumprod mean var std argmax argmin clip round dot"
_AS_METHODS = "reshape transpose swapaxes squeeze repeat take ravel flatten copy diagonal"
METHODS |= {
    **{each.__name__: each for each in _named(_AS_FUNCTIONS)},
    **{name: partial(_rearranged, getattr(np.ndarray, name)) for name in _AS_METHODS.split()},
    **{"reduce": _reduce, "accumulate": _accumulate, "astype": _astype},
    "fill": lambda a, value: a.__setitem__(..., value),
}
