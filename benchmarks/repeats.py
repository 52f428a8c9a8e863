"""Many seeded runs on problems with exact answers, and their errors and coverage."""

import os
import warnings
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

import gpurisk as gr
from benchmarks.auto_problems import CASES
from benchmarks.random_problems import random_case


class Runs(NamedTuple):
    """Estimates and the ends of their intervals, less the truth and over its size."""

    errors: np.ndarray
    low: np.ndarray
    high: np.ndarray
    used: np.ndarray
    seconds: np.ndarray
    warned: np.ndarray

    @property
    def rmse(self):
        return np.sqrt(np.mean(self.errors**2))

    @property
    def covered(self):
        """For the runs that gave an interval. Exact answers are integrals, good to six digits."""
        return ((self.low <= 1e-6) & (self.high >= -1e-6))[~np.isnan(self.low)]

    @property
    def arms(self):
        """How far the median interval reaches below and above the estimate."""
        ends = (np.nanmedian(end - self.errors) for end in (self.low, self.high))
        return " / ".join(f"{end:+.2%}" for end in ends)


def run(job):
    """For a case's name or a random problem's number: shortfall, and then value at risk.

    With the option `quantile`, the second is from a run of its own, and there is no first.
    """
    key, seed, options = job
    case, options = CASES[key] if isinstance(key, str) else random_case(key), dict(options)
    quantile = options.pop("quantile", False)
    measure, none = gr.value_at_risk if quantile else gr.expected_shortfall, (np.nan, np.nan)
    try:
        result = measure(case.problem, level=case.level, seed=seed, backend="numpy", **options)
    except gr.InputError:  # a budget too small for the method
        return np.full((2, len(Runs._fields)), np.nan)
    own = result.estimate, *(result.interval or none)
    if quantile:
        figures = (np.nan, *none), own
    else:
        figures = own, (result.value_at_risk, *(result.value_at_risk_interval or none))
    rest = result.payoffs_used, result.seconds, bool(result.warnings)
    return np.array([[*each, *rest] for each in figures])


def _truths(key):
    return (CASES[key] if isinstance(key, str) else random_case(key)).truths


def gathered(pool, jobs):
    """`Runs` for shortfall and for value at risk. With no `pool`, they are made here."""
    found = np.array(pool.map(run, jobs, 1) if pool else list(map(run, jobs)))
    truths = np.array([_truths(job[0]) for job in jobs])[..., None]
    found[..., :3] = (found[..., :3] - truths) / abs(truths)
    return tuple(Runs(*each) for each in found.transpose(1, 2, 0))


def repeated(pool, name, seeds, **options):
    return gathered(pool, [(name, seed, options) for seed in range(seeds)])


def coverage(covered):
    """The count, and the chance of so few were the true coverage 95%."""
    hits, runs = int(covered.sum()), len(covered)
    chance = binomtest(hits, runs, 0.95, alternative="less").pvalue if runs else np.nan
    return f"{hits}/{runs}", f"{chance:.2f}"


def workers(count):
    """Processes of one thread each: seeds share the cores better than one run's tiles do."""
    os.environ["GPURISK_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return get_context("spawn").Pool(count, warnings.simplefilter, ("ignore", gr.GpuriskWarning))
