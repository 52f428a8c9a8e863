"""`fit_metamodel`: checks the request, runs the experiment and reports."""

from typing import Any

import numpy as np

from gpurisk import checks
from gpurisk.arrays import Flags
from gpurisk.errors import InputError
from gpurisk.metamodel.experiment import MOST_ROUNDS, Experiment
from gpurisk.metamodel.model import Metamodel, assembled
from gpurisk.metamodel.precision import WORTHLESS_RATIO
from gpurisk.metamodel.settings import CrossValidation
from gpurisk.problem import Problem
from gpurisk.simulation import Simulator, simulating
from gpurisk.simulation.run import checked_problem
from gpurisk.text import listed

_ENDINGS = {
    "budget_spent": "the budget was spent; raise budget, rtol or atol",
    "point_limit": "no more design points could be added; raise max_points, rtol or atol, or give "
    "a fixed table more rows. A price that jumps cannot be fitted",
    "round_limit": f"{MOST_ROUNDS} rounds of validation went by; raise rtol or atol. A price that "
    "jumps cannot be fitted",
}


def fit_metamodel(
    problem: Problem,
    *,
    rtol: float = 0.05,
    atol: float = 0.0,
    budget: float | None = None,
    method: CrossValidation | None = None,
    seed: int | None = None,
    backend: str = "auto",
    memory_limit: int | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> Metamodel:
    """Simulate in advance, so that every output's expectation can be had at once in any scenario.

    Parameters
    ----------
    problem
        Its payoff gives (k, n, outputs), or (k, n) for one output. For a book, use
        ``portfolio_problem(..., by_position=True)``. Its scenarios say where prices are wanted.
    rtol
        The bound on the relative error at each interior design point when it is left out of the
        fit (beta). The error in a typical scenario is usually several times smaller.
    atol
        An error of this much, in the outputs' units, passes however small the price.
    budget
        A cap on payoff replications, each of which gives all the outputs. Generous by default.
    method
        Settings of the design and the validation.
    seed, backend, memory_limit, progress, client
        As for `expected_shortfall`.

    Returns
    -------
    Metamodel
        Even if validation did not pass: see its `status`, and the warning.

    References
    ----------
    Liu (2010), chapter 4.

    Examples
    --------
    >>> import gpurisk as gr
    >>> def calls(x, z):
    ...     return np.maximum(x * np.exp(0.2 * z - 0.02) - [90, 100], 0)
    >>> problem = gr.Problem(calls, lambda z: 100 * np.exp(0.02 * z), inner_dim=1, outer_dim=1)
    >>> model = gr.fit_metamodel(problem, seed=1)
    >>> model.status
    'converged'
    >>> model.predict([[100.0]]).round()
    array([[14.,  8.]])
    """
    problem = checked_problem(problem)
    rtol = checks.within("rtol", checks.relative_tolerance("rtol", rtol), 1e-12)
    atol = checks.within("atol", atol, 0, 1e100)
    settings = CrossValidation() if method is None else method
    if not isinstance(settings, CrossValidation):
        raise InputError(f"method must be a CrossValidation(...), or left out, not {method!r}")
    with simulating(
        problem,
        budget=_default_budget(problem) if budget is None else budget,
        seed=seed,
        backend=backend,
        memory_limit=memory_limit,
        progress=progress,
        client=client,
        budget_is_cap=True,
    ) as simulator:
        experiment = Experiment(simulator, settings, rtol, atol)
        fields = _report(simulator, experiment, experiment.validate())
        data, parameters = experiment.observations(), experiment.parameters
    return assembled(fields, data, parameters, backend, memory_limit)


def _default_budget(problem: Problem) -> int:
    """A minute or two on a CPU."""
    return min(500_000_000, max(1_000_000, 2**35 // problem.inner_dim))


def _report(simulator: Simulator, experiment: Experiment, status: str) -> dict[str, object]:
    data, precision = experiment.observations(), experiment.precision()
    details, outputs = simulator.problem.details, np.arange(data.y.shape[1])
    names = _padded(details.positions, len(outputs), "y")
    model = experiment.model(outputs)
    predictions, variances = model.leave_one_out()
    errors = precision.error_bounds(predictions, outputs)[0]
    largest = errors[experiment.design.interior].max(axis=0)
    worthless, has_gaps = precision.worthless, experiment.gaps(model, outputs).any(axis=0)
    failed = ~worthless & ((largest > precision.rtol) | has_gaps)

    def named(chosen: Flags) -> str:
        return listed([names[h] for h in outputs[chosen]], 5)

    if failed.any():
        ending = _ENDINGS.get(
            status, "only one output of each class was validated; use more classes"
        )
        simulator.warn(
            f"{named(failed)} did not reach rtol={precision.rtol:g} (the largest leave-one-out "
            f"bound is {largest[failed].max():.3g}), and {ending}"
        )
    if worthless.any():
        status = "worthless" if status == "converged" else status
        simulator.warn(
            f"no relative error is claimed for {named(worthless)}: in ordinary scenarios the "
            f"price is zero, or below 1/{WORTHLESS_RATIO} of one payoff's standard deviation; "
            "give atol to validate it in absolute terms"
        )
    fields = simulator.result_fields()
    return {
        "fitted_on": fields.pop("backend"),
        **fields,
        "status": status,
        "rtol": precision.rtol,
        "atol": precision.atol,
        "input_names": _padded(details.columns, data.x.shape[1], "x"),
        "output_names": names,
        "named_inputs": bool(details.columns),
        "output_status": tuple(
            "worthless" if worthless[h] else "failed" if failed[h] else "passed" for h in outputs
        ),
        "sample_sizes": precision.counts,
        "interior": experiment.design.interior,
        "loo_predictions": predictions,
        "loo_standard_errors": np.sqrt(variances),
        "loo_errors": errors,
    }


def _padded(names: tuple[str, ...], count: int, letter: str) -> tuple[str, ...]:
    return (*names[:count], *(f"{letter}{place}" for place in range(len(names), count)))
