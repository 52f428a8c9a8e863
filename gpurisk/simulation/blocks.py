"""Cutting unequal sample counts into blocks, in a way that only the counts decide."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gpurisk.arrays import Integers

# With more distinct remainders than this, an array function would be called once for each.
_FEW_SIZES = 8


@dataclass(frozen=True)
class Blocks:
    """Block b is `sizes[b]` replications of scenario `rows[b]`, from replication `starts[b]`."""

    rows: Integers
    starts: Integers
    sizes: Integers

    def groups(self) -> Integers:
        """For `Backend.merge_blocks`: each row, its count so far, and its range of blocks."""
        first = np.flatnonzero(np.diff(self.rows, prepend=-1))
        last = np.append(first[1:], len(self.rows))
        return np.stack([self.rows[first], self.starts[first], first, last], axis=1)


class BlockPlan:
    """Every block of a request, row by row, listed a window at a time.

    With `few_sizes`, what is left after the full blocks is cut into powers of two. Blocks of one
    size can then share a call to an array function, with no padding to waste the budget.
    """

    def __init__(
        self, rows: Integers, starts: Integers, counts: Integers, block: int, few_sizes: bool
    ) -> None:
        self._rows, self._starts, self._block = rows, starts, block
        self._full, self._left = np.divmod(counts, block)
        split = few_sizes and np.count_nonzero(np.bincount(self._left)) > _FEW_SIZES
        self._pieces = _pieces(block, bool(split))
        per_row = self._full + np.count_nonzero(self._pieces, axis=1)[self._left]
        self._first = np.concatenate([[0], np.cumsum(per_row)])

    def __len__(self) -> int:
        return int(self._first[-1])

    def window(self, begin: int, end: int) -> Blocks:
        index = np.arange(begin, min(end, len(self)))
        owner = np.searchsorted(self._first, index, side="right") - 1
        place, full, left = index - self._first[owner], self._full[owner], self._left[owner]
        piece = np.maximum(place - full, 0)
        before = (np.cumsum(self._pieces, axis=1) - self._pieces)[left, piece]
        return Blocks(
            rows=self._rows[owner],
            starts=self._starts[owner] + np.minimum(place, full) * self._block + before,
            sizes=np.where(place < full, self._block, self._pieces[left, piece]),
        )


@cache
def _pieces(block: int, split: bool) -> Integers:
    """Row r: the sizes that a remainder of r is cut into, largest first, then zeros."""
    left = np.arange(block, dtype=np.int64)[:, None]
    if not split:
        return left
    return -np.sort(-(left & (1 << np.arange(block.bit_length()))), axis=1)


def joined(xp: Any, parts: Sequence[Any], axis: int = 0) -> Any:
    return parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=axis)


def spans(length: int, step: int, start: int = 0) -> list[slice]:
    """Consecutive slices of `step`, or of one, that cover `start` to `length`."""
    step = max(1, step)
    return [slice(at, min(at + step, length)) for at in range(start, length, step)]
