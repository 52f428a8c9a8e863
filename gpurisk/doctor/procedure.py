"""Choose a backend as a run would, and put it through every check."""

import traceback
import warnings
from functools import partial

import numpy as np

from gpurisk.books import portfolio_problem
from gpurisk.doctor.arrays import array_checks
from gpurisk.doctor.books import book_checks
from gpurisk.doctor.check import Check
from gpurisk.doctor.environment import environment
from gpurisk.doctor.report import Diagnosis
from gpurisk.errors import BackendError, GpuriskWarning
from gpurisk.examples import call_book
from gpurisk.shortfall.procedure import expected_shortfall
from gpurisk.simulation.progress import Progress
from gpurisk.simulation.run import chosen_backend
from gpurisk_backends import Backend
from gpurisk_backends.cuda.backend import CupyBackend


def diagnose(backend: str = "auto") -> Diagnosis:
    """Compare each kernel and solver of a backend with plain NumPy on the CPU, and time it.

    The result's `sound` is true if all agree. Its text is a complete bug report, also where the
    backend cannot run at all.
    """
    facts = environment()
    try:
        chosen = chosen_backend(backend)
    except BackendError as error:
        return Diagnosis(None, str(error), facts, failure=_cause(error))
    with Progress(None, None) as progress, chosen.activate():
        chosen.announce = progress.announce
        if isinstance(chosen, CupyBackend):
            facts |= chosen.description()
        else:
            facts["threads"] = f"{chosen.workers}; the rates below are for one"
        run = Check("a whole screening run", 0.02, partial(_screening_error, backend))
        findings = tuple(check.run(chosen) for check in [*array_checks(), *book_checks(), run])
    return Diagnosis(chosen.name, chosen.reason, facts, findings)


def _cause(error: BackendError) -> str | None:
    """The traceback of what CuPy itself raised."""
    root = error.__cause__ and error.__cause__.__cause__
    return "".join(traceback.format_exception(root)).strip() if root else None


def _screening_error(name: str, _backend: Backend) -> float:
    """Against Black's formula, on scenarios so wide that the inner error is under 0.3%."""
    spots = call_book.SPOTS * np.exp(np.random.default_rng(8).normal(0, 0.3, (1000, 2)))
    problem = portfolio_problem(call_book.positions(), call_book.market(), scenarios=spots)
    with warnings.catch_warnings(action="ignore", category=GpuriskWarning):
        result = expected_shortfall(
            problem, method="screening", budget=500_000, seed=1, backend=name, progress=False
        )
    exact = -np.sort(call_book.exact_gain(spots))[:10].mean()
    return float(abs(result.estimate / exact - 1))
