"""Records of one kind as a single record whose numbers are columns, so that one trace serves all.

A record is made of dataclasses, tuples and numbers. Truths, functions and None belong to its kind,
so code may branch on them. Text is dropped.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import is_dataclass
from operator import attrgetter, itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpurisk_backends.compiler.program import Program
from gpurisk_backends.compiler.tables import take

Record = TypeVar("Record")

_NUMBERS = (float, int, np.floating, np.integer)


class Kind(Generic[Record]):
    """`places` are those of its records among the ones given to `kinds_of`."""

    def __init__(self, first: Record, places: NDArray[Any], numbers: list[NDArray[Any]]) -> None:
        self.first, self.places, self._numbers = first, places, numbers

    def __len__(self) -> int:
        return len(self.places)

    def at(self, index: Any) -> Record:
        """The records at a column, or an array, of places in this kind. All numbers are floats."""
        made: Record = _rebuilt(self.first, (take(row, index) for row in self._numbers))
        return made


def kinds_of(records: Sequence[Record]) -> list[Kind[Record]]:
    """In an order that does not depend on the records', and so neither does a kernel's code."""
    groups = sorted(_grouped(records), key=lambda group: repr(group.key))
    return [Kind(records[places[0]], places, numbers) for _, places, numbers in groups]


class _Group(NamedTuple):
    key: Any
    places: NDArray[Any]
    numbers: list[NDArray[Any]]


def _grouped(values: Sequence[Any]) -> Iterator[_Group]:
    """A field at a time for all records, as Python is slow to walk through each."""
    types = set(map(type, values))
    if values and all(map(_is_number, types)):
        yield _Group(float, np.arange(len(values)), [np.array(values, np.float64)])
        return
    for outline, places in _by_outline(values, types).items():
        alike = values if len(places) == len(values) else [values[place] for place in places]
        groups, among = [_Group((), np.arange(len(places)), [])], np.array(places)
        for getter in _fields(alike[0]):
            field = list(map(getter, alike))
            groups = [finer for group in groups for finer in _refined(group, field)]
        for key, own, numbers in groups:
            # A number's key is the same whether or not other kinds of value stand beside it.
            yield _Group(float if outline is float else (outline, *key), among[own], numbers)


def _by_outline(values: Sequence[Any], types: set[type]) -> dict[Any, list[int]]:
    outlines = {kind: _outline(kind) for kind in types}
    if len(types) == 1 and len(shared := set(map(outlines[type(values[0])], values))) == 1:
        return {shared.pop(): list(range(len(values)))}
    found = defaultdict(list)
    for place, value in enumerate(values):
        found[outlines[type(value)](value)].append(place)
    return found


def _refined(group: _Group, field: Sequence[Any]) -> Iterator[_Group]:
    key, places, numbers = group
    field = field if len(places) == len(field) else [field[place] for place in places.tolist()]
    for more, some, own in _grouped(field):
        kept = numbers if len(some) == len(places) else [row[some] for row in numbers]
        yield _Group((*key, more), places[some], kept + own)


def _is_number(kind: type) -> bool:
    return issubclass(kind, _NUMBERS) and kind is not bool


def _fields(value: Any) -> Iterable[Callable[[Any], Any]]:
    if _is_number(type(value)):
        return [float]
    if isinstance(value, tuple) and not isinstance(value, Program):
        return map(itemgetter, range(len(value)))
    return map(attrgetter, vars(value)) if is_dataclass(type(value)) else []


def _outline(kind: type) -> Callable[[Any], Any]:
    if issubclass(kind, tuple) and kind is not Program:
        return lambda value: (kind, len(value))
    if _is_number(kind) or issubclass(kind, str):
        return lambda _: float if _is_number(kind) else str
    return type if is_dataclass(kind) else lambda value: value


def _rebuilt(value: Any, numbers: Iterator[Any]) -> Any:
    if _is_number(type(value)):
        return next(numbers)
    if isinstance(value, tuple) and not isinstance(value, Program):
        return tuple.__new__(type(value), [_rebuilt(each, numbers) for each in value])
    if is_dataclass(type(value)):
        made = object.__new__(type(value))  # past any checks, which take only plain numbers
        vars(made).update({name: _rebuilt(each, numbers) for name, each in vars(value).items()})
        return made
    return "" if isinstance(value, str) else value
