"""Units of simulation. Each holds all that it needs, so a thread or another machine can run it."""

from typing import NamedTuple

import numpy as np

from gpurisk.simulation.blocks import joined, spans
from gpurisk.simulation.evaluator import Evaluator
from gpurisk_backends import COMMON, Array, Draws


class BlockTask(NamedTuple):
    """Block b is `sizes[b]` replications of run b in scenario `x[rows[b]]`."""

    x: Array
    rows: Array
    draws: Draws
    sizes: Array
    longest: int


class Tile(NamedTuple):
    """The same replications in each scenario of `x`: on common draws, or on those of `numbers`."""

    x: Array
    numbers: Array | None
    seed: int
    stream: int
    replications: slice


def block_moments(evaluator: Evaluator, task: BlockTask) -> tuple[Array, Array]:
    return evaluator.block_moments(*task)


def payoffs(evaluator: Evaluator, tile: Tile) -> Array:
    """(columns, len(x), n), in as many calls as the memory cap asks for."""
    return evaluator.memory.retrying(lambda: _payoffs(evaluator, tile))


def _payoffs(evaluator: Evaluator, tile: Tile) -> Array:
    xp, most = evaluator.backend.xp, evaluator.tile_payoffs(evaluator.memory.tile)
    stripes = []
    for span in spans(tile.replications.stop, most, tile.replications.start):
        count, parts = span.stop - span.start, []
        for some in spans(len(tile.x), most // count):
            common = tile.numbers is None
            runs = xp.full(1, COMMON, np.int64) if common else tile.numbers[some]  # type: ignore[index]
            draws = Draws(tile.seed, tile.stream, runs, xp.full(len(runs), span.start, np.int64))
            parts.append(evaluator.values(tile.x[some], draws, count))
        stripes.append(joined(xp, parts, 1))
    return joined(xp, stripes, 2)
