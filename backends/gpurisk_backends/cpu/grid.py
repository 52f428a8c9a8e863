"""Crank-Nicolson steps of the heat equation above an obstacle, for LANES grids side by side.

On equal spacings the implicit operator is (1 - rho L)(1 - rho / L) / (1 - rho)^2, where L shifts by
one node. So a step is one sweep each way, with no division, and taking the obstacle's maximum on
the way back solves the exercise constraint (Brennan and Schwartz 1977). That is exact on one side
of the exercise region. For both, take the larger of the two directions (Le Floc'h 2022).
"""

from typing import Any

from gpurisk_backends.cpu.jit import kernel, pasted
from gpurisk_backends.cpu.lanes import larger, load, store

# A step's numbers. A node's right-hand side is OWN times its value plus SIDE times its neighbours'.
# The forward is GROWTH * level and the strike is ONE. Exercise pays CASH - SHARES * level at the
# step's end, and the like with MID_, scaled as a right-hand side, half way.
OWN, SIDE, RHO, ONE, GROWTH, CASH, SHARES, MID_CASH, MID_SHARES = range(9)
STEP_ROWS, WORK_ARRAYS = 9, 5


@kernel
def march(
    american: Any, european: Any, levels: Any, steps: Any, work: Any, two_sided: bool
) -> None:
    """Take puts of shape (nodes, batches, LANES) through `steps`, (STEP_ROWS, n, batches, LANES).

    `work` is (WORK_ARRAYS, nodes, LANES).
    """
    nodes, batches, count = len(levels), levels.shape[1], steps.shape[1]
    values, control, level = work[0, :nodes], work[1, :nodes], work[2, :nodes]
    spare, step = work[3, :nodes], work[4, :STEP_ROWS]
    for batch in range(batches):
        for node in range(nodes):
            store(values, node, load(american, node * batches + batch))
            store(control, node, load(european, node * batches + batch))
            store(level, node, load(levels, node * batches + batch))
        for index in range(count):
            for row in range(STEP_ROWS):
                store(step, row, load(steps, (row * count + index) * batches + batch))
            _sweep(control, control, level, step, 1, False)
            if two_sided:
                _sweep(values, spare, level, step, -1, True)
            _sweep(values, values, level, step, 1, True)
            for node in range(nodes * two_sided):
                store(values, node, larger(load(values, node), load(spare, node)))
        for node in range(nodes):
            store(american, node * batches + batch, load(values, node))
            store(european, node * batches + batch, load(control, node))


@pasted
def _sweep(source: Any, target: Any, levels: Any, step: Any, way: int, exercise: bool) -> None:
    """One step from `source` to `target`, which may be the same. Back substitution runs `way`."""
    first, last = (0, len(levels) - 1) if way > 0 else (len(levels) - 1, 0)
    own, side, rho = load(step, OWN), load(step, SIDE), load(step, RHO)
    near = _far_value(load(levels, last - way), step, exercise)
    carried = _far_value(load(levels, last), step, exercise) - rho * near
    ahead, here = load(source, last), load(source, last - way)
    store(target, last, carried)
    cash, shares = load(step, MID_CASH), load(step, MID_SHARES)
    for node in range(last - way, first, -way):
        behind = load(source, node - way)
        midway = own * here + side * (ahead + behind)
        if exercise:  # without this, nodes that the boundary crosses make the step first order
            midway = larger(midway, cash - shares * load(levels, node))
        carried = midway + rho * carried
        store(target, node, carried)
        ahead, here = here, behind
    carried = _far_value(load(levels, first), step, exercise)
    store(target, first, carried)
    cash, shares = load(step, CASH), load(step, SHARES)
    for node in range(first + way, last + way, way):
        carried = load(target, node) + rho * carried
        if exercise:
            carried = larger(carried, cash - shares * load(levels, node))
        store(target, node, carried)


@pasted
def _far_value(level: Any, step: Any, exercise: bool) -> Any:
    """At the grid's edges, volatility no longer matters."""
    one = load(step, ONE)
    held = larger(one - load(step, GROWTH) * level, one - one)
    return larger(held, load(step, CASH) - load(step, SHARES) * level) if exercise else held
