"""Records of one kind as a single record whose numbers are columns, so that one trace serves all.

A record is made of dataclasses, tuples and numbers. Truths, functions and None belong to its kind,
so code may branch on them. Text is dropped.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from gpurisk_backends.compiler.program import Program
from gpurisk_backends.compiler.tables import take

Record = TypeVar("Record")

_NUMBERS = (float, int, np.floating, np.integer)


class Kind(Generic[Record]):
    """`places` are those of its records among the ones given to `kinds_of`."""

    def __init__(self, first: Record, places: Sequence[int], numbers: list[list[float]]) -> None:
        self.first, self.places = first, np.array(places, np.int64)
        self._numbers = np.array(numbers, np.float64).T

    def __len__(self) -> int:
        return len(self.places)

    def at(self, index: Any) -> Record:
        """The records at a column, or an array, of places in this kind. All numbers are floats."""
        made: Record = _rebuilt(self.first, (take(row, index) for row in self._numbers))
        return made


def kinds_of(records: Sequence[Record]) -> list[Kind[Record]]:
    """In an order that does not depend on that of the records, and so neither does a kernel's code."""
    found: dict[Any, tuple[list[int], list[list[float]]]] = defaultdict(lambda: ([], []))
    for place, record in enumerate(records):
        numbers: list[float] = []
        places, rows = found[_flattened(record, numbers)]
        places.append(place)
        rows.append(numbers)
    return [Kind(records[found[key][0][0]], *found[key]) for key in sorted(found, key=repr)]


def _flattened(value: Any, numbers: list[float]) -> Any:
    if isinstance(value, _NUMBERS) and not isinstance(value, bool):
        numbers.append(value)  # type: ignore[arg-type]
        return float
    if isinstance(value, tuple) and not isinstance(value, Program):
        return type(value), *[_flattened(each, numbers) for each in value]
    if hasattr(value, "__dataclass_fields__"):
        return type(value), *[_flattened(each, numbers) for each in vars(value).values()]
    return str if isinstance(value, str) else value


def _rebuilt(value: Any, numbers: Iterator[Any]) -> Any:
    if isinstance(value, _NUMBERS) and not isinstance(value, bool):
        return next(numbers)
    if isinstance(value, tuple) and not isinstance(value, Program):
        return tuple.__new__(type(value), [_rebuilt(each, numbers) for each in value])
    if hasattr(value, "__dataclass_fields__"):
        made = object.__new__(type(value))  # past any checks, which take only plain numbers
        vars(made).update({name: _rebuilt(each, numbers) for name, each in vars(value).items()})
        return made
    return "" if isinstance(value, str) else value
