"""A finished graph, as a list of instructions in the order that they run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurisk_backends.compiler.operations import DType

LANES = 32


class Instruction(NamedTuple):
    """`args` are the places of earlier instructions. Beside the pure operations, `op` is one of:

    ================  ===================  =========================================================
    op                args                 meaning of `value`
    ================  ===================  =========================================================
    const                                  its bytes
    task, lane
    parameter                              the name of an integer argument
    buffer, scratch                        an array argument's name. Scratch is each task's own.
    load              buffer, index        (offset, whether each lane adds its number to the index)
    store             the same, x, [mask]  the same
    variable
    get, set          variable, [x]
    loop              start, stop          none: it gives the counter, and its body runs to "end"
    when              condition            none: its body runs to "end"
    end               the loop or when
    exchange          x                    a gap: each lane gets x from lane ^ gap
    pick              x, lane              none: all lanes get x from that lane
    argument                               its place, in a function
    ================  ===================  =========================================================
    """

    op: str
    dtype: DType
    varying: bool
    args: tuple[int, ...]
    value: Any

    @property
    def constant(self) -> Any:
        return np.frombuffer(self.value, self.dtype)[0]


class Program(NamedTuple):
    """Hashable, and equal for graphs that differ only in their tables."""

    name: str
    instructions: tuple[Instruction, ...]
    results: tuple[int, ...] = ()  # of a function

    @property
    def parameters(self) -> list[Instruction]:
        return [each for each in self.instructions if each.op in ("parameter", "buffer", "scratch")]


class Kernel(NamedTuple):
    """A program, and the arguments that are the same in every launch."""

    program: Program
    tables: Mapping[str, NDArray[Any]]
