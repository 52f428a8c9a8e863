"""A device array held in host memory, which refuses what CuPy's refuses."""

import operator
import sys
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from tests.emulation.device import Active, EmulationError
from tests.emulation.interface import real_cupy, signature_of

SCALARS = (bool, int, float, complex, np.generic)
# Parameters that CuPy needs on the host, and those where it takes no list for an array.
_HOST_ONLY = {
    *("axes", "axis", "decimals", "indices_or_sections", "k", "kth", "M", "minlength", "N", "n"),
    *("newshape", "num", "offset", "reps", "shape", "shift", "start", "step", "stop"),
}
_DEVICE_ONLY = {"a_max", "a_min", "b", "fp", "max", "min", "v", "weights", "x", "xp", "y"}


class ndarray:
    __slots__ = ("_host", "_number")
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, host):
        if host.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {host.dtype}")
        self._host, self._number = host, Active.thread.number

    shape = property(lambda self: self._host.shape)
    dtype = property(lambda self: self._host.dtype)
    ndim = property(lambda self: self._host.ndim)
    size = property(lambda self: self._host.size)
    device = property(lambda self: sys.modules["cupy"].cuda.Device(self._number))

    @property
    def flags(self):
        names = ("c_contiguous", "f_contiguous", "owndata")
        return SimpleNamespace(**{name: getattr(self._host.flags, name) for name in names})

    def __getattr__(self, name):
        entry = real_cupy()["ndarray"].get(name)
        if entry is None or not hasattr(np.ndarray, name) or name in ("data", "flat"):
            raise AttributeError(f"'cupy.ndarray' object has no attribute {name!r}")
        if entry["kind"] == "value":
            return wrap(getattr(self._host, name))
        return partial(_method(name), self)

    def get(self, stream=None, order="C"):
        Active.device.downloads += 1
        Active.device.downloaded_bytes += self._host.nbytes
        return self._host.copy(order)

    def set(self, arr):
        Active.device.uploads += 1
        np.copyto(self._host, arr.reshape(self.shape), casting="no")

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def tobytes(self, order="C"):
        return self.get().tobytes(order)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get()")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        homes = (sys.modules["cupy"], sys.modules["cupyx.scipy.special"])
        found = [getattr(home, ufunc.__name__) for home in homes if hasattr(home, ufunc.__name__)]
        if not found:
            return NotImplemented
        if ufunc.__name__.startswith(("less", "greater", "equal", "not_equal")):
            # NumPy turns a scalar on the left of a comparison into an array, which CuPy undoes.
            inputs = [x.item() if isinstance(x, np.ndarray) and not x.ndim else x for x in inputs]
        return getattr(found[0], method)(*inputs, **options)

    def __array_function__(self, function, types, arguments, options):
        home = sys.modules.get(function.__module__.replace("numpy", "cupy", 1))
        found = getattr(home, function.__name__, function)
        return NotImplemented if found is function else found(*arguments, **options)

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key):
        found = unwrap(self)[_key(key)]
        Active.device.operations += _is_computed(found, self._host)
        return wrap(found)

    def __setitem__(self, key, value):
        key, host, value = _key(key), unwrap(self), operand(value)
        Active.device.operations += 1
        with np.errstate(all="ignore"):
            host[key] = value
        if np.ndim(value) and any(isinstance(k, np.ndarray) and k.dtype != bool for k in key):
            stored = host[key]
            wanted = np.empty_like(stored)
            wanted[...] = value
            if not np.shares_memory(host, value) and not np.array_equal(stored, wanted, True):
                raise EmulationError("writes to a repeated index are undefined on a GPU")

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __format__(self, form):
        return format(self.get(), form)

    def __repr__(self):
        return f"device {self._host!r}"


def wrap(result):
    """Results stay on the device, scalars too."""
    if isinstance(result, np.ndarray | np.generic):
        if result.base is None:
            Active.device.allocate(result.nbytes)
        return ndarray(np.asarray(result))
    if isinstance(result, tuple | list):  # CuPy gives plain tuples where NumPy names the fields
        return (list if isinstance(result, list) else tuple)(map(wrap, result))
    return result


def unwrap(value):
    if isinstance(value, ndarray):
        if value._number != Active.thread.number:
            raise EmulationError(f"an array on GPU {value._number} was used on another")
        return value._host
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>: a host array met the device")
    if isinstance(value, tuple | list):
        return (list if isinstance(value, list) else tuple)(map(unwrap, value))
    return value


def operand(value):
    if not isinstance(value, (ndarray, *SCALARS)):
        raise TypeError(f"Unsupported type {type(value)}: a host value met the device")
    return unwrap(value)


def holds_device_array(value):
    if isinstance(value, tuple | list):
        return any(map(holds_device_array, value))
    return isinstance(value, ndarray)


def checked_call(name, signature, function, arguments, options):
    """Call a NumPy function on device arrays, if CuPy's function would take these arguments."""
    try:
        named = signature.bind(*arguments, **options).arguments if signature else options
    except TypeError as error:
        raise TypeError(f"CuPy's {name}{signature}: {error}") from None
    for key, value in named.items():
        if key in _HOST_ONLY and holds_device_array(value):
            raise TypeError(f"{name}: a device array cannot be interpreted as the integer {key}")
        if key in _DEVICE_ONLY and value is not None:
            operand(value)
    if "sort" in name and named.get("kind") not in (None, "stable"):
        raise ValueError("kind can only be None or 'stable'")
    if name.endswith("searchsorted") and not isinstance(named["v"], ndarray | int | float):
        raise NotImplementedError("Only python scalars or ndarrays are supported for v")
    if name.endswith("astype") and named.get("casting"):
        raise TypeError("casting is not supported yet")
    if name.rpartition(".")[2] in ("argwhere", "bincount", "flatnonzero", "nonzero", "unique"):
        Active.device.downloads += 1  # the host must learn the result's size
    with np.errstate(all="ignore"):
        result = function(*unwrap(arguments), **{k: unwrap(v) for k, v in options.items()})
    sources = [each._host for each in arguments if isinstance(each, ndarray)]
    allocates = name.endswith(("empty", "empty_like"))
    Active.device.operations += "out" in options or (
        not allocates and _is_computed(result, *sources)
    )
    # As in CuPy, an array that needed no copy is the same object.
    same = [a for a in (*arguments, *options.values()) if getattr(a, "_host", a) is result]
    return same[0] if same and isinstance(same[0], ndarray) else wrap(result)


def _is_computed(result, *sources):
    """As against a view, or a shape."""
    if isinstance(result, tuple | list):
        return any(_is_computed(each, *sources) for each in result)
    is_view = any(np.may_share_memory(result, source) for source in sources)
    return isinstance(result, np.ndarray | np.generic) and bool(result.size) and not is_view


@cache
def _method(name):
    signature, function = signature_of(real_cupy()["ndarray"][name]), getattr(np.ndarray, name)
    return lambda *given, **options: checked_call(name, signature, function, given, options)


def _key(key):
    return tuple(map(_index, key if isinstance(key, tuple) else (key,)))


def _index(part):
    if isinstance(part, np.ndarray | list) and not holds_device_array(part):
        Active.device.uploads += 1  # CuPy copies a host index over
        part = ndarray(np.asarray(part, None if len(part) or not isinstance(part, list) else int))
    if isinstance(part, ndarray) and part.dtype == bool:
        Active.device.downloads += 1  # the host must learn how many are chosen
    return unwrap(part)


def _arithmetic(function, reflected=False, in_place=False):
    def method(self, *others):
        operands = [unwrap(self), *map(operand, others)]
        Active.device.operations += 1
        with np.errstate(all="ignore"):
            result = function(*(operands[::-1] if reflected else operands))
        return self if in_place else wrap(result)

    return method


for _name in "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split():  # noqa: SIM905
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", _arithmetic(_function))
    setattr(ndarray, f"__r{_name}__", _arithmetic(_function, reflected=True))
    if _name != "matmul":
        _function = getattr(operator, f"__i{_name}__")
        setattr(ndarray, f"__i{_name}__", _arithmetic(_function, in_place=True))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", _arithmetic(getattr(operator, f"__{_name}__")))
ndarray.__divmod__ = _arithmetic(divmod)
