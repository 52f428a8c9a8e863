"""Long straight code, cut into parts that pass values through slots in memory.

LLVM's time grows faster than a function's length, and faster still with its arguments.
"""

from collections import defaultdict
from itertools import groupby

from gpurisk_backends.compiler.program import Instruction, Program

_PART = 256


class Parts:
    """Values are known by their places in the program."""

    def __init__(self, program: Program) -> None:
        code = program.instructions
        # The first place of the part that each instruction is in, if it is in one.
        self.home: list[int | None] = [None] * len(code)
        runs = [0] * len(code)
        for straight, run in groupby(range(len(code)), lambda at: _is_plain(code[at])):
            places = list(run)
            for turn, at in enumerate(places):
                runs[at] = places[0]
                if straight and len(places) > 2 * _PART and not program.results:
                    self.home[at] = at - turn % _PART
        readers = defaultdict(list)
        for at, step in enumerate(code):
            for place in step.args:
                if self.home[place] != self.home[at] and code[place].op != "const":
                    readers[place].append(at)
        # Values of a part that the code around the parts reads.
        self.returned = {p for p in readers if any(self.home[at] is None for at in readers[p])}
        self.slots: dict[int, int] = {}
        self.size, free, freed = 0, list[int](), defaultdict[int, list[int]](list)
        for at in range(len(code)):
            free += freed.pop(at, [])
            if at in readers:
                # Beyond its run a value may be read in a loop, and so must stay.
                passing = runs[readers[at][-1]] == runs[at]
                self.slots[at] = free.pop() if free and passing else self.size
                self.size = max(self.size, self.slots[at] + 1)
                freed[readers[at][-1]] += [self.slots[at]] * passing


def _is_plain(step: Instruction) -> bool:
    return bool(step.args) and step.op not in ("loop", "when", "end", "get", "set", "settled")
