"""The random number generators that a function can reach, to see whether a call moves them."""

import gc
import pickle
import random
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gpurisk_backends.compiler.tracing import in_library

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
# Nearest first, so that a large table among the function's data hides little.
_MOST_VISITED, _MOST_IN_ONE = 2000, 200


def watched(function: Callable[..., Any]) -> Callable[[], bytes]:
    """Gives the states of NumPy's and Python's global generators, and of those within reach."""
    found = [each for each in _reachable(function) if isinstance(each, _GENERATORS)]
    found = [each for each in found if not isinstance(each, random.SystemRandom)]
    return lambda: pickle.dumps([np.random.get_state(), random.getstate(), found])  # noqa: NPY002


def _reachable(start: Any) -> Iterable[Any]:
    seen, waiting = {id(start): start}, deque([start])
    while waiting and len(seen) < _MOST_VISITED:
        for each in _held(waiting.popleft())[:_MOST_IN_ONE]:
            if id(each) not in seen and not isinstance(each, int | float | str):
                seen[id(each)] = each
                waiting.append(each)
    return seen.values()


def _held(holder: Any) -> list[Any]:
    if not isinstance(holder, FunctionType | type | ModuleType):
        return gc.get_referents(holder)
    if isinstance(holder, ModuleType) or in_library(holder.__module__):
        return []
    if isinstance(holder, type):
        return [*vars(holder).values(), *holder.__bases__]
    names = list(_names(holder.__code__))
    found = [holder.__globals__.get(name) for name in names]
    own = [m for m in found if isinstance(m, ModuleType) and not in_library(m.__name__)]
    found += [vars(module)[name] for module in own for name in names if name in vars(module)]
    return [*found, holder.__closure__, holder.__defaults__, holder.__kwdefaults__]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()
