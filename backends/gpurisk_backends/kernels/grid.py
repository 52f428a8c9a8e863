"""Crank-Nicolson steps of the heat equation above an obstacle, with a grid in each lane.

On equal spacings the implicit operator is (1 - rho L)(1 - rho / L) / (1 - rho)^2, where L shifts by
one node. So a step is one sweep each way, with no division, and taking the obstacle's maximum on
the way back solves the exercise constraint (Brennan and Schwartz 1977). That is exact on one side
of the exercise region. For both, take the larger of the two directions (Le Floc'h 2022).
"""

from functools import cache
from typing import Any, NamedTuple

from gpurisk_backends.base import Array, Backend
from gpurisk_backends.compiler.graph import fma, where
from gpurisk_backends.compiler.operations import F64, I32
from gpurisk_backends.compiler.program import LANES, Kernel
from gpurisk_backends.compiler.statements import (
    Buffer,
    Rows,
    Variable,
    loop,
    parameter,
    scratch,
    task,
    when,
)
from gpurisk_backends.compiler.tables import kernel


class Step(NamedTuple):
    """A node's right-hand side is `own` times its value plus `side` times its neighbours'.

    The forward is `growth` times the level, and the strike is 1. Exercise pays `cash` less `shares`
    times the level at the step's end; and the like, scaled as a right-hand side, half way.
    """

    own: Any
    side: Any
    rho: Any
    growth: Any
    cash: Any
    shares: Any
    mid_cash: Any
    mid_shares: Any


def march(
    backend: Backend, american: Array, european: Array, levels: Array, steps: Step, two_sided: bool
) -> None:
    """Take puts of shape (nodes, grids) through `steps`, each of whose fields is (n, grids).

    The number of grids is a multiple of LANES.
    """
    (nodes, grids), arrays = levels.shape, map(backend.to_device, steps)
    arguments = {"american": american, "european": european, "levels": levels}
    arguments |= {"nodes": nodes, "grids": grids, "steps": len(steps.rho), "two_sided": two_sided}
    arguments |= dict.fromkeys(("values", "control", "level", "spare"), nodes)
    arguments |= dict(zip(Step._fields, arrays, strict=True))
    backend.loaded(_march)(grids // LANES, 2**28, arguments)


@cache
def _march() -> Kernel:
    def own_part(name: str) -> Rows:
        return Rows(Buffer(name, F64, written=True), task() * LANES, parameter("grids"))

    def body() -> None:
        values, control, level, spare = (
            scratch(name, F64) for name in ("values", "control", "level", "spare")
        )
        nodes, two_sided = parameter("nodes").astype(I32), parameter("two_sided") != 0
        with loop(0, nodes) as node:
            values[node], control[node] = own_part("american")[node], own_part("european")[node]
            level[node] = own_part("levels")[node]
        with loop(0, parameter("steps")) as index:
            step = Step(*(own_part(name)[index] for name in Step._fields))
            _sweep(control, control, level, nodes, step, 1, False)
            with when(two_sided):
                _sweep(values, spare, level, nodes, step, -1, True)
            _sweep(values, values, level, nodes, step, 1, True)
            with when(two_sided), loop(0, nodes) as node:
                values[node] = _larger(values[node], spare[node])
        with loop(0, nodes) as node:
            own_part("american")[node], own_part("european")[node] = values[node], control[node]

    return kernel("march", body)


def _sweep(
    source: Rows, target: Rows, levels: Rows, nodes: Any, step: Step, way: int, exercise: bool
) -> None:
    """One step from `source` to `target`, which may be the same. Back substitution runs `way`."""
    first, last = (0, nodes - 1) if way > 0 else (nodes - 1, 0)
    near = _far_value(levels[last - way], step, exercise)
    carried = Variable(_far_value(levels[last], step, exercise) - step.rho * near, F64)
    ahead, here = Variable(source[last], F64), Variable(source[last - way], F64)
    target[last] = carried.value
    with loop(1, nodes - 1) as count:
        node = last - way * count
        behind = source[node - way]
        midway = fma(step.own, here.value, step.side * (ahead.value + behind))
        if exercise:  # without this, nodes that the boundary crosses make the step first order
            midway = _larger(midway, fma(-step.mid_shares, levels[node], step.mid_cash))
        target[node] = carried.value = fma(step.rho, carried.value, midway)
        ahead.value, here.value = here.value, behind
    target[first] = carried.value = _far_value(levels[first], step, exercise)
    with loop(1, nodes) as count:
        node = first + way * count
        value = fma(step.rho, carried.value, target[node])
        if exercise:
            value = _larger(value, fma(-step.shares, levels[node], step.cash))
        target[node] = carried.value = value


def _larger(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


def _far_value(level: Any, step: Step, exercise: bool) -> Any:
    """At the grid's edges, volatility no longer matters."""
    held = _larger(1 - step.growth * level, 0)
    return _larger(held, step.cash - step.shares * level) if exercise else held
