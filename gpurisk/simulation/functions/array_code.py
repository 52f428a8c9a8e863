"""Calling a user's function on real arrays: on the device if that works, and else on the host."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from gpurisk.errors import InputError
from gpurisk_backends import Array
from gpurisk_backends.arrays import namespace, on_device, to_host


@dataclass
class _Call:
    """One call of a user's function, as its arrays see it."""

    name: str
    x: Array
    common: bool  # whether its scenarios share their draws
    grew: bool = False


_calling: ContextVar[_Call | None] = ContextVar("call", default=None)


class Growing(np.ndarray):
    """An array that an update in place may outgrow, as in ``s = x[..., 0]`` and then ``s *= ...``.

    The name then goes to a new array. Whatever the old one was a slice of is left as it was.
    """


class _Outgrown(Growing):
    """Under any other name that it had, which may or may not have been meant to see the update."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise lost_update(call.name if (call := _calling.get()) else "a function")

    __array_ufunc__ = __array_function__ = __array_finalize__ = __getitem__ = _refuse


class _NeedsRowsError(BaseException):
    """On draws that scenarios share, an update would outgrow what it otherwise fits."""


def lost_update(name: str) -> InputError:
    return InputError(
        f"{name} updates an array in place with a larger one, as in s *= ..., and then reads the "
        "old array under another name, as when a helper or a loop over arrays makes the update. "
        "Write s = s * ..., and return or keep that result"
    )


def _updating(name: str, ufunc: np.ufunc) -> Callable[[Growing, Any], Any]:
    def update(self: Growing, other: Any) -> Any:
        shape = np.shape(other)
        fits = shape == self.shape or np.broadcast_shapes(self.shape, shape) == self.shape
        if fits or (call := _calling.get()) is None:
            return getattr(np.ndarray, name)(self, other)
        if call.common:
            raise _NeedsRowsError
        call.grew = True
        grown = ufunc(self, other).astype(self.dtype, casting="same_kind", copy=False)
        if self is not call.x:
            self.__class__ = _Outgrown
        return grown

    return update


def _through_functions(self: Growing, function: Any, types: Any, given: Any, options: Any) -> Any:
    found = np.ndarray.__array_function__(self, function, types, given, options)
    return found.view(type(self)) if type(found) is np.ndarray else found


def _wrapped(self: Growing, array: Any, context: Any = None, scalar: bool = False) -> Any:
    return array[()] if scalar else array if type(array) is type(self) else array.view(type(self))


Growing.__array_function__ = _through_functions  # type: ignore[method-assign, assignment]
Growing.__array_wrap__ = _wrapped  # type: ignore[method-assign, assignment]
for _name, _ufunc in {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
}.items():
    setattr(Growing, f"__i{_name}__", _updating(f"__i{_name}__", _ufunc))


class ArrayCode:
    """A function of (x, z), which gives (columns, k, n) floats; or one of z alone, as (k, ...).

    Only a `stacked` one may have several columns. `host_reason` says why it has left the device.
    """

    def __init__(self, name: str, function: Callable[..., Any], stacked: bool = False) -> None:
        self.name, self.function, self._stacked = name, function, stacked
        self.host_reason: str | None = None
        # Whether it has been seen to outgrow an array. None until it has had the chance.
        self.grows: bool | None = None

    def __call__(self, *arguments: Array, kind: type[Growing] = Growing) -> Array:
        """The function gets copies, since it may write to its arguments."""
        if not on_device(arguments[0]):
            return self._on_host(arguments, kind)
        xp = namespace(arguments[0])
        if self.host_reason is None:
            try:
                return self._checked([each.copy("K") for each in arguments], xp)
            except MemoryError:
                raise
            except Exception as error:  # CuPy lacks much that NumPy has
                reason = f"{type(error).__name__}: {error}".partition("\n")[0]
        found = self(*map(to_host, arguments))
        self.host_reason = self.host_reason or reason
        return xp.asarray(found)

    def _on_host(self, arguments: Sequence[Array], kind: type[Growing]) -> Array:
        *others, z = arguments
        if self.grows:
            z = np.broadcast_to(z, (len(arguments[0]), *z.shape[1:]))
        try:
            return self._checked([each.copy("K").view(kind) for each in (*others, z)], np)
        except _NeedsRowsError:
            self.grows = True
        return self._on_host(arguments, kind)

    def _called(self, *arguments: Array) -> Any:
        call = _Call(self.name, arguments[0], common=len(arguments[-1]) < len(arguments[0]))
        token = _calling.set(call)
        try:
            returned = self.function(*arguments)
        finally:
            self.grows = bool(self.grows or call.grew)
            _calling.reset(token)
        if isinstance(returned, _Outgrown):
            raise lost_update(self.name)
        return returned

    def _checked(self, arguments: list[Array], xp: Any) -> Array:
        if len(arguments) == 1:
            return _scenarios(self._called(*arguments), arguments[0].shape, xp)
        x, z = arguments
        # With one replication, an update of x[..., 0] would fit, and so would change x.
        if z.shape[1] == 1 and self.grows is not False:
            return self._checked([x, np.concatenate([z, z], axis=1)], xp)[..., :1]
        return _payoffs(self._called(x, z), self.name, x.shape, z.shape, self._stacked, xp)


def _scenarios(returned: Any, z: tuple[int, ...], xp: Any) -> Array:
    shape = getattr(returned, "shape", None)
    if shape is None or not 1 <= len(shape) <= 3 or shape[0] != z[0] or 0 in shape:
        raise InputError(
            f"scenarios returned {shape or type(returned).__name__} for z of shape {z}; "
            f"it must return an array of shape ({z[0]}, d), one row for each row of z"
        )
    return xp.asarray(returned, np.float64)


def _payoffs(
    returned: Any, name: str, x: tuple[int, ...], z: tuple[int, ...], stacked: bool, xp: Any
) -> Array:
    k, n = x[0], z[1]
    wanted = f"({k}, {n}, q)" if stacked else f"({k}, {n})"
    if not isinstance(returned, xp.ndarray) or returned.dtype.kind not in "fiub":
        found = getattr(returned, "dtype", None) if isinstance(returned, xp.ndarray) else None
        raise InputError(
            f"{name} returned {found or type(returned).__name__}; it must return a {xp.__name__} "
            f"array of real numbers with shape {wanted}, computed from x and z"
        )
    axes = (2, 3) if stacked else (2,)
    # On common draws, a result that ignores x rightly has the one row of z.
    if returned.ndim not in axes or returned.shape[0] not in (k, z[0]) or returned.shape[1] != n:
        raise InputError(
            f"{name} returned shape {returned.shape} for x of shape {x} and z of shape "
            f"{z}; it must return {wanted}, one value for each scenario and replication. "
            "Take columns as x[..., 0] and z[..., 0]"
        )
    single = returned.dtype == np.float32
    returned = xp.asarray(returned, np.float32 if single else np.float64)
    columns = returned.transpose(2, 0, 1) if returned.ndim == 3 else returned[None]
    return xp.broadcast_to(columns, (len(columns), k, n))
