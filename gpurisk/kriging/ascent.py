"""Many small bounded maximisations in step, so that each round is one batch on the device.

SciPy's optimisers take one problem at a time, and would wait on the device for each.
"""

from collections.abc import Callable

import numpy as np

from gpurisk.kriging.data import Floats, Integers

Objective = Callable[[Integers, Floats], tuple[Floats, Floats, Floats]]

_MOST_STEPS = 200
_LONGEST_STEP = 2.0


def maximise(
    objective: Objective, starts: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The (b, p) points reached by damped Newton steps (Levenberg-Marquardt), and their values.

    ``objective(problems, points)`` gives values, gradients and positive semi-definite curvatures.
    A problem stops when its next step promises less than `tolerance`. None affects another.
    """
    points, active = starts.clip(low, high), np.arange(len(starts))
    values, gradients, curvatures = (np.array(part) for part in objective(active, points))
    damping = np.full(len(points), 0.1)
    for _ in range(_MOST_STEPS):
        here, slope = points[active], gradients[active]
        free = ~(((here <= low) & (slope < 0)) | ((here >= high) & (slope > 0)))
        slope = slope * free
        matrices = curvatures[active] * free[:, :, None] * free[:, None, :]
        # In logarithms the gradient is itself a term of the Hessian, and the only one left as a
        # parameter vanishes. The last term keeps the matrix regular whatever its scale.
        diagonal = np.arange(points.shape[1])
        ridge = abs(slope) / _LONGEST_STEP + damping[active, None]
        matrices[:, diagonal, diagonal] += ridge + 1e-12 * matrices[:, diagonal, diagonal]
        steps = np.linalg.solve(matrices, slope[:, :, None])[:, :, 0]
        promised = (slope * steps).sum(axis=1) / 2
        steps *= _LONGEST_STEP / np.maximum(abs(steps).max(axis=1, keepdims=True), _LONGEST_STEP)
        going = promised > tolerance
        if not going.any():
            break
        active, trials = active[going], (here + steps).clip(low, high)[going]
        new_values, new_gradients, new_curvatures = objective(active, trials)
        gain = (new_values - values[active]) / promised[going]
        better = gain > 0
        moved = active[better]
        points[moved], values[moved] = trials[better], new_values[better]
        gradients[moved], curvatures[moved] = new_gradients[better], new_curvatures[better]
        raised = np.maximum(4 * damping[active], abs(slope[going]).max(axis=1) / 2)
        damping[active] = np.where(gain > 0.25, damping[active] / 4 + 1e-12, raised)
    return points, values
