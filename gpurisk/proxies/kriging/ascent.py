"""Many small bounded maximisations in step, so that each round is one batch on the device.

SciPy's optimisers take one problem at a time, and would wait on the device for each.
"""

from collections.abc import Callable

import numpy as np

from gpurisk.arrays import Flags, Floats, Integers

Objective = Callable[[Integers, Floats], tuple[Floats, Floats, Floats]]

_MOST_STEPS = 100
_LONGEST_STEP = 3.0
_SECANTS = 3
# A step that promises more than this is far from the top, where old gradients only mislead.
_FAR = 1.0


def maximise(
    objective: Objective, starts: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The (b, p) points reached by Newton steps within a trusted length, and their values.

    ``objective(problems, points)`` gives values, gradients and positive semi-definite curvatures
    of functions of logarithms. The curvatures need only be rough: the last few gradients correct
    them. A problem stops when its next step promises less than `tolerance`. None affects another.
    """
    points, active = starts.clip(low, high), np.arange(len(starts))
    values, gradients, curvatures = (np.array(part) for part in objective(active, points))
    count, size = points.shape
    trusted, boost = np.full(count, _LONGEST_STEP), np.ones(count)
    moves, changes = np.zeros((2, _SECANTS, count, size))
    for _ in range(_MOST_STEPS):
        here, slope = points[active], gradients[active]
        # In logarithms the gradient is itself a term of the Hessian, and the only one left as a
        # parameter vanishes.
        matrices = curvatures[active]
        ridge = abs(slope) / _LONGEST_STEP + 1e-9 * (1 + matrices.diagonal(0, 1, 2))
        matrices = matrices + ridge[:, :, None] * np.eye(size)
        for move, change in zip(moves[:, active], changes[:, active], strict=True):
            matrices = _corrected(matrices, move, change)
        steps = _newton_steps(matrices, slope, here <= low, here >= high) * boost[active, None]
        lengths = np.maximum(abs(steps).max(axis=1), trusted[active])
        steps *= (trusted[active] / lengths)[:, None]
        promised = (slope * steps).sum(axis=1) / 2
        going = promised > tolerance
        if not going.any():
            break
        active, far = active[going], promised[going] > _FAR
        trials = (here + steps).clip(low, high)[going]
        new_values, new_gradients, new_curvatures = objective(active, trials)

        step, better = trials - points[active], new_values > values[active]
        for kept, newest in ((moves, step), (changes, gradients[active] - new_gradients)):
            kept[:, active] = np.concatenate([kept[1:, active], newest[None]]) * ~far[:, None]
        still_rising = (new_gradients * step).sum(axis=1) > 0
        boost[active] = np.where(far & better & still_rising, 2, 1)
        wider = np.minimum(2 * trusted[active], _LONGEST_STEP)
        trusted[active] = np.where(better, wider, abs(steps[going]).max(axis=1) / 3)
        moved = active[better]
        points[moved], values[moved] = trials[better], new_values[better]
        gradients[moved], curvatures[moved] = new_gradients[better], new_curvatures[better]
    return points, values


def _corrected(matrices: Floats, moves: Floats, changes: Floats) -> Floats:
    """The BFGS update, damped as by Powell so that the matrices stay positive definite."""
    expected = (matrices @ moves[:, :, None])[:, :, 0]
    modelled, seen = (moves * expected).sum(axis=1), (moves * changes).sum(axis=1)
    weak = seen < 0.2 * modelled
    share = np.divide(0.8 * modelled, modelled - seen, out=np.ones(len(seen)), where=weak)[:, None]
    blended = share * changes + (1 - share) * expected
    for sign, vectors in ((1, blended), (-1, expected)):
        along = (moves * vectors).sum(axis=1)
        scale = np.divide(sign, along, out=np.zeros(len(along)), where=modelled > 1e-100)
        matrices = matrices + scale[:, None, None] * vectors[:, :, None] * vectors[:, None, :]
    return matrices


def _newton_steps(matrices: Floats, slope: Floats, at_low: Flags, at_high: Flags) -> Floats:
    """Coordinates on a bound are held there if the slope, or then the step, points out of it."""
    held, steps, identity = np.zeros(slope.shape, bool), slope, np.eye(slope.shape[1])
    for _ in range(2):
        held |= np.where(steps < 0, at_low, at_high)
        reduced = np.where(held[:, :, None] | held[:, None, :], identity, matrices)
        steps = np.asarray(np.linalg.solve(reduced, (slope * ~held)[:, :, None]))[:, :, 0]
    return steps
