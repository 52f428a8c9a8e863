"""How blocks of replications lie across tasks and lanes. Short blocks share a task."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpurisk_backends.base import Array
from gpurisk_backends.compiler.graph import Node, minimum
from gpurisk_backends.compiler.operations import I32
from gpurisk_backends.compiler.program import LANES
from gpurisk_backends.compiler.statements import (
    Buffer,
    Variable,
    lane,
    loop,
    parameter,
    pick,
    quotient,
    task,
    when,
)


def width_for(count: Any) -> Any:
    """The lanes that a block of so many replications takes."""
    return np.minimum(2 ** np.frexp(np.asarray(count) - 1)[1].astype(np.int64), LANES)


@dataclass(frozen=True)
class Layout:
    """A block takes `width` lanes of each of `pieces` tasks, for up to `rounds` rounds."""

    blocks: int
    count: int
    width: int
    rounds: int
    pieces: int

    @classmethod
    def of(cls, blocks: int, count: int, most_rounds: int = 2**31) -> "Layout":
        needed = max(1, -(-count // LANES))
        pieces = -(-needed // max(1, most_rounds))
        return cls(blocks, count, int(width_for(max(1, count))), -(-needed // pieces), pieces)

    @property
    def tasks(self) -> int:
        return -(-self.blocks * self.width // LANES) * self.pieces

    @property
    def plane(self) -> int:
        """Places for one value of every replication, padding included."""
        return self.tasks * self.rounds * LANES

    def arguments(self) -> dict[str, int]:
        return {**vars(self), "shift": self.width.bit_length() - 1, "plane": self.plane}

    def trimmed(self, planes: Array) -> Array:
        """(n, blocks, count) from (n, plane): a view."""
        padded = self.width * self.rounds * self.pieces
        shape = len(planes), self.plane // padded, padded
        return planes.reshape(shape)[:, : self.blocks, : self.count]


class Lanes:
    """A `Layout` as a task sees it. Lanes with no block of their own repeat the last."""

    def __init__(self) -> None:
        self.width, shift = parameter("width").astype(I32), parameter("shift").astype(I32)
        group = quotient(task(), parameter("pieces"))
        block = group * (LANES >> shift) + (lane() >> shift)
        self.block = np.minimum(block, parameter("blocks") - 1)
        self._done = ((task() - group * parameter("pieces")) * parameter("rounds")).astype(I32)
        self.place = lane() & self.width - 1

    @contextmanager
    def rounds(self, size: Any) -> Iterator[tuple[Node, Any]]:
        """Gives the round, and each lane's replication. `size` is the first lane's block's."""
        needed = quotient(size.astype(I32) + self.width - 1, self.width) - self._done
        with loop(0, minimum(needed, parameter("rounds").astype(I32))) as turn:
            yield turn, (self._done + turn) * self.width + self.place

    def slot(self, turn: Node) -> Any:
        """This round's number among those of all tasks."""
        return task() * parameter("rounds") + turn

    def read(self, buffer: Buffer, index: Any) -> Any:
        """At an index that is the same for all lanes of a block. A gather is slow on a CPU."""
        found = Variable(0, buffer.dtype)
        with when(self.width == LANES):
            found.value = buffer[pick(index)]
        with when(self.width < LANES):
            found.value = buffer[index]
        return found.value

    def write(self, buffer: Buffer, index: Any, x: Any) -> None:
        with when(self.width == LANES):
            buffer.store(pick(index), pick(x))
        with when(self.width < LANES):
            buffer.store(index, x)
