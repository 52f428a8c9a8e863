"""One thread's scratch arrays for the book kernels, and the draws cached in them."""

from typing import Any, NamedTuple

import numpy as np

from gpurisk_backends.cpu.jit import piece
from gpurisk_backends.cpu.random import TILE, fill_normals

# Groups of four dimensions kept, so that scenarios on common draws and legs that share a path
# need not draw them again.
SLOTS = 32
_NONE_GIVEN = np.empty((0, 0, 0), np.float32)


class Workspace(NamedTuple):
    given: Any  # (dimensions, runs, count) normals to use in place of Philox's, unless empty
    draws: Any
    groups: Any  # which group each slot of `draws` holds
    words: Any
    growth: Any  # by member: the log of price over starting price
    variance: Any  # by member
    shock: Any  # by member: this step's correlated normal
    log_start: Any  # by member: the log of weight times starting price
    level: Any
    previous: Any  # the log level a step ago
    step_variance: Any
    statistic: Any
    alive: Any
    flows: Any
    total: Any


def new_workspace(members: int, given: Any = _NONE_GIVEN) -> Workspace:
    return Workspace._make(
        [
            given,
            np.empty((4 * SLOTS, TILE), np.float32),
            np.empty(SLOTS, np.int64),
            np.empty((4, TILE), np.uint32),
            *np.empty((3, members, TILE), np.float32),
            np.empty(members, np.float32),
            *np.empty((7, TILE), np.float32),
        ]
    )


@piece
def forget_draws(space: Any) -> None:
    for slot in range(SLOTS):
        space.groups[slot] = -1


@piece
def draw(space: Any, address: Any, dimension: int, count: int) -> int:
    """The row of `space.draws` with a dimension's normals, kept while its neighbours are drawn."""
    group = dimension >> 2
    slot = group % SLOTS
    if space.groups[slot] != group:
        if len(space.given):
            for row in range(min(4, len(space.given) - 4 * group)):
                source = space.given[4 * group + row, address[2], address[3] :]
                target = space.draws[4 * slot + row]
                for i in range(count):
                    target[i] = source[i]
        else:
            fill_normals(space.draws[4 * slot :], space.words, address, group, count)
        space.groups[slot] = group
    return 4 * slot + (dimension & 3)


@piece
def fill(row: Any, value: Any, count: int) -> None:
    for i in range(count):
        row[i] = value


@piece
def add_scaled(target: Any, factor: Any, source: Any, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]
