"""One thread's scratch arrays for the book kernels, and the draws cached in them."""

from typing import Any

import numpy as np

from gpurisk_backends.cpu.jit import pasted, piece
from gpurisk_backends.cpu.random import TILE, WORDS_SHAPE, fill_normals
from gpurisk_backends.table import MAX_MEMBERS

# Groups of four dimensions kept, so that scenarios on common draws and legs that share a path
# need not draw them again.
SLOTS = 32
NONE_GIVEN = np.empty((0, 0, 0), np.float32)

# A record, because Numba passes one by its address. It would pass a tuple of arrays word by word,
# which costs as much as the short loops that use them.
_WORKSPACE = np.dtype(
    [
        ("draws", "f4", (4 * SLOTS, TILE)),
        ("words", "u4", WORDS_SHAPE),
        ("growth", "f4", (MAX_MEMBERS, TILE)),  # the log of price over starting price
        ("variance", "f4", (MAX_MEMBERS, TILE)),
        ("shock", "f4", (MAX_MEMBERS, TILE)),  # this step's correlated normal
        ("log_start", "f4", MAX_MEMBERS),  # the log of weight times starting price
        ("level", "f4", TILE),
        ("previous", "f4", TILE),  # the log level a step ago
        ("step_variance", "f4", TILE),
        ("statistic", "f4", TILE),
        ("alive", "f4", TILE),
        ("flows", "f4", TILE),
        ("total", "f4", TILE),
        ("groups", "i8", SLOTS),  # which group each slot of `draws` holds
    ],
    align=True,
)
_CACHE_LINE = 64


def new_workspace() -> np.void:
    memory = np.empty(_WORKSPACE.itemsize + _CACHE_LINE, np.uint8)
    space: np.void = np.frombuffer(memory, _WORKSPACE, 1, -memory.ctypes.data % _CACHE_LINE)[0]
    return space


@piece
def forget_draws(space: Any) -> None:
    for slot in range(SLOTS):
        space.groups[slot] = -1


@pasted
def draw(space: Any, source: Any, dimension: int, count: int) -> int:
    """The row of `space.draws` with a dimension's normals, kept while its neighbours are drawn.

    `source` is Philox's address, and (dimensions, runs, count) normals to use instead, if any.
    """
    group = dimension >> 2
    slot = group & (SLOTS - 1)
    if space.groups[slot] != group:
        _load(space, source, group, slot, count)
    return 4 * slot + (dimension & 3)


@piece
def _load(space: Any, source: Any, group: int, slot: int, count: int) -> None:
    address, given = source
    if len(given):
        for row in range(min(4, len(given) - 4 * group)):
            normals = given[4 * group + row, address[2], address[3] :]
            target = space.draws[4 * slot + row]
            for i in range(count):
                target[i] = normals[i]
    else:
        fill_normals(space.draws[4 * slot :], space.words[:], address, group, count)
    space.groups[slot] = group


@piece
def fill(row: Any, value: Any, count: int) -> None:
    for i in range(count):
        row[i] = value


@piece
def add_scaled(target: Any, factor: Any, source: Any, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]
