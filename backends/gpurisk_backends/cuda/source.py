"""The text that NVRTC compiles: the .cu files, after constants and structs made from Python's."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from gpurisk_backends import table

WARP = 32
THREADS = 128
# Replications that one warp writes in `book_payoffs`.
STRIPE = 256
# Square roots and quotients to two units in the last place, as close as the CPU's polynomials.
OPTIONS = ("--std=c++17", "--prec-sqrt=false", "--prec-div=false")
# The book kernels are built for the least of these that holds the members of every path leg, so
# that simple books pay for no registers or local memory that they do not use.
CAPACITIES = (0, 1, 8, table.MAX_MEMBERS)

_STRUCTS = {"Leg": table.LEG, "Member": table.MEMBER, "Step": table.STEP}
_C_TYPES = {np.dtype("i4"): "int", np.dtype("f4"): "float"}


def capacity_for(book: table.BookTable) -> int:
    needed = book.legs["members"][book.legs["plain"] == 0].max(initial=0)
    return next(capacity for capacity in CAPACITIES if capacity >= needed)


@cache
def array_source() -> str:
    """The kernels that serve every problem: normals and moments."""
    return _joined([], "common", "random", "normals", "moments")


@cache
def book_source(capacity: int) -> str:
    constants = {name: value for name, value in vars(table).items() if name.isupper()}
    constants |= {"MEMBERS": capacity, "STRIPE": STRIPE}
    lines = _defines(constants) + [_struct(name, dtype) for name, dtype in _STRUCTS.items()]
    return _joined(lines, "common", "random", "models", "legs", "book")


def _defines(constants: dict[str, Any]) -> list[str]:
    return [
        f"#define {name} ({value!r}{'f' if isinstance(value, float) else ''})"
        for name, value in constants.items()
        if isinstance(value, int | float)
    ]


def _struct(name: str, record: np.dtype[np.void]) -> str:
    fields = " ".join(f"{_C_TYPES[record[field]]} {field};" for field in record.names or ())
    return f"struct {name} {{ {fields} }};\nstatic_assert(sizeof({name}) == {record.itemsize});"


def _joined(prelude: list[str], *names: str) -> str:
    # Not #include: CuPy's cache is keyed on this text, and would miss a change in an included file.
    folder = files(__package__) / "kernels"
    parts = [f'#line 1 "{name}.cu"\n{(folder / f"{name}.cu").read_text("utf-8")}' for name in names]
    return "\n".join([*_defines({"WARP": WARP, "THREADS": THREADS}), *prelude, *parts])
